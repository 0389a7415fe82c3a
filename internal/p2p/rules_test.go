package p2p

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSettingsAreComparedUntilTheChainMoves(t *testing.T) {
	host := func(chain, protocol string, moved bool) *Host {
		terms := []Term{{"chain_id", chain}, {"protocol", protocol}}
		return &Host{cfg: Config{Terms: terms, Rules: Rules{Founding: []string{"protocol"}, Moved: moved}}}
	}
	says := func(h *Host) hello { return hello{Terms: h.terms(), Follows: true} }
	fresh, odd, moved := host("a", "mysticeti", false), host("a", "sailfish", false), host("a", "mysticeti", true)
	require.ErrorContains(t, fresh.compare(says(odd)), `protocol is "mysticeti" here and "sailfish" there`)
	require.NoError(t, moved.compare(says(odd)))
	require.NoError(t, odd.compare(says(moved)))
	require.ErrorContains(t, moved.compare(says(host("b", "mysticeti", true))), "chain_id")

	// The first release sends no more than its terms, and compares all that it gets.
	released := hello{Terms: fresh.cfg.Terms}
	require.NoError(t, fresh.compare(released))
	require.NoError(t, compareTerms(released.Terms, fresh.terms()))
	fresh.Move()
	require.ErrorIs(t, fresh.compare(released), errFirstRelease)
	require.ErrorContains(t, compareTerms(released.Terms, fresh.terms()), "rules version 2, to which the chain has moved")
}
