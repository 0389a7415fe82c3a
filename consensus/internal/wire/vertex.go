package wire

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
)

// Digest is a SHA-256 hash.
type Digest [32]byte

// Ref names a vertex of a view.
type Ref struct {
	Round  uint64
	Author int
	Digest Digest
}

// Compare orders by round, author and digest: the order of delivery.
func (r Ref) Compare(o Ref) int {
	if c := cmp.Or(cmp.Compare(r.Round, o.Round), cmp.Compare(r.Author, o.Author)); c != 0 {
		return c
	}
	return bytes.Compare(r.Digest[:], o.Digest[:])
}

func (r Ref) String() string { return fmt.Sprintf("%d@%d:%x", r.Author, r.Round, r.Digest[:3]) }

// Vertex is a node of the DAG. It does not change once it is signed.
type Vertex struct {
	Ref
	View uint32
	// Parents are sorted by author.
	Parents []Ref
	// Time is the author's clock, in Unix nanoseconds.
	Time int64
	// Origin is set in a view's first round: the epoch's id, or the previous decision's digest.
	Origin Digest
	// Lazy marks a payload that rounds do not hurry for.
	Lazy bool
	// Timeouts and NoVotes let a Sailfish vertex leave out the previous round's leader.
	Timeouts, NoVotes []Signature
	Signature         []byte
	Payload           []byte
	PayloadSum        Digest
}

// Parent returns the parent by the given author.
func (v *Vertex) Parent(author int) (Ref, bool) {
	i, ok := slices.BinarySearchFunc(v.Parents, author, func(p Ref, a int) int { return p.Author - a })
	if !ok {
		return Ref{}, false
	}
	return v.Parents[i], true
}

// Cites returns the parent by the given author if it is of the round just before.
func (v *Vertex) Cites(author int) (Ref, bool) {
	p, ok := v.Parent(author)
	return p, ok && p.Round+1 == v.Round
}

// Urgent reports whether rounds should hurry until the vertex is delivered.
func (v *Vertex) Urgent() bool { return len(v.Payload) > 0 && !v.Lazy }

// Size is what the vertex costs to keep, with the indexes around it. Budgets count in this unit.
func (v *Vertex) Size() int64 {
	return size(len(v.Payload), len(v.Parents), len(v.Timeouts)+len(v.NoVotes))
}

// MaxVertexSize is the largest [Vertex.Size] in a committee of n.
func MaxVertexSize(n, maxPayload int) int64 { return size(maxPayload, n, 2*n) }

func size(payload, parents, signatures int) int64 {
	return int64(payload + 512 + 192*parents + 96*signatures)
}

// Vote is the author's signature on its own. Two for one round prove an equivocation.
func (v *Vertex) Vote() *Vote {
	return &Vote{Claim{Kind: Authored, View: v.View, Ref: v.Ref}, Signature{v.Author, v.Signature}}
}

// hash does not depend on the encoding, which a relay could vary.
func (v *Vertex) hash() Digest {
	b := make(canonical, 0, 160+len(v.Parents)*48)
	b = b.number(uint64(v.View)).number(v.Round).number(uint64(v.Author)).number(uint64(v.Time))
	b = b.refs(v.Parents).bytes(v.Origin[:]).flag(v.Lazy).bytes(v.PayloadSum[:])
	return sha256.Sum256(b.signatures(v.Timeouts).signatures(v.NoVotes))
}
