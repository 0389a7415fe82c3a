package config

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func initHome(t testing.TB) *Config {
	t.Helper()
	c := Default(t.TempDir())
	_, _, err := c.Init("test")
	require.NoError(t, err)
	return c
}

func TestInitWritesAHomeThatCometBFTReadsToo(t *testing.T) {
	c := Default(t.TempDir())
	c.Moniker, c.Tuning.MaxUncommittedRounds, c.Blocks.EpochLength, c.REST = "say \"hi\"\\", 3, 20, ""
	id, files, err := c.Init("")
	require.NoError(t, err)
	require.Len(t, files, 6)
	loaded, err := load(c.Home, nil)
	require.NoError(t, err)
	require.Equal(t, c, loaded)

	genesis, err := types.GenesisDocFromFile(c.path(c.genesisFile))
	require.NoError(t, err)
	signer, err := c.LoadSigner()
	require.NoError(t, err)
	require.Equal(t, privval.LoadFilePV(c.path(c.signerKeyFile), c.path(c.signerStateFile)), signer)
	require.Equal(t, signer.Key.PubKey, genesis.Validators[0].PubKey)
	nodeKey, err := cmtp2p.LoadNodeKey(c.path(c.nodeKeyFile))
	require.NoError(t, err)
	require.EqualValues(t, nodeKey.ID(), id)
	for _, file := range []string{c.signerKeyFile, c.signerStateFile, c.nodeKeyFile} {
		info, err := os.Stat(c.path(file))
		require.NoError(t, err)
		require.Equal(t, os.FileMode(0o600), info.Mode())
		info, err = os.Stat(filepath.Dir(c.path(file)))
		require.NoError(t, err)
		require.Equal(t, os.FileMode(0o700), info.Mode().Perm())
	}

	again, files, err := c.Init("other")
	require.NoError(t, err)
	require.Equal(t, id, again)
	for _, f := range files {
		require.True(t, f.Kept, f.Path)
	}
}

func TestTheSigningStateSurvives(t *testing.T) {
	c := initHome(t)
	signer, err := c.LoadSigner()
	require.NoError(t, err)
	require.NoError(t, signer.SignVote("test", &cmtproto.Vote{Type: cmtproto.PrecommitType, Height: 9}))
	loaded, err := c.LoadSigner()
	require.NoError(t, err)
	require.Equal(t, signer, loaded)

	other := initHome(t)
	require.NoError(t, os.Rename(c.path(c.signerStateFile), other.path(c.signerStateFile)))
	_, err = other.LoadSigner()
	require.ErrorContains(t, err, "belongs to another key")

	_, _, err = c.Init("test")
	require.NoError(t, err)
	_, err = c.LoadSigner()
	require.ErrorContains(t, err, "could sign twice")

	require.NoError(t, os.Remove(c.path(c.signerKeyFile)))
	signer, err = c.LoadSigner()
	require.NoError(t, err)
	require.Nil(t, signer)
}

func TestBadKeyFiles(t *testing.T) {
	key := func(size int) string {
		return `{"priv_key": {"type": "tendermint/PrivKeyEd25519", "value": "` + base64.StdEncoding.EncodeToString(make([]byte, size)) + `"}}`
	}
	for text, want := range map[string]string{
		"{}":    "priv_key is missing",
		key(32): "must be 64 bytes, not 32",
		key(64): "is damaged",
		strings.Replace(key(32), "Ed25519", "Secp256k1", 1): "only ed25519",
	} {
		c := Default(homeWith(t, map[string]string{"config/node_key.json": text, "config/priv_validator_key.json": text}))
		_, err := c.LoadNodeKey()
		require.ErrorContains(t, err, want)
		_, err = c.LoadSigner()
		require.ErrorContains(t, err, want)
	}
	for text, want := range map[string]string{
		"":   "the file is empty",
		"{}": "height is missing",
		`{"height": null, "round": 0, "step": 0}`:                   "height is missing",
		`{"height": "1", "round": 0}`:                               "step is missing",
		`{"height": "1", "round": 0, "step": 9}`:                    "step must be",
		`{"height": "1", "round": 0, "step": 3, "signbytes": "AB"}`: "signature must be 64 bytes",
	} {
		c := initHome(t)
		require.NoError(t, os.WriteFile(c.path(c.signerStateFile), []byte(text), 0o600))
		_, err := c.LoadSigner()
		require.ErrorContains(t, err, "priv_validator_state.json: "+want)
	}
}

func TestTestnet(t *testing.T) {
	dir, base := t.TempDir(), DefaultTestnet()
	base.ProxyApp = "tcp://127.0.0.1:26658"
	nodes, err := base.WriteTestnet(dir, 12, "test")
	require.NoError(t, err)
	addresses, hashes := make(map[string]bool), make(map[string]bool)
	for i, node := range nodes {
		c, err := load(node.Home, nil)
		require.NoError(t, err)
		require.Equal(t, node, c)
		require.Equal(t, c.P2P, c.Peers[i].HostPort)
		for _, a := range []string{c.P2P, c.REST, c.GRPC, strings.TrimPrefix(c.ProxyApp, "tcp://")} {
			require.True(t, strings.HasPrefix(a, "127.0.0.1:"))
			addresses[a] = true
		}
		genesis, err := c.LoadGenesis()
		require.NoError(t, err)
		require.Len(t, genesis.Validators, 12)
		hash, err := GenesisHash(genesis)
		require.NoError(t, err)
		hashes[hash] = true
	}
	require.Len(t, addresses, 4*12)
	require.Len(t, hashes, 1)

	_, err = base.WriteTestnet(dir, 13, "")
	require.ErrorContains(t, err, "exists already")
	require.NoDirExists(t, filepath.Join(dir, "node12"))
	_, err = base.WriteTestnet(t.TempDir(), 0, "")
	require.ErrorContains(t, err, "from 1 to")
	base.REST = "127.0.0.1:65500"
	_, err = base.WriteTestnet(t.TempDir(), 2, "")
	require.ErrorContains(t, err, "leaves no port for node 1")
}
