package sim

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Liars fill their accounts at the default sizes, and have the victims ask for vertices that would fill every answer.
func TestJunkCannotCrowdOutAFetch(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, powers := range [][]int64{{1, 1, 1, 1}, {1000, 1000, 1000, 1000, 1000, 1, 1}} {
			t.Run(fmt.Sprint(powers), func(t *testing.T) {
				w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
					s.powers, s.hop, s.rate, s.loadEnds, s.prompt = powers, 20*time.Millisecond, 2000, 14*time.Second, 3*time.Second
					for liar := len(powers) - (len(powers)-1)/3; liar < len(powers); liar++ {
						s.liars.Add(liar)
					}
					s.lie = newCrowder
				})
				r := finish(t, w)
				require.Zero(t, r.Fallbacks)
				require.Greater(t, r.PeakHeldBytes, w.observer.config().AccountCap(), "the account was filled, and the chain came on another")
			})
		}
	})
}

// Sailfish stores a waiting vertex that counts as a vote. Evicting it frees its account, and not the log.
func TestARestartKeepsTheMemoryBound(t *testing.T) {
	t.Parallel()
	w := build(t, Options{Scenario: "healthy", Protocol: consensus.Sailfish, Validators: 16}, func(s *setup) {
		s.dwarf(4)
		s.maxPayload, s.tuning.MaxUncommittedBytes = s.maxPayload/64, 1<<20
		s.rate, s.heals, s.loadEnds, s.endless = 2000, 14*time.Second, 15*time.Second, true
		s.lie = func(p *process) tamperer { return newLurker(p) }
	})
	victim, sent := w.observer, uint64(0)
	var churn func()
	churn = func() {
		// The second evicts the first, as far as the account is full.
		if top := victim.core.Status().QuorumRound; top > sent {
			sent = top
			for liar := range w.liars.All() {
				for _, round := range []uint64{top + 50, top + 2} {
					p := w.processes[liar]
					p.send(p.signer.Vertex(w.phantom(liar, 0, round, w.maxPayload)), w.correct[:1])
				}
			}
		}
		if w.now < 13*time.Second {
			w.after(20*time.Millisecond, churn)
			return
		}
		before := victim.core.Held()
		require.Greater(t, before, 10*victim.config().AccountCap())
		victim.crash()
		victim.start()
		require.Less(t, victim.core.Held(), victim.config().AccountCap())
	}
	w.after(time.Second, churn)
	finish(t, w)
}

// No budget is spent, since no round ends: every vertex after the second round is lost, also in answers.
func TestAStallOfNoKnownCauseReachesTheFallback(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for _, scenario := range []string{"healthy", "idle"} {
			w := build(t, Options{Scenario: scenario, Protocol: protocol}, func(s *setup) {
				s.heals, s.loadEnds = time.Hour, 14*time.Second
				s.lose = func(w *world, _, _ *process, m wire.Message) bool {
					v, ok := m.(*wire.Vertex)
					return ok && v.View == 0 && v.Round > 2 && len(w.meter.complainedAt) == 0
				}
			})
			require.Equal(t, 1, finish(t, w).Fallbacks)
			require.True(t, slices.ContainsFunc(w.correct, func(p *process) bool { return p.core.Status().Closings[0].Closing.Cause == "stall" }))
			require.InDelta(t, 11, w.meter.complainedAt[0].Seconds(), 2)
		}
	})
}

// The observer gets no vertex above a round, so it holds that round's leaders but none of their votes.
func TestCommitsAreTakenOnTheWordOfAThird(t *testing.T) {
	const last = 20
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		for witnesses, want := range []uint64{1: last - 1, 2: last} {
			if witnesses == 0 {
				continue
			}
			w := build(t, Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
				s.heals, s.loadEnds, s.endless = time.Hour, 6*time.Second, true
				s.lose = func(w *world, from, to *process, m wire.Message) bool {
					v, vertex := m.(*wire.Vertex)
					_, word := m.(*wire.Commits)
					return to == w.observer && (vertex && v.Round > last || word && from.validator > witnesses)
				}
			})
			finish(t, w)
			if got := w.observer.core.Status().Committed; witnesses == 1 {
				require.LessOrEqual(t, got, want)
			} else {
				require.Equal(t, want, got)
			}
		}
	})
}

