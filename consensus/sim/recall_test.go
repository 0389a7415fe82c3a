package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// A validator returns with an empty log or an old copy, and knows nothing of it. Every run checks that it
// contradicts nothing and delivers the same commits.
func TestALostLogSilencesItsValidator(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for seed := range uint64(40) {
			scenario := []string{"healthy", "healthy", "healthy", "drill"}[seed%4]
			w := build(t, Options{Scenario: scenario, Protocol: protocol, Seed: seed}, func(s *setup) {
				s.rate, s.hop, s.jitter, s.depth = 400, 20*time.Millisecond, 20*time.Millisecond, pick[uint64](s.dice, 4, 256)
				s.heals, s.loadEnds, s.loss, s.endless = 9*time.Second, 12*time.Second, pick(s.dice, 0, 0.1), true
				s.window = pick(s.dice, 0, s.window)
			})
			p, backup, commits, signed := w.processes[3], newDisk(), uint64(0), uint64(0)
			restored := false
			if seed%3 > 0 {
				w.after(w.within(time.Second), func() {
					backup.tree, commits, signed = p.disk.tree.Clone(), p.commits, p.core.Status().Rounds[p.validator]
				})
			}
			var restore func()
			restore = func() {
				// Peers can tell only of a vertex that the copy lacks, and one slow fallback signs none.
				if w.observer.core.Status().Rounds[p.validator] <= signed {
					w.after(50*time.Millisecond, restore)
					return
				}
				w.crashFor(p, w.within(2*time.Second))
				p.disk, p.commits, restored = backup, commits, true
			}
			w.after(3*time.Second, restore)
			// Some peers restart too, and forget what is below their floor.
			if seed%2 == 0 {
				w.after(4500*time.Millisecond, func() { w.crashFor(w.processes[1], 0) })
			}
			w.after(8*time.Second, func() { w.crashFor(p, 0) })
			r := finish(t, w)
			require.True(t, restored, "seed %d", seed)
			require.Greater(t, int(p.commits), r.Commits*9/10-2, "it follows; seed %d", seed)
			if status := p.core.Status(); status.View == 0 {
				require.True(t, status.Forgotten, "seed %d", seed)
			}
		}
	})
}

func TestAValidatorSignsNothingUntilAQuorumAnswers(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
		s.down.Add(2)
		s.down.Add(3)
		s.loadEnds, s.endless = 3*time.Second, true
	})
	require.Zero(t, finish(t, w).Messages.DAG)
}

// thief passes on each question of the observer at once, so that its answers come here.
type thief struct{ honest }

func (h thief) inbound(m wire.Message, _ func()) {
	if r, ok := m.(*wire.Recall); ok && r.Signer == h.w.observer.validator && r.Asker == r.Signer {
		h.send(m, h.w.correct)
	}
}

func TestARelayThatDropsAnswersCannotKeepAValidatorSilent(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
		s.liars.Add(3)
		s.rate, s.loadEnds, s.heals = 4000, 2*time.Second, time.Hour
		s.lie = func(p *process) tamperer { return thief{honest{p}} }
		// Gossip discards the copies that come second.
		s.lose = func(w *world, from, to *process, m wire.Message) bool {
			r, ok := m.(*wire.Recall)
			return ok && r.Asker == r.Signer && from == w.observer && !to.liar
		}
	})
	require.Positive(t, finish(t, w).Payloads)
}
