package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

// Domain is covered by every signature, so that none is valid in another chain or epoch.
type Domain Digest

// NewDomain derives an epoch's domain. terms is whatever else its validators must agree on.
func NewDomain(chainID string, epoch Digest, terms []byte) Domain {
	return sha256.Sum256(canonical("lifefin dag 1").bytes([]byte(chainID)).bytes(epoch[:]).bytes(terms))
}

func (d Domain) prefix() uint64 { return binary.BigEndian.Uint64(d[:]) }

// signBytes starts with a zero byte, which no CometBFT vote or proposal does (it would be their
// length), so the validator's key can sign both.
func (d Domain) signBytes(c Claim) []byte {
	return append(append(make(canonical, 0, 128), "\x00lifefin"...), d[:]...).claim(c)
}

// Signer signs as one validator. Its signatures must be deterministic.
type Signer struct {
	Domain Domain
	Self   int
	Sign   func(message []byte) []byte
}

// Vote signs a claim.
func (s Signer) Vote(c Claim) *Vote {
	return &Vote{c, Signature{s.Self, s.Sign(s.Domain.signBytes(c))}}
}

// Vertex fills in v's author, hashes and signature.
func (s Signer) Vertex(v *Vertex) *Vertex {
	v.Author = s.Self
	v.PayloadSum = sha256.Sum256(v.Payload)
	v.Digest = v.hash()
	v.Signature = s.Vote(v.Vote().Claim).Bytes
	return v
}

// Ballot signs a batch of items.
func (s Signer) Ballot(view uint32, items []Item) *Ballot {
	b := &Ballot{View: view, Items: items}
	b.Signature = s.Vote(b.claim()).Signature
	return b
}

// Ballots signs items in as few ballots as the limits allow.
func (s Signer) Ballots(view uint32, items []Item) (ballots []*Ballot) {
	for len(items) > 0 {
		end := 0
		for shares := 0; end < min(len(items), MaxBallotItems) && shares < MaxBallotShares; end++ {
			shares += min(len(items[end].Share), 1)
		}
		ballots, items = append(ballots, s.Ballot(view, items[:end])), items[end:]
	}
	return ballots
}

// Tip signs for this validator's last vertex.
func (s Signer) Tip(view uint32, last Ref) *Tips { return s.tips(&Tips{View: view, Refs: []Ref{last}}) }

func (s Signer) tips(t *Tips) *Tips {
	t.Signature = s.Vote(t.claim()).Signature
	return t
}

func (t *Tips) claim() Claim {
	sum := sha256.Sum256(canonical{}.flag(t.Evidence).number(t.After).refs(t.Refs))
	return Claim{Kind: tipsKind, View: t.View, Ref: Ref{Digest: sum}}
}

// Recall signs a question or an answer.
func (s Signer) Recall(r *Recall) *Recall {
	r.Signature = s.Vote(r.claim()).Signature
	return r
}

func (r *Recall) claim() Claim {
	b := canonical{}.number(r.ID).number(uint64(r.Asker)).number(r.Horizon).bytes(r.Answered.Bytes())
	if r.Latest != nil {
		b = b.claim(r.Latest.Claim)
	}
	return Claim{Kind: recallKind, View: r.View, Ref: Ref{Digest: sha256.Sum256(b)}}
}

// Commits signs an account of commits.
func (s Signer) Commits(c *Commits) *Commits {
	c.Signature = s.Vote(c.claim()).Signature
	return c
}

func (c *Commits) claim() Claim {
	sum := sha256.Sum256(canonical{}.number(c.ID).number(c.From).refs(c.Leaders))
	return Claim{Kind: commitsKind, View: c.View, Ref: Ref{Digest: sum}}
}

// Tally gathers signatures on one claim, one from each validator.
type Tally struct {
	Signers    committee.Set
	signatures []Signature
}

// Add reports whether the signer is new.
func (t *Tally) Add(s Signature) bool {
	if !t.Signers.Add(s.Signer) {
		return false
	}
	t.signatures = append(t.signatures, s)
	return true
}

// Signatures returns a copy of the signatures, by ascending signer.
func (t *Tally) Signatures() []Signature {
	return slices.SortedFunc(slices.Values(t.signatures), func(a, b Signature) int { return a.Signer - b.Signer })
}
