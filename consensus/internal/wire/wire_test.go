package wire

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/internal/base/invalid"
)

var domain = NewDomain("test", Digest{1}, nil)

func signer(i int) Signer {
	return Signer{domain, i, func(m []byte) []byte {
		sum := sha256.Sum256(append([]byte{byte(i)}, m...))
		return sum[:]
	}}
}

func verifier(t testing.TB) *Verifier {
	c, err := committee.New([]int64{1, 1, 1, 1})
	require.NoError(t, err)
	return &Verifier{Domain: domain, Committee: c, MaxPayload: 8, Signed: func(i int, m, s []byte) bool {
		return bytes.Equal(signer(i).Sign(m), s)
	}}
}

func signedBy(c Claim, signers ...int) (all []Signature) {
	for _, i := range signers {
		all = append(all, signer(i).Vote(c).Signature)
	}
	return all
}

func ref(round uint64, author int) Ref { return Ref{round, author, Digest{byte(round), byte(author)}} }

func vertex(edit func(*Vertex)) *Vertex {
	v := &Vertex{Ref: Ref{Round: 5}, View: 2, Time: 9, Payload: []byte("payload"), Parents: []Ref{ref(4, 0), ref(2, 1), ref(4, 2), ref(4, 3)}}
	edit(v)
	return signer(0).Vertex(v)
}

func post(author int) Claim { return Claim{PoST, 2, ref(4, author), 9} }

func decision(signers []int, posts ...Claim) *Decision {
	d := &Decision{View: 2, PoSTs: posts}
	d.Signatures = signedBy(d.Claim(), signers...)
	return d
}

func ballot(it Item) *Ballot { return signer(1).Ballot(2, []Item{it}) }

func samples() []Message {
	complaint := Claim{Kind: Complaint, View: 2}
	return []Message{
		vertex(func(v *Vertex) { v.Lazy, v.Timeouts = true, signedBy(RoundClaim(Timeout, 2, 4), 0, 1, 2) }),
		vertex(func(v *Vertex) { v.Parents, v.Origin = nil, Digest{7} }),
		signer(1).Vote(post(2)),
		&Cert{complaint, signedBy(complaint, 1, 3)},
		ballot(Item{Step: SetEcho, Subject: 3, Set: committee.SetOf(0, 1, 3)}),
		ballot(Item{Step: Conf, Iteration: 1, Round: 2, Values: Both}),
		decision([]int{0, 1, 2}, post(0), post(1), post(3)),
		signer(2).tips(&Tips{View: 2, Refs: []Ref{ref(1, 1)}, Evidence: true, After: 7}),
		signer(2).Commits(&Commits{View: 2, ID: 5, From: 1, Leaders: []Ref{ref(1, 1), ref(3, 0)}}),
		&Fetch{2, []Ref{ref(1, 1)}, []Ref{ref(2, 2)}, committee.SetOf(3), committee.SetOf(1), 8, 4, 5},
		&Sync{2, 1, 3, 1, []uint64{1, 2, 3, 4}, 4096, 9},
		&More{2, 1, 3, 1, true},
	}
}

func check(vr *Verifier, f Frame) (Message, error) {
	f.BodySum = Digest{}
	m, err := domain.Decode(f)
	if err == nil {
		_, err = vr.Verify(m)
	}
	return m, err
}

func TestMessagesRoundTrip(t *testing.T) {
	for _, m := range samples() {
		got, err := check(verifier(t), domain.Encode(m, 77))
		require.NoError(t, err)
		require.Equal(t, m, got)
		_, err = NewDomain("test", Digest{2}, nil).Decode(domain.Encode(m, 0))
		require.ErrorIs(t, err, ErrOtherEpoch)
		require.False(t, invalid.Is(err), "an honest peer can be an epoch away")
		_, err = domain.Decode(Frame{Head: []byte{0xff}})
		require.True(t, invalid.Is(err))
	}
}

func TestSignaturesCoverEveryBit(t *testing.T) {
	vr := verifier(t)
	for _, m := range samples()[:9] {
		f := domain.Encode(m, 0)
		for bit := range 8 * (len(f.Head) + len(f.Body)) {
			flipped := slices.Concat(f.Head, f.Body)
			flipped[bit/8] ^= 1 << (bit % 8)
			if got, err := check(vr, Frame{Head: flipped[:len(f.Head)], Body: flipped[len(f.Head):]}); err == nil && !IsRequest(got) {
				require.Equal(t, m, got, "bit %d of a %T", bit, m)
			}
		}
	}
}

