// Package wire defines the engine's messages: their encoding, their signatures, and every check
// that needs no state. The core accepts only what has passed [Verifier.Verify].
package wire

import (
	"crypto/sha256"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

// Message is one of the pointer types in this package.
type Message interface {
	// InView is the view that the message belongs to.
	InView() uint32
}

// Kind is what a signature says.
type Kind uint8

// The kinds. Their numbers are signed and stored.
const (
	Authored  Kind = iota + 1 // I made the vertex Ref
	Echo                      // I hold the vertex Ref, and echo no other of its author and round
	Timeout                   // I waited long enough for the leader of Ref.Round
	NoVote                    // my vertex of the round after Ref.Round omits that round's leader
	Complaint                 // I am stuck in this view
	PoST                      // from Ref.Author: Ref is my last vertex; from others: I hold its history
	Decided                   // the agreement chose the set whose digest is Ref.Digest
	ballotKind
	tipsKind
	recallKind
	commitsKind
)

// Claim is a statement that validators sign. Fields that its kind does not use are zero.
type Claim struct {
	Kind Kind
	View uint32
	Ref  Ref
	// Time is the timestamp of a PoST's vertex.
	Time int64
}

// RoundClaim is a claim that is about a round alone.
func RoundClaim(kind Kind, view uint32, round uint64) Claim {
	return Claim{Kind: kind, View: view, Ref: Ref{Round: round}}
}

// Signature is one validator's signature.
type Signature struct {
	Signer int
	Bytes  []byte
}

// Vote is a claim signed by one validator.
type Vote struct {
	Claim
	Signature
}

// Cert is a claim signed by a quorum or, for a complaint, by a third. Signers ascend.
type Cert struct {
	Claim
	Signatures []Signature
}

// Decision ends a view: the agreed PoSTs, by ascending author, with a quorum's signatures.
type Decision struct {
	View       uint32
	PoSTs      []Claim
	Signatures []Signature
}

// Claim is what the decision's signatures sign.
func (d *Decision) Claim() Claim {
	var b canonical
	for _, post := range d.PoSTs {
		b = b.claim(post)
	}
	return Claim{Kind: Decided, View: d.View, Ref: Ref{Digest: sha256.Sum256(b)}}
}

// Refs lists the decided vertices.
func (d *Decision) Refs() []Ref {
	refs := make([]Ref, len(d.PoSTs))
	for i, post := range d.PoSTs {
		refs[i] = post.Ref
	}
	return refs
}

// Tips asks others to fetch vertices on the signer's account: its last vertex, when it is stuck.
// Only the first release sets Evidence and After; such a message is valid, and ignored.
type Tips struct {
	View     uint32
	Refs     []Ref
	Evidence bool
	After    uint64
	Signature
}

// Fetch asks a peer for vertices, for their certificates alone, and for certified PoSTs.
type Fetch struct {
	View            uint32
	Vertices, Certs []Ref
	PoSTs           committee.Set
	// It also asks for each vertex's ancestors by the authors in Chains, up to Depth rounds below it.
	Chains committee.Set
	Depth  uint64
	// Unless CommitsFrom is 0, it asks for [Commits] from that round on, which repeat the ID.
	CommitsFrom, ID uint64
}

// Commits is the signer's word on which leaders it committed, from round From up to the last one's.
type Commits struct {
	View     uint32
	ID, From uint64
	// Leaders ascend, and hold whole rounds.
	Leaders []Ref
	Signature
}

// Sync asks a peer for its DAG from (Round, Author) on, in order.
type Sync struct {
	View   uint32
	ID     uint64
	Round  uint64
	Author int
	// Have gives for each author the round up to which the asker wants nothing.
	Have []uint64
	// Bytes is the size of the answer, which may go on into later views. The first release leaves it 0.
	Bytes uint64
	// Unless Until is 0, the answer ends with that round.
	Until uint64
}

// More ends an answer to a [Sync] and says where it stopped.
type More struct {
	View   uint32
	ID     uint64
	Round  uint64
	Author int
	// Done says that the peer has no more.
	Done bool
}

// Recall is a validator's question, what it has signed and how far the others are, if the Asker is the
// signer. From any other signer it is the answer.
type Recall struct {
	View  uint32
	ID    uint64
	Asker int
	// Horizon is the answerer's, and Latest the asker's signature on the highest vertex of this view
	// whose history it holds, or nil.
	Horizon uint64
	Latest  *Vote
	Signature
	// Answered need not answer again.
	Answered committee.Set
}

// Limits on one message.
const (
	MaxFetchRefs   = 256
	MaxBallotItems = 1024
	MaxLeaders     = 1024
	// MaxBallotShares is low because checking a share takes pairings.
	MaxBallotShares = 4
	// MaxRound leaves room for arithmetic on any round that passes verification.
	MaxRound = 1 << 56
)

// maxTips is the most refs in one [Tips] for a committee of n.
func maxTips(n int) int { return 16 * n }

// InView implements [Message].
func (c Claim) InView() uint32 { return c.View }

// InView implements [Message].
func (v *Vertex) InView() uint32 { return v.View }

// InView implements [Message].
func (b *Ballot) InView() uint32 { return b.View }

// InView implements [Message].
func (d *Decision) InView() uint32 { return d.View }

// InView implements [Message].
func (t *Tips) InView() uint32 { return t.View }

// InView implements [Message].
func (f *Fetch) InView() uint32 { return f.View }

// InView implements [Message].
func (s *Sync) InView() uint32 { return s.View }

// InView implements [Message].
func (m *More) InView() uint32 { return m.View }

// InView implements [Message].
func (r *Recall) InView() uint32 { return r.View }

// InView implements [Message].
func (c *Commits) InView() uint32 { return c.View }

// SignerOf returns the one validator that signed a message, if it has exactly one.
func SignerOf(m Message) (int, bool) {
	switch m := m.(type) {
	case *Vertex:
		return m.Author, true
	case *Vote:
		return m.Signer, true
	case *Ballot:
		return m.Signer, true
	case *Tips:
		return m.Signer, true
	case *Recall:
		return m.Signer, true
	case *Commits:
		return m.Signer, true
	}
	return 0, false
}

// IsRequest reports whether a message is answered from the store, without the core.
func IsRequest(m Message) bool {
	switch m.(type) {
	case *Fetch, *Sync:
		return true
	}
	return false
}

// OfFallback reports whether a message is a complaint, a PoST, or part of the agreement on them.
func OfFallback(m Message) bool {
	switch m := m.(type) {
	case *Vote:
		return m.Kind >= Complaint
	case *Cert:
		return m.Kind >= Complaint
	case *Ballot, *Decision:
		return true
	}
	return false
}
