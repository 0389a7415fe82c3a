package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// A chain is reset and started again from the same genesis, and someone without a key has kept its messages.
func TestAnEarlierRunCannotStopTheChain(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for name, c := range map[string]struct {
			earlier time.Duration
			keep    func(wire.Message) bool
		}{
			"some vertices, on the same clock": {0, func(m wire.Message) bool {
				v, ok := m.(*wire.Vertex)
				return ok && v.Round > 30
			}},
			"all but the votes": {time.Hour, func(m wire.Message) bool {
				switch m := m.(type) {
				case *wire.Vote, *wire.Ballot:
					return false
				case *wire.Cert:
					return m.Kind == wire.Echo
				}
				return true
			}},
		} {
			t.Run(name, func(t *testing.T) {
				var kept []wire.Message
				first := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
					s.rate, s.heals, s.loadEnds = 800, 8*time.Second, 8*time.Second
					s.lose = func(w *world, from, to *process, m wire.Message) bool {
						if to.index == (from.index+1)%len(w.processes) && c.keep(m) {
							kept = append(kept, m)
						}
						return false
					}
				})
				first.after(5*time.Second, func() {
					for _, p := range first.processes {
						p.send(p.signer.Vote(wire.Claim{Kind: wire.Complaint}), p.others())
					}
				})
				require.Equal(t, 1, finish(t, first).Fallbacks)

				w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
					s.rate, s.loadEnds, s.skew, s.prompt = 400, 12*time.Second, c.earlier, 3*time.Second
				})
				for _, p := range w.processes {
					p.skew = c.earlier
				}
				for _, at := range []time.Duration{time.Second, 4 * time.Second} {
					w.after(at, func() {
						for _, m := range kept {
							w.processes[3].send(m, w.processes)
						}
					})
				}
				r := finish(t, w)
				require.Zero(t, r.Fallbacks)
				require.Greater(t, r.Commits, 70)
				for _, p := range w.processes {
					require.False(t, p.core.Status().Forgotten)
					require.Empty(t, p.core.Status().Equivocators.Members())
				}
			})
		}
	})
}

// framer answers every starting validator with a vertex of its from an earlier run.
type framer struct{ honest }

func (f framer) outbound(m wire.Message, to []*process) {
	if r, ok := m.(*wire.Recall); ok && r.Asker != r.Signer {
		old := f.w.keys.signers[r.Asker].Vertex(f.w.phantom(r.Asker, r.View, 500, 0))
		m = f.signer.Recall(&wire.Recall{View: r.View, ID: r.ID, Asker: r.Asker, Latest: old.Vote()})
	}
	f.send(m, to)
}

func TestOneAnswerCannotSilenceAValidator(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
		s.liars.Add(3)
		s.rate, s.loadEnds, s.lie = 400, 8*time.Second, func(p *process) tamperer { return framer{honest{p}} }
	})
	require.Positive(t, finish(t, w).Payloads)
	for _, p := range w.correct {
		require.False(t, p.core.Status().Forgotten)
	}
}

// An earlier run is whole in itself, and all who took part signed it.
func TestAnEarlierRunCannotBeBroughtIn(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		var old []wire.Message
		var tops [4]*wire.Vertex
		chain := func(skew time.Duration, change func(*setup)) *world {
			w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
				s.rate, s.heals, s.loadEnds, s.skew = 400, 6*time.Second, 6*time.Second, time.Hour
				change(s)
			})
			for _, p := range w.processes {
				p.skew = skew
			}
			return w
		}
		finish(t, chain(-time.Hour, func(s *setup) {
			s.lose = func(_ *world, from, to *process, m wire.Message) bool {
				if v, ok := m.(*wire.Vertex); ok && to.index == (from.index+1)%len(tops) {
					old, tops[v.Author] = append(old, v), v
				}
				return false
			}
		}))
		for name, attack := range map[string]func(w *world, liar *process){
			"first vertices, to their authors at the start": func(w *world, liar *process) {
				for _, m := range old[:len(tops)] {
					author, _ := wire.SignerOf(m)
					liar.send(m, w.processes[author:author+1])
				}
			},
			"cited by a liar, from the top down": func(w *world, liar *process) {
				w.after(2*time.Second, func() {
					cites := w.phantom(liar.validator, 0, tops[0].Round+1, 0, tops[0].Ref, tops[1].Ref, tops[2].Ref, tops[3].Ref)
					liar.send(liar.signer.Vertex(cites), w.correct[:1])
					liar.answering = true
					for _, m := range slices.Backward(old) {
						liar.send(m, w.correct[:1])
					}
					liar.answering = false
				})
			},
		} {
			t.Run(name, func(t *testing.T) {
				w := chain(0, func(s *setup) { s.liars.Add(3) })
				w.after(0, func() { attack(w, w.processes[3]) })
				require.Greater(t, finish(t, w).Commits, 40)
				for _, p := range w.correct {
					require.False(t, p.core.Status().Forgotten)
					require.Empty(t, p.core.Status().Equivocators.Minus(w.liars).Members())
				}
			})
		}
	})
}

// Its later vertices must not pass for an earlier run's.
func TestAClockThatIsSetBackShutsNobodyOut(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
			s.hop, s.rate, s.heals, s.loadEnds, s.prompt = 20*time.Millisecond, 2000, 3300*time.Millisecond, 7*time.Second, 2*time.Second
			s.lose = func(w *world, from, _ *process, _ wire.Message) bool {
				return from.validator == 3 && w.now > 3*time.Second
			}
		})
		w.after(2*time.Second, func() {
			p := w.processes[3]
			p.crash()
			p.skew -= time.Minute
			p.start()
		})
		require.Zero(t, finish(t, w).Fallbacks)
	})
}