// One validator of four cannot vouch for its commits, so it must not pass over an invented parent on their strength.
func TestTheFloorWaitsForTheOthers(t *testing.T) {
	for _, answered := range []bool{false, true} {
		w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
			s.depth, s.window, s.liars, s.lie = 4, 0, committee.SetOf(3), newInventor
			s.rate, s.heals, s.loadEnds, s.endless = 2000, time.Hour, 5*time.Second, true
			s.lose = func(w *world, _, _ *process, m wire.Message) bool {
				_, recall := m.(*wire.Recall)
				return recall && !answered && w.now > 150*time.Millisecond
			}
		})
		finish(t, w)
		edges, inventor := w.observer.core.Edges(), w.observer.core.Status().Rounds[3]
		require.Greater(t, edges.Horizon, uint64(30))
		require.Equal(t, answered, edges.Floor > 1)
		require.Equal(t, answered, inventor > 20, "its vertices are taken up to round %d", inventor)
	}
}

// launderer never equivocates, but each of its vertices cites a fresh fork of another liar's.
type launderer struct {
	lurker
	forker int
	last   *wire.Vertex
}

const forkLength = 12

func (l *launderer) tick() {
	w := l.w
	l.later(10*time.Millisecond, l.tick)
	root := func(p *process) *wire.Vertex {
		return p.signer.Vertex(&wire.Vertex{Ref: wire.Ref{Round: 1}, Origin: w.keys.epoch, Time: genesis.UnixNano()})
	}
	if l.last == nil {
		l.last = root(l.process)
		l.send(l.last, w.correct)
	}
	// It sends no more than the accounts take, since a gap would end its chain.
	status := w.observer.core.Status()
	top := status.QuorumRound
	if top <= forkLength+2 || top <= l.last.Round || status.Rounds[l.validator] < l.last.Round || w.observer.core.Held() > w.tuning.MaxUncommittedBytes/2 {
		return
	}
	forker := lurker{honest{w.processes[l.forker]}, l.heard}
	fork := []*wire.Vertex{root(forker.process)}
	for round := top - forkLength - 1; round < top-1; round++ {
		fork = append(fork, forker.on(0, round, fork[len(fork)-1].Ref, w.maxPayload))
	}
	if v := l.on(0, top, l.last.Ref, 0); v != nil {
		setParent(v, fork[forkLength].Ref)
		l.last = l.signer.Vertex(v)
		l.answering = true
		for _, v := range slices.Backward(append(fork, l.last)) {
			l.send(v, w.correct)
		}
	}
}

func TestLiarsCannotFillTheLogWithEquivocations(t *testing.T) {
	w := build(t, Options{Scenario: "healthy", Validators: 7}, func(s *setup) {
		s.dwarf(5)
		s.maxPayload, s.tuning.MaxUncommittedBytes = 64<<10, 2<<20
		s.rate, s.loadEnds, s.endless = 400, 20*time.Second, true
		s.lie = func(p *process) tamperer {
			l := &launderer{lurker: newLurker(p), forker: 6}
			if p.validator != l.forker {
				p.w.after(0, l.tick)
			}
			return l
		}
	})
	r := finish(t, w)
	require.Greater(t, r.Commits, 150)
	limit := w.observer.config().AccountCap()
	require.Greater(t, w.observer.disk.size, limit, "the forks were taken at first")
	require.Less(t, w.observer.disk.size, 4*limit+int64(r.Commits*w.maxPayload))
}

// Parents that do not exist bring no answers, so asking for them must cost the liar's share too.
func TestInventedParentsCostLittleToAskFor(t *testing.T) {
	w := build(t, Options{Scenario: "healthy", Validators: 150}, func(s *setup) { s.dwarf(100) })
	p := w.observer
	p.start()
	for liar := range w.liars.All() {
		for round := uint64(3); round < 33; round++ {
			m, err := w.keys.verifier.Verify(w.keys.signers[liar].Vertex(w.phantom(liar, 0, round, 0)))
			require.NoError(t, err)
			p.core.Step(p.clock(), "liar", m)
		}
	}
	asked := 0
	for ; w.now < 20*time.Second; w.now += 50 * time.Millisecond {
		for _, s := range p.core.Flush(p.clock(), &p.source).Sends {
			if f, ok := s.Message.(*wire.Fetch); ok {
				asked += len(f.Vertices)
			}
		}
	}
	require.Positive(t, asked)
	require.Less(t, asked, w.liars.Len()*30*150, "not even each invented parent once")
}

