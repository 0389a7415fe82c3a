package sim

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// mutator sends slightly wrong copies of what it says and hears. Flipped bits test the decoder and
// the verifier; changed fields, signed anew, get past them and test the core.
type mutator struct{ honest }

func newMutator(p *process) tamperer { return mutator{honest{p}} }

func (u mutator) inbound(m wire.Message, deliver func()) {
	deliver()
	if u.w.chance(0.05) {
		u.sendMutant(m)
	}
}

func (u mutator) outbound(m wire.Message, to []*process) {
	if u.w.chance(0.4) {
		u.sendMutant(m)
	}
	u.send(m, to)
}

func (u mutator) sendMutant(m wire.Message) {
	rng := u.w.rng
	to := slices.DeleteFunc(u.some(u.others(), 0.7), func(q *process) bool { return q.liar })
	f := u.signer.Domain.Encode(m, 0)
	at := rng.IntN(len(f.Head))
	switch rng.IntN(5) {
	case 0:
		f.Head = f.Head[:at]
	case 1:
		f.Head[at] ^= 1 << rng.IntN(8)
	case 2:
		f.Head[at] += pick[byte](rng, 1, 255)
	default:
		u.send(u.resign(m), to)
		return
	}
	if mutant, err := u.signer.Domain.Decode(f); err == nil && u.w.chance(0.5) {
		u.send(u.resign(mutant), to)
		return
	}
	_ = u.sendFrame(f, to) // most are refused, as they should be
}

// resign signs m, or a neighbour of it, as this liar.
func (u mutator) resign(m wire.Message) wire.Message {
	rng := u.w.rng
	perturb := func(n uint64) uint64 { return n + pick(rng, 0, 0, 0, 1, 2, 70, ^uint64(0)) }
	switch m := m.(type) {
	case *wire.Vertex:
		return u.forge(m, func(v *wire.Vertex) {
			v.Round, v.View, v.Lazy = perturb(v.Round), uint32(perturb(uint64(v.View))), rng.IntN(2) == 0
			if len(v.Parents) > 0 {
				i := rng.IntN(len(v.Parents))
				v.Parents[i].Round = perturb(v.Parents[i].Round)
				v.Parents[i].Digest[0] ^= pick[byte](rng, 0, 0, 1)
				v.Parents = v.Parents[:len(v.Parents)-pick(rng, 0, 0, 1, len(v.Parents))]
			}
		})
	case *wire.Vote:
		c := m.Claim
		c.Ref.Round, c.View = perturb(c.Ref.Round), uint32(perturb(uint64(c.View)))
		return u.signer.Vote(c)
	case *wire.Ballot:
		items := slices.Clone(m.Items)
		for i := range items {
			it := &items[i]
			if it.Share == nil {
				it.Iteration, it.Round, it.Values = uint32(perturb(uint64(it.Iteration))), uint32(perturb(uint64(it.Round))), it.Values^pick(rng, 0, wire.Both)
			}
		}
		return u.signer.Ballot(m.View, items)
	case *wire.Tips:
		if len(m.Refs) > 0 { // a flipped bit may have left none
			r := m.Refs[0]
			return u.signer.Tip(uint32(perturb(uint64(m.View))), wire.Ref{Round: perturb(r.Round), Author: u.validator, Digest: r.Digest})
		}
	case *wire.Commits:
		return u.signer.Commits(&wire.Commits{View: m.View, ID: m.ID, From: perturb(m.From), Leaders: m.Leaders[rng.IntN(len(m.Leaders)+1):]})
	case *wire.Fetch:
		f := *m
		f.Depth, f.CommitsFrom, f.Chains = perturb(f.Depth), perturb(f.CommitsFrom), u.w.committee.Everyone()
		return &f
	case *wire.Sync:
		s := *m
		s.View, s.Round, s.Bytes = uint32(perturb(uint64(s.View))), perturb(s.Round), perturb(s.Bytes)
		return &s
	}
	return m
}