func TestInvalidMessagesAreRefusedByName(t *testing.T) {
	echo := Claim{Kind: Echo, Ref: ref(1, 1)}
	for want, m := range map[string]Message{
		"exceeds 8":                    vertex(func(v *Vertex) { v.Payload = make([]byte, 9) }),
		"hold no quorum":               vertex(func(v *Vertex) { v.Parents = v.Parents[:3] }),
		"author's previous":            vertex(func(v *Vertex) { v.Parents = []Ref{ref(4, 1), ref(4, 2), ref(4, 3)} }),
		"earlier rounds":               vertex(func(v *Vertex) { v.Parents[1].Round = 5 }),
		"ascending authors":            vertex(func(v *Vertex) { v.Parents[1].Author = 2 }),
		"both parents and an origin":   vertex(func(v *Vertex) { v.Origin[0] = 1 }),
		"round 0":                      vertex(func(v *Vertex) { v.Round = 0 }),
		"bad signature of validator 0": vertex(func(v *Vertex) { v.NoVotes = signedBy(RoundClaim(Timeout, 2, 4), 0, 1, 2) }),
		"bad signature of validator 9": signer(9).Vote(echo),
		"unknown kind 1":               vertex(func(*Vertex) {}).Vote(),
		"does not use":                 signer(0).Vote(Claim{Kind: Complaint, Time: 1}),
		"too little power":             &Cert{echo, signedBy(echo, 0, 1)},
		"not ascending validators":     &Cert{echo, signedBy(echo, 0, 1, 1)},
		"members are no quorum":        decision([]int{0, 1, 2}, post(0), post(1)),
		"not PoSTs of ascending":       decision([]int{0, 1, 2}, post(0), post(1), post(1), post(2)),
		"set is no quorum":             ballot(Item{Step: SetSend, Set: committee.SetOf(0, 1, 4)}),
		"wrong values":                 ballot(Item{Step: Aux, Iteration: 1, Round: 1, Values: Both}),
		"wrong iteration":              ballot(Item{Step: Aux, Round: 1, Values: One}),
		"no threshold coin":            ballot(Item{Step: Elect, Iteration: 1}),
		"the limit is 64":              signer(0).tips(&Tips{View: 0, After: 0, Evidence: true, Refs: slices.Repeat([]Ref{ref(1, 1)}, 65)}),
		"one vertex of its signer":     signer(0).Tip(0, ref(1, 1)),
		"5 of them shares":             signer(0).Ballot(0, slices.Repeat([]Item{{Step: Elect, Iteration: 1, Share: []byte{1}}}, 5)),
		"does not match the committee": &Sync{Round: 1},
		"unknown validator":            &Fetch{PoSTs: committee.SetOf(4)},
	} {
		_, err := check(verifier(t), domain.Encode(m, 0))
		require.ErrorContains(t, err, want)
	}
}

func TestBallotsAreSplitAtTheLimits(t *testing.T) {
	items := slices.Concat(slices.Repeat([]Item{{Share: []byte{1}}}, 5), make([]Item, MaxBallotItems))
	var sizes []int
	for _, b := range signer(0).Ballots(0, items) {
		sizes = append(sizes, len(b.Items))
	}
	require.Equal(t, []int{MaxBallotShares, MaxBallotItems, 1}, sizes)
}

func TestTheLargestMessageFitsAHead(t *testing.T) {
	last := Ref{MaxRound, committee.MaxSize - 1, Digest{1}}
	tips := signer(0).tips(&Tips{Evidence: true, Refs: slices.Repeat([]Ref{last}, maxTips(committee.MaxSize))})
	require.Less(t, len(domain.Encode(tips, 0).Head), MaxHeadBytes)
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples() {
		frame := domain.Encode(m, 0)
		f.Add(frame.Head, frame.Body)
	}
	vr := verifier(f)
	f.Fuzz(func(t *testing.T, head, body []byte) {
		if m, err := check(vr, Frame{Head: head, Body: body}); err == nil {
			again, err := check(vr, domain.Encode(m, 0))
			require.NoError(t, err)
			require.Equal(t, domain.Encode(m, 0).Head, domain.Encode(again, 0).Head)
		}
	})
}