// A liar shows the observer alone a vertex in every round, which it echoes and nobody certifies.
func TestOnlyTheLatestEchoForAnAuthorIsRepeated(t *testing.T) {
	echoes := map[wire.Ref]int{}
	w := build(t, Options{Scenario: "healthy", Protocol: consensus.Sailfish}, func(s *setup) {
		s.hop, s.rate, s.heals, s.loadEnds, s.endless = 10*time.Millisecond, 400, time.Hour, 6*time.Second, true
		s.liars, s.lie = committee.SetOf(3), func(p *process) tamperer { return newLurker(p) }
		s.lose = func(w *world, from, to *process, m wire.Message) bool {
			if v, ok := m.(*wire.Vote); ok && v.Kind == wire.Echo && v.Ref.Author == 3 && from == w.observer && to.liar {
				echoes[v.Ref]++
			}
			return false
		}
	})
	w.after(2*time.Second, func() {
		l, _ := w.processes[3].tamper.(lurker)
		first := l.signer.Vertex(&wire.Vertex{Ref: wire.Ref{Round: 1}, Origin: w.keys.epoch})
		l.send(first, w.correct)
		for round := range uint64(40) {
			if v := l.on(0, round+2, first.Ref, 0); v != nil {
				l.send(v, w.correct[:1])
			}
		}
	})
	finish(t, w)
	require.Greater(t, len(echoes), 20)
	maps.DeleteFunc(echoes, func(_ wire.Ref, times int) bool { return times == 1 })
	require.Len(t, echoes, 1)
}

// A liar gives the observer a full-size chain for old rounds, and the others a phantom for each of those rounds.
// The observer is needed for every quorum, so they must take all that it cites.
func TestALiarCannotRunUpACorrectValidatorsDebt(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) {
		s.maxPayload, s.tuning.MaxUncommittedBytes = 32<<10, 1<<20
		s.hop, s.rate, s.busy, s.loadEnds, s.endless = 10*time.Millisecond, 400, true, 12*time.Second, true
		s.liars, s.lie = committee.SetOf(3), func(p *process) tamperer { return newLurker(p) }
	})
	liar := w.processes[3]
	first := liar.signer.Vertex(&wire.Vertex{Ref: wire.Ref{Round: 1}, Origin: w.keys.epoch})
	last, before := first, 0
	var feed func()
	feed = func() {
		w.after(20*time.Millisecond, feed)
		l, _ := liar.tamper.(lurker)
		for i := 0; i < 8 && w.observer.core.Held() < w.tuning.MaxUncommittedBytes/4; i++ {
			if v := l.on(0, last.Round+1, last.Ref, w.maxPayload); v != nil {
				l.send(l.signer.Vertex(w.phantom(l.validator, 0, v.Round, 0)), w.correct[1:])
				l.send(v, w.correct[:1])
				last = v
			}
		}
	}
	w.after(5*time.Second, func() {
		liar.send(first, w.correct)
		feed()
	})
	w.after(9*time.Second, func() { before = w.meter.Commits })
	r := finish(t, w)
	require.Greater(t, int64(last.Round)*int64(w.maxPayload), 4*w.observer.config().AccountCap())
	require.Greater(t, r.Commits-before, 15)
}

// In these seeds the others pass a validator's vertices by. Those must neither keep the rounds hurrying away
// from it, nor take up its budget for long, nor grow into a chain that nobody can afford to cite.
func TestAValidatorThatWasPassedByIsOrderedAgain(t *testing.T) {
	for _, seed := range []uint64{6722, 13788, 16528, 22363, 26985, 45593} {
		require.Positive(t, run(t, Options{Scenario: "random", Seed: seed}).Payloads)
	}
}

// The others get a validator's chain only once it is below their horizon. It fills that validator's account, and
// the floor would take a minute of idle rounds to free it.
func TestUndeliverableVerticesDoNotBlockTheirAuthor(t *testing.T) {
	require.Less(t, run(t, Options{Scenario: "random", Seed: 27229}).Seconds, 15.0)
}
