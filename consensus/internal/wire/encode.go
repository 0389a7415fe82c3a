package wire

import (
	"fmt"

	"github.com/lifefin/lifefin/consensus/internal/wire/pb"
)

// Frame is an encoded message. Only a vertex has a body: its payload, which is never copied.
type Frame struct {
	Head, Body []byte
	// BodySum is the hash of Body, or zero if this node has not computed it.
	BodySum [32]byte
}

// Encode encodes a message. A nonce makes it differ from earlier copies, which pubsub remembers.
func (d Domain) Encode(m Message, nonce uint64) Frame {
	var f Frame
	e := pb.Envelope{Epoch: d.prefix(), View: m.InView(), Nonce: nonce}
	switch m := m.(type) {
	case *Vertex:
		f.Body, f.BodySum = m.Payload, m.PayloadSum
		e.Message = &pb.Envelope_Vertex{Vertex: &pb.Vertex{
			Round: m.Round, Author: uint32(m.Author), Parents: EncodeRefs(m.Parents), Time: m.Time,
			Origin: encodeDigest(m.Origin), Lazy: m.Lazy, Signature: m.Signature,
			Timeouts: each(m.Timeouts, encodeSignature), NoVotes: each(m.NoVotes, encodeSignature),
		}}
	case *Vote:
		e.Message = &pb.Envelope_Vote{Vote: encodeVote(m)}
	case *Cert:
		e.Message = &pb.Envelope_Cert{Cert: &pb.Cert{Claim: encodeClaim(m.Claim), Signatures: each(m.Signatures, encodeSignature)}}
	case *Ballot:
		e.Message = &pb.Envelope_Ballot{Ballot: &pb.Ballot{Items: each(m.Items, encodeItem), Signature: encodeSignature(m.Signature)}}
	case *Decision:
		e.Message = &pb.Envelope_Decision{Decision: &pb.Decision{Posts: each(m.PoSTs, encodeClaim), Signatures: each(m.Signatures, encodeSignature)}}
	case *Tips:
		e.Message = &pb.Envelope_Tips{Tips: &pb.Tips{Refs: EncodeRefs(m.Refs), Evidence: m.Evidence, After: m.After, Signature: encodeSignature(m.Signature)}}
	case *Recall:
		e.Message = &pb.Envelope_Recall{Recall: &pb.Recall{
			Id: m.ID, Asker: uint32(m.Asker), Horizon: m.Horizon, Latest: encodeVote(m.Latest), Signature: encodeSignature(m.Signature),
			Answered: m.Answered.Bytes(),
		}}
	case *Fetch:
		e.Message = &pb.Envelope_Fetch{Fetch: &pb.Fetch{
			Vertices: EncodeRefs(m.Vertices), Certs: EncodeRefs(m.Certs), Posts: m.PoSTs.Bytes(),
			Chains: m.Chains.Bytes(), Depth: m.Depth, CommitsFrom: m.CommitsFrom, Id: m.ID,
		}}
	case *Commits:
		e.Message = &pb.Envelope_Commits{Commits: &pb.Commits{Id: m.ID, From: m.From, Leaders: EncodeRefs(m.Leaders), Signature: encodeSignature(m.Signature)}}
	case *Sync:
		e.Message = &pb.Envelope_Sync{Sync: &pb.Sync{Id: m.ID, Round: m.Round, Author: uint32(m.Author), Have: m.Have, Bytes: m.Bytes, Until: m.Until}}
	case *More:
		e.Message = &pb.Envelope_More{More: &pb.More{Id: m.ID, Round: m.Round, Author: uint32(m.Author), Done: m.Done}}
	}
	f.Head = Marshal(&e)
	return f
}

// Marshal encodes a generated type. None of ours can fail to encode.
func Marshal(m interface{ Marshal() ([]byte, error) }) []byte {
	b, err := m.Marshal()
	if err != nil {
		panic(fmt.Sprintf("encoding %T: %v", m, err))
	}
	return b
}

// EncodeRef encodes one ref.
func EncodeRef(r Ref) *pb.Ref {
	return &pb.Ref{Round: r.Round, Author: uint32(r.Author), Digest: encodeDigest(r.Digest)}
}

// EncodeRefs encodes a list of refs.
func EncodeRefs(refs []Ref) []*pb.Ref { return each(refs, EncodeRef) }

func encodeDigest(d Digest) []byte {
	if d == (Digest{}) {
		return nil
	}
	return d[:]
}

func encodeSignature(s Signature) *pb.Signature {
	return &pb.Signature{Signer: uint32(s.Signer), Bytes: s.Bytes}
}

func encodeVote(v *Vote) *pb.Vote {
	if v == nil {
		return nil
	}
	return &pb.Vote{Claim: encodeClaim(v.Claim), Signature: encodeSignature(v.Signature)}
}

func encodeClaim(c Claim) *pb.Claim {
	return &pb.Claim{Kind: uint32(c.Kind), Ref: EncodeRef(c.Ref), Time: c.Time}
}

func encodeItem(it Item) *pb.Item {
	return &pb.Item{
		Step: uint32(it.Step), Subject: uint32(it.Subject), Iteration: it.Iteration, Round: it.Round,
		Values: uint32(it.Values), Set: it.Set.Bytes(), Share: it.Share,
	}
}

func each[A, B any](in []A, convert func(A) B) []B {
	if len(in) == 0 {
		return nil
	}
	out := make([]B, len(in))
	for i, a := range in {
		out[i] = convert(a)
	}
	return out
}
