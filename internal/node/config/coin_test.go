package config

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func TestATestnetIsDealtOneCoin(t *testing.T) {
	nodes, err := DefaultTestnet().WriteTestnet(t.TempDir(), 2, "")
	require.NoError(t, err)
	a, err := nodes[0].LoadCoin()
	require.NoError(t, err)
	b, err := nodes[1].LoadCoin()
	require.NoError(t, err)
	require.Equal(t, CoinTerm(a), CoinTerm(b))
	require.NotEqual(t, CoinTerm(a), CoinTerm(consensus.CoinKey{}))
	require.NotEqual(t, a.Secret, b.Secret)
	info, err := os.Stat(nodes[0].path(coinSecretFile))
	require.NoError(t, err)
	require.EqualValues(t, 0o600, info.Mode().Perm())

	require.NoError(t, os.WriteFile(nodes[0].path(coinPublicFile), []byte(`{"key": "?"}`), 0o600))
	_, err = nodes[0].LoadCoin()
	require.ErrorContains(t, err, "coin.json: key")
	require.NoError(t, os.Remove(nodes[0].path(coinPublicFile)))
	_, err = nodes[0].LoadCoin()
	require.ErrorContains(t, err, "coin.json is missing")
}
