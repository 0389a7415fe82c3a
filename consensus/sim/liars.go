package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// tamperer makes a liar of an honest core, by changing what it hears and says.
type tamperer interface {
	inbound(m wire.Message, deliver func())
	outbound(m wire.Message, to []*process)
}

// honest changes nothing. Liars embed it for what they leave alone.
type honest struct{ *process }

func (honest) inbound(_ wire.Message, deliver func()) { deliver() }

func (h honest) outbound(m wire.Message, to []*process) { h.send(m, to) }

// own returns m if it is one of this liar's vertices.
func (h honest) own(m wire.Message) (*wire.Vertex, bool) {
	v, ok := m.(*wire.Vertex)
	return v, ok && v.Author == h.validator
}

// forge signs an edited copy of a vertex, and stores it so that it is served.
func (h honest) forge(v *wire.Vertex, edit func(*wire.Vertex)) *wire.Vertex {
	forged := *v
	forged.Parents = slices.Clone(v.Parents)
	edit(&forged)
	h.disk.put(store.AppendMessage(nil, h.signer.Domain, h.signer.Vertex(&forged)))
	return &forged
}

func (h honest) some(to []*process, share float64) []*process {
	return slices.DeleteFunc(slices.Clone(to), func(*process) bool { return !h.w.chance(share) })
}

// collude signs a claim with every liar's key.
func (w *world) collude(c wire.Claim) (tally wire.Tally) {
	for liar := range w.liars.All() {
		tally.Add(w.keys.signers[liar].Vote(c).Signature)
	}
	return tally
}

func setParent(v *wire.Vertex, parent wire.Ref) {
	v.Parents = slices.DeleteFunc(v.Parents, func(p wire.Ref) bool { return p.Author == parent.Author })
	v.Parents = append(v.Parents, parent)
	slices.SortFunc(v.Parents, func(a, b wire.Ref) int { return a.Author - b.Author })
}

func omitLeader(w *world, v *wire.Vertex) {
	leader := w.committee.Leader(v.Round - 1)
	v.Parents = slices.DeleteFunc(v.Parents, func(p wire.Ref) bool { return p.Author == leader && leader != v.Author })
}

type selective struct {
	honest
	share float64
}

func newSelective(p *process) tamperer { return selective{honest{p}, pick(p.w.rng, 0.3, 0.6, 0.9)} }

func (s selective) outbound(m wire.Message, to []*process) { s.send(m, s.some(to, s.share)) }

// replayer answers each message with the first that it heard of that kind, from that signer.
type replayer struct {
	honest
	first map[string]wire.Message
}

func newReplayer(p *process) tamperer { return replayer{honest{p}, map[string]wire.Message{}} }

func (r replayer) inbound(m wire.Message, deliver func()) {
	deliver()
	if answer, ok := m.(*wire.Recall); ok && answer.Asker != answer.Signer {
		return // each replayed question is answered, so this would never end
	}
	if signer, ok := wire.SignerOf(m); ok && !r.w.liars.Has(signer) {
		kind := fmt.Sprintf("%T %d %d", m, signer, m.InView())
		if r.first[kind] == nil {
			r.first[kind] = m
		}
		r.send(r.first[kind], r.w.correct)
	}
}

func newTimeLiar(p *process) tamperer {
	p.skew = pick(p.w.rng, -1, time.Duration(1)) * 50 * 365 * 24 * time.Hour
	return nil
}

// withholder keeps its full-size vertices from correct validators until its PoST. It may also show
// them to one victim, in bursts that the victim cannot cite as they come.
type withholder struct {
	honest
	victim   *process
	burst    int
	unshown  []*wire.Vertex
	revealed int64 // the last view in which it has
}

func newWithholder(p *process) tamperer {
	return hoard(p, pick(p.w.rng, nil, p.w.observer), pick(p.w.rng, 1, 8, 40))
}

func hoard(p, victim *process, burst int) tamperer {
	p.greedy, p.retune = true, func(t *consensus.Tuning) { t.MaxUncommittedBytes = unlimited }
	return &withholder{honest: honest{p}, victim: victim, burst: burst, revealed: -1}
}

func (h *withholder) outbound(m wire.Message, to []*process) {
	if vote, ok := m.(*wire.Vote); ok && vote.Kind == wire.PoST {
		h.revealed = max(h.revealed, int64(vote.View))
	}
	if v, ok := m.(*wire.Vertex); ok && h.w.liars.Has(v.Author) && int64(v.View) > h.revealed {
		to = slices.DeleteFunc(slices.Clone(to), func(q *process) bool { return !q.liar })
		if h.unshown = append(h.unshown, v); len(h.unshown) >= h.burst {
			h.show()
		}
	}
	h.send(m, to)
}

func (h *withholder) show() {
	for _, v := range h.unshown {
		if h.victim != nil {
			h.send(v, []*process{h.victim})
		}
	}
	h.unshown = nil
}

// equivocator runs several chains of vertices side by side, gives each validator another first,
// and then asks everyone to fetch them all.
type equivocator struct {
	honest
	chains []*wire.Vertex
	last   wire.Ref
}

func newEquivocator(p *process) tamperer {
	return &equivocator{honest: honest{p}, chains: make([]*wire.Vertex, pick(p.w.rng, 2, 2, 3, 24))}
}

