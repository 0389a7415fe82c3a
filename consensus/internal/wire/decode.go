package wire

import (
	"crypto/sha256"
	"math"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire/pb"
	"github.com/lifefin/lifefin/internal/base/invalid"
)

// MaxHeadBytes limits a frame's head. The largest is a [Tips] of the largest committee.
const MaxHeadBytes = 512 << 10

// ErrOtherEpoch is the error for a frame of another chain or epoch.
var ErrOtherEpoch = invalid.Unchecked("the message belongs to another epoch")

// Decode decodes a frame, and hashes a vertex. It checks no signature.
func (d Domain) Decode(f Frame) (Message, error) {
	e, err := unmarshal(f)
	if err != nil {
		return nil, err
	}
	if e.Epoch != d.prefix() {
		return nil, ErrOtherEpoch
	}
	return decode(e, f)
}

// Peek decodes a frame of any epoch.
func Peek(f Frame) (Message, error) {
	e, err := unmarshal(f)
	if err != nil {
		return nil, err
	}
	return decode(e, f)
}

// EpochOf tells the frames of different epochs apart. It is 0 for a malformed one.
func EpochOf(f Frame) uint64 {
	e, _ := unmarshal(f)
	return e.GetEpoch()
}

func unmarshal(f Frame) (*pb.Envelope, error) {
	if len(f.Head) > MaxHeadBytes {
		return nil, invalid.Errorf("a message head of %d bytes exceeds %d", len(f.Head), MaxHeadBytes)
	}
	var e pb.Envelope
	if err := e.Unmarshal(f.Head); err != nil {
		return nil, invalid.Errorf("malformed message: %w", err)
	}
	if len(f.Body) > 0 && e.GetVertex() == nil {
		return nil, invalid.Errorf("malformed message: only a vertex has a body")
	}
	return &e, nil
}

func decode(e *pb.Envelope, f Frame) (Message, error) {
	var m Message
	r := Reader{view: e.View}
	switch x := e.Message.(type) {
	case *pb.Envelope_Vertex:
		m = r.vertex(x.Vertex, f)
	case *pb.Envelope_Vote:
		m = r.vote(x.Vote)
	case *pb.Envelope_Cert:
		m = &Cert{r.claim(x.Cert.Claim), each(x.Cert.Signatures, r.signature)}
	case *pb.Envelope_Ballot:
		m = &Ballot{e.View, each(x.Ballot.Items, r.item), r.signature(x.Ballot.Signature)}
	case *pb.Envelope_Decision:
		m = &Decision{e.View, each(x.Decision.Posts, r.claim), each(x.Decision.Signatures, r.signature)}
	case *pb.Envelope_Tips:
		m = &Tips{e.View, r.Refs(x.Tips.Refs), x.Tips.Evidence, x.Tips.After, r.signature(x.Tips.Signature)}
	case *pb.Envelope_Recall:
		recall := &Recall{
			View: e.View, ID: x.Recall.Id, Asker: r.Validator(x.Recall.Asker), Horizon: x.Recall.Horizon,
			Signature: r.signature(x.Recall.Signature), Answered: r.Set(x.Recall.Answered),
		}
		if m = recall; x.Recall.Latest != nil {
			recall.Latest = r.vote(x.Recall.Latest)
		}
	case *pb.Envelope_Fetch:
		f := x.Fetch
		m = &Fetch{e.View, r.Refs(f.Vertices), r.Refs(f.Certs), r.Set(f.Posts), r.Set(f.Chains), f.Depth, f.CommitsFrom, f.Id}
	case *pb.Envelope_Commits:
		m = &Commits{e.View, x.Commits.Id, x.Commits.From, r.Refs(x.Commits.Leaders), r.signature(x.Commits.Signature)}
	case *pb.Envelope_Sync:
		m = &Sync{e.View, x.Sync.Id, x.Sync.Round, r.Validator(x.Sync.Author), x.Sync.Have, x.Sync.Bytes, x.Sync.Until}
	case *pb.Envelope_More:
		m = &More{e.View, x.More.Id, x.More.Round, r.Validator(x.More.Author), x.More.Done}
	default:
		r.fail("unknown kind")
	}
	if r.Err != nil {
		return nil, r.Err
	}
	return m, nil
}

// Reader converts generated types to ours, and keeps the first error.
type Reader struct {
	Err  error
	view uint32
}

func (r *Reader) fail(cause string) {
	if r.Err == nil {
		r.Err = invalid.Errorf("malformed message: %s", cause)
	}
}

func (r *Reader) vertex(p *pb.Vertex, f Frame) *Vertex {
	v := &Vertex{
		Ref: Ref{Round: p.Round, Author: r.Validator(p.Author)}, View: r.view, Parents: r.Refs(p.Parents),
		Time: p.Time, Origin: r.Digest(p.Origin), Lazy: p.Lazy, Signature: p.Signature,
		Timeouts: each(p.Timeouts, r.signature), NoVotes: each(p.NoVotes, r.signature),
		Payload: f.Body, PayloadSum: f.BodySum,
	}
	if v.PayloadSum == (Digest{}) {
		v.PayloadSum = sha256.Sum256(f.Body)
	}
	v.Digest = v.hash()
	return v
}

// Validator reads an index that fits in a [committee.Set].
func (r *Reader) Validator(i uint32) int {
	if i >= committee.MaxSize {
		r.fail("validator out of range")
		return 0
	}
	return int(i)
}

// Digest reads a digest; none is the zero digest.
func (r *Reader) Digest(b []byte) (d Digest) {
	if len(b) != 0 && len(b) != len(d) {
		r.fail("digest of the wrong length")
	}
	copy(d[:], b)
	return d
}

// Ref reads one ref.
func (r *Reader) Ref(p *pb.Ref) Ref {
	return Ref{p.GetRound(), r.Validator(p.GetAuthor()), r.Digest(p.GetDigest())}
}

// Refs reads a list of refs.
func (r *Reader) Refs(p []*pb.Ref) []Ref { return each(p, r.Ref) }

// Set reads a set of validators.
func (r *Reader) Set(b []byte) committee.Set {
	s, ok := committee.ParseSet(b)
	if !ok {
		r.fail("set too long")
	}
	return s
}

func (r *Reader) small(n uint32) uint8 {
	if n > math.MaxUint8 {
		r.fail("enumeration out of range")
	}
	return uint8(n)
}

func (r *Reader) signature(p *pb.Signature) Signature {
	return Signature{r.Validator(p.GetSigner()), p.GetBytes()}
}

func (r *Reader) vote(p *pb.Vote) *Vote {
	return &Vote{r.claim(p.GetClaim()), r.signature(p.GetSignature())}
}

func (r *Reader) claim(p *pb.Claim) Claim {
	return Claim{Kind(r.small(p.GetKind())), r.view, r.Ref(p.GetRef()), p.GetTime()}
}

func (r *Reader) item(p *pb.Item) Item {
	return Item{
		Step: Step(r.small(p.GetStep())), Subject: r.Validator(p.GetSubject()),
		Iteration: p.GetIteration(), Round: p.GetRound(),
		Values: Values(r.small(p.GetValues())), Set: r.Set(p.GetSet()), Share: p.GetShare(),
	}
}
