package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/internal/base/invalid"
)

// Verified is a message that passed every stateless check.
type Verified struct{ message Message }

// Message returns the message.
func (v Verified) Message() Message { return v.message }

// Verifier checks messages. It is safe for concurrent use if its functions are.
type Verifier struct {
	Domain     Domain
	Committee  *committee.Committee
	MaxPayload int
	// Signed reports whether a validator signed the message.
	Signed func(signer int, message, signature []byte) bool
	// Share checks a share of the threshold coin. It is nil if the epoch has no such coin.
	Share func(signer int, tag, share []byte) error
}

// Verify checks a decoded message's form and signatures.
func (vr *Verifier) Verify(m Message) (Verified, error) {
	var err error
	switch m := m.(type) {
	case *Vertex:
		err = vr.vertex(m)
	case *Vote:
		err = vr.vote(m)
	case *Cert:
		err = vr.cert(m)
	case *Ballot:
		err = vr.ballot(m)
	case *Decision:
		err = vr.decision(m)
	case *Tips:
		err = vr.tips(m)
	case *Recall:
		err = vr.recall(m)
	case *Fetch:
		err = errors.Join(vr.refs(m.Vertices, MaxFetchRefs), vr.refs(m.Certs, MaxFetchRefs), vr.set(m.PoSTs), vr.set(m.Chains))
	case *Commits:
		err = vr.commits(m)
	case *Sync:
		if err = vr.ref(Ref{Round: m.Round, Author: m.Author}); len(m.Have) != vr.Committee.Size() {
			err = errors.New("its list of rounds does not match the committee")
		}
	case *More:
		err = vr.ref(Ref{Round: m.Round, Author: m.Author})
	default:
		err = errors.New("unknown message")
	}
	if err != nil {
		return Verified{}, invalid.Errorf("invalid %T: %w", m, err)
	}
	return Verified{m}, nil
}

func (vr *Verifier) vertex(v *Vertex) error {
	if len(v.Payload) > vr.MaxPayload {
		return fmt.Errorf("its payload of %d bytes exceeds %d", len(v.Payload), vr.MaxPayload)
	}
	if err := errors.Join(vr.ref(v.Ref), vr.parents(v)); err != nil {
		return err
	}
	own := v.Vote()
	if err := vr.signature(own.Claim, own.Signature); err != nil {
		return err
	}
	if len(v.Timeouts) > 0 {
		if err := vr.signatures(RoundClaim(Timeout, v.View, v.Round-1), v.Timeouts); err != nil {
			return err
		}
	}
	if len(v.NoVotes) > 0 {
		return vr.signatures(RoundClaim(NoVote, v.View, v.Round-1), v.NoVotes)
	}
	return nil
}

// parents leaves it to the core to check that exactly a view's first round has none.
func (vr *Verifier) parents(v *Vertex) error {
	if len(v.Parents) == 0 {
		return nil
	}
	if v.Origin != (Digest{}) {
		return errors.New("it has both parents and an origin")
	}
	var previous committee.Set
	for i, p := range v.Parents {
		if err := vr.ref(p); err != nil {
			return err
		}
		if p.Round >= v.Round || i > 0 && p.Author <= v.Parents[i-1].Author {
			return errors.New("its parents are not of earlier rounds and ascending authors")
		}
		if p.Round+1 == v.Round {
			previous.Add(p.Author)
		}
	}
	if _, ok := v.Parent(v.Author); !ok {
		return errors.New("it does not cite its author's previous vertex")
	}
	if !vr.Committee.Quorum(previous) {
		return errors.New("its parents hold no quorum of the round before")
	}
	return nil
}

func (vr *Verifier) vote(v *Vote) error {
	if err := vr.claim(v.Claim); err != nil {
		return err
	}
	return vr.signature(v.Claim, v.Signature)
}

func (vr *Verifier) cert(c *Cert) error {
	if err := vr.claim(c.Claim); err != nil {
		return err
	}
	return vr.signatures(c.Claim, c.Signatures)
}

// claim insists on zero in unused fields, so that votes which mean the same can be tallied.
func (vr *Verifier) claim(c Claim) error {
	want := Claim{Kind: c.Kind, View: c.View}
	switch c.Kind {
	case Complaint:
	case Decided:
		want.Ref.Digest = c.Ref.Digest
	case Timeout, NoVote:
		want.Ref.Round = c.Ref.Round
	case Echo:
		want.Ref = c.Ref
	case PoST:
		want.Ref, want.Time = c.Ref, c.Time
	default:
		return fmt.Errorf("unknown kind %d", c.Kind)
	}
	if c != want {
		return errors.New("it sets a field that its kind does not use")
	}
	if c.Kind == Complaint || c.Kind == Decided {
		return nil
	}
	return vr.ref(c.Ref)
}

func (vr *Verifier) decision(d *Decision) error {
	var authors committee.Set
	for i, post := range d.PoSTs {
		if err := vr.claim(post); err != nil {
			return err
		}
		if post.Kind != PoST || i > 0 && post.Ref.Author <= d.PoSTs[i-1].Ref.Author {
			return errors.New("its members are not PoSTs of ascending authors")
		}
		authors.Add(post.Ref.Author)
	}
	if !vr.Committee.Quorum(authors) {
		return errors.New("its members are no quorum")
	}
	return vr.signatures(d.Claim(), d.Signatures)
}

