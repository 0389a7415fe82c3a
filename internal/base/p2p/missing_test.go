package p2p

import (
	"crypto/ed25519"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMissingPeersComeWithTheCause(t *testing.T) {
	odd := testConfig(1)
	odd.Terms[1].Value = "sailfish"
	other, friend := start(t, odd), start(t, testConfig(2))
	cfg := testConfig(3, other.Address(), friend.Address(), other.Address())
	cfg.Validator = testConfig(4).Key
	h := start(t, cfg)
	h.awaitPeers(t, 1)
	friend.awaitPeers(t, 1)
	require.True(t, h.Peers()[0].Persistent)
	require.False(t, friend.Peers()[0].Persistent)
	require.EqualValues(t, cfg.Validator.Public().(ed25519.PublicKey), friend.Peers()[0].Validator)

	eventually(t, "the setting that differs", func() bool {
		missing := h.Missing(h.Peers())
		return len(missing) == 1 && missing[0].Address == other.Address() && missing[0].Err != nil &&
			strings.Contains(missing[0].Err.Error(), `protocol is "mysticeti" here and "sailfish" there`)
	})
	require.NoError(t, friend.stop())
	eventually(t, "the lost peer", func() bool {
		missing := h.Missing(h.Peers())
		return len(missing) == 2 && missing[0].Err != nil && missing[1].Err != nil
	})
}
