package sim

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// splitCommit aims at the close. One validator hears everything at once, and may commit directly.
// The others hear the DAG late and unevenly, so they must reach the same commits from the decision.
func splitCommit(s *setup) {
	s.tuning.MaxUncommittedRounds, s.tuning.LeaderTimeout = pick[uint64](s.dice, 2, 3, 3), 40*time.Millisecond
	s.lie = pick(s.dice, newSelective, nil)
	s.meddle = func(w *world, _, to *process, m wire.Message) time.Duration {
		if !wire.OfFallback(m) && to != w.observer && w.chance(0.3) {
			return w.within(time.Second)
		}
		return 0
	}
}

// postLiar replaces its PoST, gathers countersignatures on the replacement, and certifies it.
type postLiar struct {
	honest
	mine, theirs []*wire.Vertex // of the current view
	claim        wire.Claim
	tally        wire.Tally
	old          *wire.Cert
	stale        bool
}

func newPoSTLiar(p *process) tamperer { return &postLiar{honest: honest{p}, stale: p.w.chance(0.5)} }

func (l *postLiar) outbound(m wire.Message, to []*process) {
	if v, ok := l.own(m); ok {
		l.mine = append(slices.DeleteFunc(l.mine, func(o *wire.Vertex) bool { return o.View != v.View }), v)
		if l.stale && len(v.Parents) > 0 {
			// Those that never see its later vertices will countersign an earlier one.
			to = l.some(to, 0.25)
		}
	}
	vote, ok := m.(*wire.Vote)
	if !ok || vote.Kind != wire.PoST || vote.Ref.Author != l.validator {
		l.send(m, to)
		return
	}
	if l.claim.Kind == 0 || l.claim.View != vote.View {
		l.claim = l.invent(vote.Claim)
		l.tally = l.w.collude(l.claim)
	}
	l.send(l.signer.Vote(l.claim), to)
	if l.old != nil {
		borrowed := *l.old
		borrowed.View = vote.View
		l.send(&borrowed, to)
	}
}

func (l *postLiar) invent(c wire.Claim) wire.Claim {
	switch kind := l.w.rng.IntN(4); {
	case l.stale && len(l.mine) > 0:
		c.Ref = pick(l.w.rng, l.mine...).Ref
	case kind == 0:
		c.Ref.Round, c.Ref.Digest = 1_000_000_000, wire.Digest{1}
	case kind == 1:
		c.Ref.Round, c.Ref.Digest = c.Ref.Round+uint64(l.w.rng.IntN(3)), wire.Digest{2}
	case kind == 2 && len(l.theirs) > 0:
		// Another's vertex, as its own or under that author's name.
		c.Ref = pick(l.w.rng, l.theirs...).Ref
		c.Ref.Author = pick(l.w.rng, c.Ref.Author, l.validator)
	default:
		c.Time = l.w.rng.Int64()
	}
	return c
}

func (l *postLiar) inbound(m wire.Message, deliver func()) {
	deliver()
	switch m := m.(type) {
	case *wire.Vertex:
		l.theirs = append(l.theirs[max(0, len(l.theirs)-8):], m)
	case *wire.Cert:
		if m.Kind == wire.PoST && m.View != l.claim.View {
			l.old = m
		}
	case *wire.Vote:
		if m.Claim == l.claim && l.tally.Add(m.Signature) && l.w.committee.Quorum(l.tally.Signers) {
			l.send(&wire.Cert{Claim: l.claim, Signatures: l.tally.Signatures()}, l.some(l.w.processes, 0.8))
		}
	}
}

// acsLiar tells each validator something else, and pads its ballots with items for the far future.
type acsLiar struct{ honest }

func newACSLiar(p *process) tamperer { return acsLiar{honest{p}} }

func (l acsLiar) outbound(m wire.Message, to []*process) {
	if vote, ok := m.(*wire.Vote); ok && vote.Kind == wire.Decided && l.w.chance(0.5) {
		m = l.signer.Vote(wire.Claim{Kind: wire.Decided, View: vote.View, Ref: wire.Ref{Digest: wire.Digest{3}}})
	}
	b, ok := m.(*wire.Ballot)
	if !ok {
		l.send(m, to)
		return
	}
	for _, q := range to {
		var items []wire.Item
		for _, it := range b.Items {
			items = append(items, l.twist(it, q)...)
		}
		l.send(l.signer.Ballot(b.View, items[:min(len(items), wire.MaxBallotItems)]), []*process{q})
	}
}

func (l acsLiar) twist(it wire.Item, to *process) []wire.Item {
	w := l.w
	switch it.Step {
	case wire.SetSend, wire.SetEcho, wire.SetReady:
		if w.chance(0.3) {
			it.Set = pick(w.rng, w.committee.Everyone(), w.committee.Everyone().Minus(w.liars))
		}
	case wire.First, wire.Estimate:
		// Half hear 0 and half hear 1, in every step of this round and the next, before their time.
		side := pick(w.rng, wire.Values(1+to.index%2), wire.Values(1+to.index%2), wire.Values(1+w.rng.IntN(2)))
		items := []wire.Item{{Step: wire.First, Iteration: it.Iteration, Values: side}}
		for _, round := range []uint32{max(it.Round, 1), it.Round + 1, it.Round + 1000} {
			for _, step := range []wire.Step{wire.Estimate, wire.Suggest, wire.Aux, wire.Conf} {
				items = append(items, wire.Item{Step: step, Iteration: it.Iteration, Round: round, Values: side})
			}
			// As its own estimate it offers the value that the keyless coin will not decide.
			items = append(items, wire.Item{Step: wire.Estimate, Iteration: it.Iteration, Round: round, Values: wire.Values(2 - round%2)})
		}
		return append(items, wire.Item{Step: wire.Decide, Iteration: it.Iteration + pick[uint32](w.rng, 0, 1, 1000), Values: side})
	}
	if w.chance(0.15) {
		return nil
	}
	return []wire.Item{it}
}

// splitTheVote is the network in the hands of someone who can compute the keyless election: the
// elected validator's set reaches only half the validators in time, and the binary agreement's
// messages reach each half with the other value first.
func splitTheVote(w *world, _, to *process, m wire.Message) time.Duration {
	b, ok := m.(*wire.Ballot)
	if !ok {
		return 0
	}
	var delay time.Duration
	for _, it := range b.Items {
		for iteration := uint32(1); iteration <= 2; iteration++ {
			hash := sha256.Sum256(w.keys.verifier.Domain.CoinTag(b.View, iteration, 0))
			elected := w.committee.Draw(binary.BigEndian.Uint64(hash[:]))
			if it.Step == wire.SetSend && b.Signer == elected || it.Step == wire.SetReady && it.Subject == elected && to.index%2 == 0 {
				delay = max(delay, 2*w.hop+w.within(8*w.hop))
			}
		}
		if it.Values == wire.Values(2-to.index%2) {
			delay = max(delay, w.within(w.tuning.LeaderTimeout))
		}
	}
	return delay
}