func (vr *Verifier) tips(t *Tips) error {
	if !t.Evidence && (len(t.Refs) != 1 || t.Refs[0].Author != t.Signer) {
		return errors.New("it does not name one vertex of its signer")
	}
	if err := vr.refs(t.Refs, maxTips(vr.Committee.Size())); err != nil {
		return err
	}
	return vr.signature(t.claim(), t.Signature)
}

func (vr *Verifier) commits(c *Commits) error {
	if err := vr.refs(c.Leaders, MaxLeaders); err != nil {
		return err
	}
	if len(c.Leaders) == 0 || !slices.IsSortedFunc(c.Leaders, Ref.Compare) {
		return errors.New("its leaders are missing or out of order")
	}
	return vr.signature(c.claim(), c.Signature)
}

func (vr *Verifier) recall(r *Recall) error {
	if v := r.Latest; v != nil {
		if v.Claim != (Claim{Kind: Authored, View: r.View, Ref: v.Ref}) || v.Ref.Author != r.Asker || v.Signer != r.Asker {
			return errors.New("it shows no vertex of the asker")
		}
		if err := vr.signature(v.Claim, v.Signature); err != nil {
			return err
		}
	}
	return vr.signature(r.claim(), r.Signature)
}

func (vr *Verifier) ballot(b *Ballot) error {
	shares := 0
	for _, it := range b.Items {
		shares += min(len(it.Share), 1)
	}
	if len(b.Items) == 0 || len(b.Items) > MaxBallotItems || shares > MaxBallotShares {
		return fmt.Errorf("it has %d items, %d of them shares", len(b.Items), shares)
	}
	// The signature comes first, since a share costs a pairing.
	if err := vr.signature(b.claim(), b.Signature); err != nil {
		return err
	}
	for _, it := range b.Items {
		if err := vr.item(b, it); err != nil {
			return fmt.Errorf("step %d: %w", it.Step, err)
		}
	}
	return nil
}

func (vr *Verifier) item(b *Ballot, it Item) error {
	if it.Step < PoSTEcho || it.Step > CoinShare || it.Subject >= vr.Committee.Size() {
		return errors.New("unknown step or subject")
	}
	if (it.Iteration > 0) != (it.Step >= Elect) || (it.Round > 0) != (it.Step >= Estimate) {
		return errors.New("wrong iteration or round")
	}
	switch it.Step {
	case SetSend, SetEcho, SetReady:
		if err := vr.set(it.Set); err != nil || !vr.Committee.Quorum(it.Set) {
			return errors.New("its set is no quorum")
		}
	case First, Decide, Estimate, Suggest, Aux, Conf:
		if it.Values != Zero && it.Values != One && (it.Values != Both || it.Step != Conf) {
			return errors.New("wrong values")
		}
	case Elect, CoinShare:
		if vr.Share == nil {
			return errors.New("this epoch has no threshold coin")
		}
		return vr.Share(b.Signer, vr.Domain.CoinTag(b.View, it.Iteration, it.Round), it.Share)
	}
	if len(it.Share) > 0 {
		return errors.New("it has a share")
	}
	return nil
}

func (vr *Verifier) signatures(c Claim, signatures []Signature) error {
	var signers committee.Set
	for i, s := range signatures {
		if s.Signer >= vr.Committee.Size() || i > 0 && s.Signer <= signatures[i-1].Signer {
			return errors.New("its signers are not ascending validators")
		}
		signers.Add(s.Signer)
	}
	enough := vr.Committee.Quorum
	if c.Kind == Complaint {
		enough = vr.Committee.Third
	}
	if !enough(signers) {
		return errors.New("its signers have too little power")
	}
	for _, s := range signatures {
		if err := vr.signature(c, s); err != nil {
			return err
		}
	}
	return nil
}

func (vr *Verifier) signature(c Claim, s Signature) error {
	if s.Signer >= vr.Committee.Size() || !vr.Signed(s.Signer, vr.Domain.signBytes(c), s.Bytes) {
		return fmt.Errorf("bad signature of validator %d", s.Signer)
	}
	return nil
}

func (vr *Verifier) refs(refs []Ref, limit int) error {
	if len(refs) > limit {
		return fmt.Errorf("it names %d vertices; the limit is %d", len(refs), limit)
	}
	for _, r := range refs {
		if err := vr.ref(r); err != nil {
			return err
		}
	}
	return nil
}

func (vr *Verifier) ref(r Ref) error {
	if r.Round == 0 || r.Round > MaxRound || r.Author >= vr.Committee.Size() {
		return fmt.Errorf("no vertex can have round %d and author %d", r.Round, r.Author)
	}
	return nil
}

func (vr *Verifier) set(s committee.Set) error {
	if !s.Minus(vr.Committee.Everyone()).Empty() {
		return errors.New("it names an unknown validator")
	}
	return nil
}