func (e *equivocator) outbound(m wire.Message, to []*process) {
	if vote, ok := m.(*wire.Vote); ok && vote.Kind == wire.Echo && vote.Ref.Author == e.validator {
		return // it echoes each chain instead
	}
	v, ok := e.own(m)
	if !ok || v.Round <= e.last.Round {
		e.send(m, to)
		return
	}
	e.last = v.Ref
	for i, before := range e.chains {
		e.chains[i] = e.forge(v, func(f *wire.Vertex) {
			if i == 0 {
				return
			}
			f.Payload = e.w.payloads.make(e.w.maxPayload)
			if before != nil && before.View == v.View && e.w.chance(0.7) {
				setParent(f, before.Ref)
			}
			if e.w.chance(0.5) {
				omitLeader(e.w, f)
			}
		})
	}
	for _, q := range to {
		first := pick(e.w.rng, e.chains...)
		e.send(first, []*process{q})
		for liar := range e.w.liars.All() {
			e.send(e.w.keys.signers[liar].Vote(wire.Claim{Kind: wire.Echo, View: v.View, Ref: first.Ref}), []*process{q})
		}
	}
	if len(e.chains) > 2 {
		// Only what somebody cites is taken, so each other liar cites one of the chains.
		for liar := range e.w.liars.All() {
			if cited := pick(e.w.rng, e.chains...); liar == e.validator {
				e.send(e.signer.Tip(v.View, cited.Ref), to)
			} else {
				e.send(e.w.keys.signers[liar].Vertex(e.w.phantom(liar, v.View, v.Round+1, 0, cited.Ref)), to)
			}
		}
		for _, f := range e.chains {
			e.send(f, to)
		}
	}
}

// rewriter sends an edited chain in place of its own, and so never equivocates.
type rewriter struct {
	honest
	edit   func(*wire.Vertex)
	forged map[wire.Ref]*wire.Vertex // by the original's ref, and by its own
}

func (r *rewriter) outbound(m wire.Message, to []*process) {
	if vote, ok := m.(*wire.Vote); ok && vote.Kind == wire.Echo && r.forged[vote.Ref] != nil {
		m = r.signer.Vote(wire.Claim{Kind: wire.Echo, View: vote.View, Ref: r.forged[vote.Ref].Ref})
	}
	if v, ok := r.own(m); ok {
		if r.forged[v.Ref] == nil {
			f := r.forge(v, func(f *wire.Vertex) {
				if own, ok := v.Parent(v.Author); ok {
					if r.forged[own] != nil {
						setParent(f, r.forged[own].Ref)
					}
					r.edit(f)
				}
			})
			r.forged[v.Ref], r.forged[f.Ref] = f, f
		}
		m = r.forged[v.Ref]
	}
	r.send(m, to)
}

// newInventor cites vertices that do not exist, just below its own horizon.
func newInventor(p *process) tamperer {
	w := p.w
	return &rewriter{honest{p}, func(v *wire.Vertex) {
		edges, author := p.core.Edges(), w.rng.IntN(len(w.powers))
		if author == v.Author || edges.Horizon <= 1 || !w.chance(0.5) {
			return
		}
		trial := *v
		trial.Parents = slices.Clone(v.Parents)
		setParent(&trial, wire.Ref{Round: edges.Horizon - 1, Author: author, Digest: wire.Digest{byte(v.Round), 1}})
		if _, err := w.keys.verifier.Verify(p.signer.Vertex(&trial)); err == nil {
			v.Parents = trial.Parents
		}
	}, map[wire.Ref]*wire.Vertex{}}
}

// usurper omits the previous leader whenever it leads and has overheard a timeout certificate,
// though nobody may have cast a no-vote.
type usurper struct {
	rewriter
	timeouts map[wire.Claim]*wire.Tally
}

func newUsurper(p *process) tamperer {
	u, w := &usurper{timeouts: map[wire.Claim]*wire.Tally{}}, p.w
	u.rewriter = rewriter{honest{p}, func(v *wire.Vertex) {
		tally := u.tally(wire.RoundClaim(wire.Timeout, v.View, v.Round-1))
		if w.committee.Leader(v.Round) == v.Author && w.committee.Quorum(tally.Signers) && len(v.Timeouts) == 0 {
			omitLeader(w, v)
			v.Timeouts = tally.Signatures()
		}
	}, map[wire.Ref]*wire.Vertex{}}
	return u
}

// helpUsurp times the round before a liar leads. Its leader arrives too late to prevent timeouts,
// but before they reach correct validators, who therefore vote for it. One of them is slow to see
// those votes, and would take the liar's word that the leader was passed over.
func helpUsurp(w *world, _, to *process, m wire.Message) time.Duration {
	switch m := m.(type) {
	case *wire.Vertex:
		if m.Author == w.committee.Leader(m.Round) && w.liars.Has(w.committee.Leader(m.Round+1)) {
			return w.tuning.LeaderTimeout + 2*w.hop + w.within(2*w.hop)
		}
		late := w.correct[len(w.correct)-1].validator
		if to == w.observer && m.Author == late && w.liars.Has(w.committee.Leader(m.Round)) {
			return time.Second
		}
	case *wire.Vote:
		if m.Kind == wire.Timeout && !to.liar {
			return time.Second
		}
	}
	return 0
}

func (u *usurper) tally(c wire.Claim) *wire.Tally {
	if u.timeouts[c] == nil {
		tally := u.w.collude(c)
		u.timeouts[c] = &tally
	}
	return u.timeouts[c]
}

func (u *usurper) inbound(m wire.Message, deliver func()) {
	if vote, ok := m.(*wire.Vote); ok && vote.Kind == wire.Timeout {
		u.tally(vote.Claim).Add(vote.Signature)
	}
	deliver()
}
