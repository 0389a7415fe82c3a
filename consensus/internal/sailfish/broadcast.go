package sailfish

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// broadcast is the reliable broadcast of one author's vertex in one round.
type broadcast struct {
	echoers committee.Set // only the first echo of each counts
	echoes  map[wire.Digest]*wire.Tally
	done    bool
	own     *wire.Vote
	stale   bool // own has been unanswered since the last resend
}

func (s *Rule) broadcast(r wire.Ref) *broadcast {
	at := s.round(r.Round)
	b := at.broadcasts[r.Author]
	if b == nil {
		b = &broadcast{echoes: map[wire.Digest]*wire.Tally{}}
		at.broadcasts[r.Author] = b
	}
	return b
}

// Certifies implements [dag.Broadcaster].
func (*Rule) Certifies() bool { return true }

// Valid demands a reason for leaving out the previous leader: a timeout certificate and, from the
// next leader, a quorum of no-votes. Their signatures are already checked.
func (s *Rule) Valid(v *wire.Vertex) bool {
	c := s.dag.Committee
	if _, cites := v.Cites(c.Leader(v.Round - 1)); cites || v.Round == s.dag.First() {
		return len(v.Timeouts) == 0 && len(v.NoVotes) == 0
	}
	return len(v.Timeouts) > 0 && (len(v.NoVotes) > 0) == (v.Author == c.Leader(v.Round))
}

// Received stores a first message that supports a leader, so that a dump can show what a commit rests on.
func (s *Rule) Received(v *wire.Vertex) bool {
	s.adoptTimeouts(v)
	return s.countSupport(v)
}

// Complete echoes the first vertex of an author and round whose parents are all here.
func (s *Rule) Complete(v *wire.Vertex) bool {
	if b := s.broadcast(v.Ref); b.own != nil || b.done || s.dag.At(v.Round, v.Author) != nil {
		return false
	}
	if s.out.Silent {
		return false
	}
	echo := s.signer.Vote(wire.Claim{Kind: wire.Echo, View: s.view, Ref: v.Ref})
	s.out.Cast(echo)
	s.Vote(echo)
	return true
}

// Vote implements [dag.Broadcaster].
func (s *Rule) Vote(v *wire.Vote) {
	if v.Ref.Round < s.dag.Floor() {
		return
	}
	switch v.Kind {
	case wire.Echo:
		s.countEcho(v)
	case wire.Timeout:
		s.countTimeout(v)
	case wire.NoVote:
		s.round(v.Ref.Round).noVotes.Add(v.Signature)
		if v.Signer == s.signer.Self && (s.noVote == nil || s.noVote.Ref.Round < v.Ref.Round) {
			s.noVote = v
		}
	}
}

func (s *Rule) countEcho(v *wire.Vote) {
	b := s.broadcast(v.Ref)
	if b.done || !b.echoers.Add(v.Signer) {
		return
	}
	if v.Signer == s.signer.Self {
		b.own = v
		if last := s.unanswered[v.Ref.Author]; last == nil || last.own.Ref.Round < v.Ref.Round {
			s.unanswered[v.Ref.Author] = b
		}
	}
	tally := b.echoes[v.Ref.Digest]
	if tally == nil {
		tally = &wire.Tally{}
		b.echoes[v.Ref.Digest] = tally
	}
	tally.Add(v.Signature)
	if s.dag.Committee.Quorum(tally.Signers) {
		s.certified = append(s.certified, &wire.Cert{Claim: v.Claim, Signatures: tally.Signatures()})
		b.done, b.echoes = true, nil
	}
}

// Certified implements [dag.Broadcaster].
func (s *Rule) Certified() []*wire.Cert {
	certs := s.certified
	s.certified = nil
	return certs
}

// Tick times out on a missing leader.
func (s *Rule) Tick(t dag.Turn) {
	ignored := func(r uint64) bool { return t.Ignored.Has(s.dag.Committee.Leader(r)) }
	missing := func(r uint64) bool { return r >= s.dag.Floor() && s.dag.Leader(r) == nil && !s.timedOut(r) }
	if r := s.dag.QuorumRound(); missing(r) && (ignored(r) || t.Expired(r)) {
		s.timeOut(r)
	}
	// Sent with the vertex, the timeouts are there by the time that the round has its quorum.
	if r := t.Last.Round; r > s.dag.QuorumRound() && missing(r) && ignored(r) {
		s.timeOut(r)
	}
}

// Resend implements [dag.Broadcaster].
func (s *Rule) Resend(stuck bool) {
	for author, b := range s.unanswered {
		if b == nil || b.done || b.own.Ref.Round < s.dag.Floor() || s.dag.At(b.own.Ref.Round, author) != nil {
			continue
		}
		if b.stale {
			s.out.Send(outbox.Regossip, b.own)
		}
		b.stale = true
	}
	if !stuck {
		return
	}
	r := s.dag.QuorumRound()
	if s.timedOut(r) {
		s.out.Send(outbox.Regossip, s.signer.Vote(wire.RoundClaim(wire.Timeout, s.view, r)))
	}
	if s.noVote != nil && s.noVote.Ref.Round+1 >= r {
		s.out.Send(outbox.Regossip, s.noVote)
	}
}
