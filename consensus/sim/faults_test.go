package sim

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// One test for each fault in the paper's pseudocode, numbered as in docs/protocol.md.
// TestPlantedBugs shows that each fails when the faulty rule is put in.

func order(t *testing.T, text string) string {
	var out bytes.Buffer
	require.NoError(t, Order(strings.NewReader(text), &out))
	return out.String()
}

func TestFault1CloseSettlesTheTopSlots(t *testing.T) {
	// B1 and C2 each have one certificate: too few to commit, and no later leader can settle them.
	require.Equal(t, "commit B1: B1\ncommit C2: A1 C1 C2\nclose: A2 B2 A3 B3 C3 A4\n", order(t, `
		protocol mysticeti
		stake 1 1 1 1
		A1:
		B1:
		C1:
		D1:
		A2: A1 B1 C1
		B2: A1 B1 C1
		C2: A1 B1 C1
		A3: A2 B2 C2
		B3: A2 B2 C2
		C3: A2 B2 C2
		A4: A3 B3 C3
		decision A4 B3 C3`))

	r := inflationAtScale(t, Options{Scenario: "inflation"})
	require.Equal(t, 1, r.Fallbacks, "one fallback frees the whole backlog")
}

func TestFault2TheWholeSetIsTheAnchor(t *testing.T) {
	// A3, B3 and C3 certify B1, so a node that holds all three commits it. The fallback leader, D3,
	// is no certificate.
	const common = `
		protocol mysticeti
		stake 1 1 1 1
		A1:
		B1:
		C1:
		D1:
		A2: A1 B1 C1
		B2: A1 B1 C1
		C2: A1 B1 C1
		D2: A1 C1 D1
		A3: A2 B2 C2
		B3: A2 B2 C2
		D3: A2 B2 D2
		`
	require.Equal(t, "commit B1: B1\n", order(t, common+"C3: A2 B2 C2"))
	require.Equal(t, "commit B1: B1\nclose: A1 C1 D1 A2 B2 C2 D2 A3 B3 D3\n", order(t, common+"decision A3 B3 D3"))
}

func TestFault3AStalePoSTDoesNotLead(t *testing.T) {
	// C leads round 2, but its PoST is of round 1. A node that also holds D2 has committed B1.
	const common = `
		protocol sailfish
		stake 1 1 1 1
		A1:
		B1:
		C1:
		D1:
		A2: A1 B1 C1
		B2: A1 B1 C1
		`
	require.Equal(t, "commit B1: B1\n", order(t, common+"D2: A1 B1 D1"))
	require.Equal(t, "commit B1: B1\nclose: A1 C1 A2 B2\n", order(t, common+"decision C1 A2 B2"))
}

func TestFault4APoSTIsOfTheLastVertexSigned(t *testing.T) {
	// Echoes of round 2 are slow, so the fallback begins while each validator's last vertex, which
	// already counts as a vote, is not delivered anywhere.
	w := build(t, Options{Scenario: "healthy", Protocol: consensus.Sailfish}, func(s *setup) {
		s.heals, s.loadEnds = time.Second, time.Second
		s.meddle = func(_ *world, _, _ *process, m wire.Message) time.Duration {
			if vote, ok := m.(*wire.Vote); ok && vote.Kind == wire.Echo && vote.Ref.Round == 2 {
				return 400 * time.Millisecond
			}
			return 0
		}
	})
	w.after(300*time.Millisecond, func() {
		for _, p := range w.processes {
			p.send(p.signer.Vote(wire.Claim{Kind: wire.Complaint}), p.others())
		}
	})
	require.Equal(t, 1, finish(t, w).Fallbacks)
	require.Equal(t, uint64(2+1), w.observer.core.Status().Closings[0].Round, "the decided PoSTs are of round 2")
}

func TestFault5APhantomPoSTIsNotCountersigned(t *testing.T) {
	for seed := range uint64(4) {
		w := build(t, Options{Scenario: "drill", Seed: seed}, func(s *setup) {
			s.liars.Add(3)
			s.lie = func(p *process) tamperer { return &postLiar{honest: honest{p}} }
		})
		require.Greater(t, finish(t, w).Fallbacks, 2)
		require.Less(t, w.observer.core.Status().QuorumRound, uint64(1000))
	}
}

func TestFault6ALonePauseIsReversible(t *testing.T) {
	w := build(t, Options{Scenario: "lone-pause"}, func(*setup) {})
	require.Zero(t, finish(t, w).Fallbacks)
	require.Equal(t, []int{w.observer.validator}, w.observer.core.Status().Complained.Members())
}

func TestFault7EachViewStartsAFreshDAG(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "drill", Protocol: protocol}, func(*setup) {})
		require.Greater(t, finish(t, w).Fallbacks, 3)
		for i, c := range w.observer.core.Status().Closings {
			// View i has the one round 2i+1, and the next starts two rounds later.
			require.Equal(t, uint32(i), c.View)
			require.Equal(t, uint64(2*i+2), c.Round)
		}
	})
}
