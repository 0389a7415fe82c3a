package certify

import (
	"bytes"
	"errors"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/invalid"
)

func blockID(fill byte) types.BlockID {
	hash := bytes.Repeat([]byte{fill}, 32)
	return types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}}
}

func key(signer int) ed25519.PrivKey { return ed25519.GenPrivKeyFromSecret([]byte{byte(signer)}) }

func precommit(t testing.TB, signer int, change func(*cmtproto.Vote)) consensus.Packet {
	id := blockID(1)
	vote := &cmtproto.Vote{
		Type: cmtproto.PrecommitType, Height: 1, BlockID: id.ToProto(), Timestamp: time.Unix(1, 0),
		ValidatorAddress: key(signer).PubKey().Address(),
	}
	if change != nil {
		change(vote)
	}
	var err error
	vote.Signature, err = key(signer).Sign(types.VoteSignBytes("test", vote))
	require.NoError(t, err)
	head, err := vote.Marshal()
	require.NoError(t, err)
	return consensus.Packet{Head: head}
}

// setUp returns a certifier for validators of powers 4, 2, 2 and 1, and its first block.
func setUp(t testing.TB) (*Certifier, Block) {
	db, err := store.Open(t.TempDir(), store.Identity{ChainID: "test", InitialHeight: 1}, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	var vals []*types.Validator
	for i, power := range []int64{4, 2, 2, 1} {
		vals = append(vals, types.NewValidator(key(i).PubKey(), power))
	}
	set := ledger.NewSet(types.NewValidatorSet(vals), 0)
	c := New(Config{ChainID: "test", Store: db, Logger: slog.New(slog.DiscardHandler), Certified: func(int64) {}}, 0)
	c.Expect(set)
	return c, Block{ID: blockID(1), Header: &types.Header{Height: 1}, Validators: set}
}

func TestQuorumIsMoreThanTwoThirdsOfThePower(t *testing.T) {
	c, block := setUp(t)
	require.NoError(t, c.receive("", precommit(t, 0, nil)), "a precommit may come before its block")
	c.Add(block)
	require.NoError(t, c.receive("", precommit(t, 1, nil)))
	for name, packet := range map[string]consensus.Packet{
		"repeat":    precommit(t, 1, func(v *cmtproto.Vote) { v.Timestamp = time.Unix(2, 0) }),
		"stranger":  precommit(t, 9, nil),
		"forged":    precommit(t, 9, func(v *cmtproto.Vote) { v.ValidatorAddress = key(2).PubKey().Address() }),
		"prevote":   precommit(t, 2, func(v *cmtproto.Vote) { v.Type = cmtproto.PrevoteType }),
		"round":     precommit(t, 2, func(v *cmtproto.Vote) { v.Round = 1 }),
		"nil":       precommit(t, 2, func(v *cmtproto.Vote) { v.BlockID = cmtproto.BlockID{} }),
		"far ahead": precommit(t, 2, func(v *cmtproto.Vote) { v.Height = maxAhead + 1 }),
		"oversized": {Head: precommit(t, 2, nil).Head, Body: make([]byte, maxPacketBytes)},
		"junk":      {Head: []byte{0xFF}},
	} {
		require.Error(t, c.receive("", packet), name)
	}
	require.Zero(t, c.height, "exactly two thirds is no quorum")

	require.NoError(t, c.receive("", precommit(t, 3, nil)))
	certificate, err := c.Store.Certificate(1)
	require.NoError(t, err)
	require.NoError(t, block.Validators.VerifyCommit("test", block.ID, 1, certificate))

	for height := range int64(maxBehind) {
		c.Skip(0, &types.Commit{Height: height + 2})
	}
	require.Empty(t, c.ballots)
}

// The network passes on only what is accepted, and the nodes behind this one may need what it does not.
func TestAPrecommitIsAcceptedThoughThisNodeNeedsItNoMore(t *testing.T) {
	c, block := setUp(t)
	c.Add(block)
	for signer := range 4 {
		require.NoError(t, c.receive("", precommit(t, signer, nil)), "the last comes after the certificate")
		require.NoError(t, c.receive("", precommit(t, signer, nil)), "gossip may come after a resend")
	}
	certificate, err := c.Store.Certificate(1)
	require.NoError(t, err)

	synced, _ := setUp(t)
	synced.Skip(0, certificate)
	require.NoError(t, synced.receive("", precommit(t, 0, nil)))
	require.ErrorIs(t, synced.receive("", precommit(t, 0, func(v *cmtproto.Vote) { v.Timestamp = time.Unix(2, 0) })), errNotNeeded)
	forged := precommit(t, 9, func(v *cmtproto.Vote) { v.ValidatorAddress = key(1).PubKey().Address() })
	require.True(t, invalid.Is(synced.receive("", forged)))
	require.True(t, invalid.IsUnchecked(synced.receive("", precommit(t, 9, nil))), "its signer may have joined since")
	require.True(t, invalid.IsUnchecked(synced.receive("", precommit(t, 0, func(v *cmtproto.Vote) { v.Height = 2 * maxAhead }))))
}

// Anybody can change what the signature does not cover, and send that copy ahead of the gossip.
func TestAnAlteredCopyDoesNotStopAPrecommit(t *testing.T) {
	c, _ := setUp(t)
	altered := precommit(t, 0, func(v *cmtproto.Vote) { v.ValidatorIndex = 7 })
	altered.Body = []byte("junk")
	require.NoError(t, c.receive("", altered))
	require.NoError(t, c.receive("", precommit(t, 0, nil)))

	var vote cmtproto.Vote
	require.NoError(t, vote.Unmarshal(altered.Head))
	vote.Timestamp = time.Unix(2, 0)
	forged, err := vote.Marshal()
	require.NoError(t, err)
	require.Error(t, c.receive("", consensus.Packet{Head: forged}), "the next node would blame this one")
}

func TestOnlyAThirdOfThePowerCanStopANode(t *testing.T) {
	c, block := setUp(t)
	c.Add(block)
	other := func(fill byte) func(*cmtproto.Vote) {
		id := blockID(fill)
		return func(v *cmtproto.Vote) { v.BlockID = id.ToProto() }
	}
	require.NoError(t, c.receive("", precommit(t, 1, other(2))))
	require.Empty(t, c.failed)
	require.NoError(t, c.receive("", precommit(t, 3, other(3))))
	require.Len(t, c.failed, 1)
	require.Equal(t, &ledger.Divergence{Height: 1, Field: "block_id", Ours: block.ID.String(), Theirs: blockID(2).String()}, <-c.failed)
}

func TestSignerWithAnOldStateDoesNotContradictItself(t *testing.T) {
	for name, test := range map[string]struct {
		undone  int64
		round   int32
		held    byte
		refusal string
	}{
		"a peer holds another":  {held: 2, refusal: "a peer holds"},
		"a peer holds the same": {held: 1},
		"rolled back":           {undone: 1, refusal: "a rollback"},
		"in a later round":      {undone: 1, round: 1},
	} {
		t.Run(name, func(t *testing.T) {
			c, block := setUp(t)
			c.Signer, c.Undone = privval.NewFilePV(key(3), "", filepath.Join(t.TempDir(), "state")), test.undone
			if id := blockID(test.held); test.held != 0 {
				require.NoError(t, c.receive("", precommit(t, 3, func(v *cmtproto.Vote) { v.BlockID = id.ToProto() })))
			}
			var vote cmtproto.Vote
			require.NoError(t, vote.Unmarshal(precommit(t, 3, func(v *cmtproto.Vote) { v.Round = test.round }).Head))
			if err := c.sign(&vote, block.ID); test.refusal == "" {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, test.refusal)
				require.Zero(t, c.Signer.LastSignState.Height)
			}
		})
	}
}

// A packet is kept only if it is a validator's own precommit, and its header can be compared with ours.
func FuzzPrecommit(f *testing.F) {
	c, block := setUp(f)
	c.Evidence = func([]byte) error { return errors.New("no evidence") }
	header, err := block.Header.ToProto().Marshal()
	require.NoError(f, err)
	f.Add(precommit(f, 0, nil).Head, header)
	f.Add(precommit(f, 1, func(v *cmtproto.Vote) { v.BlockID.Hash = blockID(2).Hash }).Head, header)
	f.Add(precommit(f, 9, nil).Head, []byte{})
	f.Add(evidenceHead, []byte{1})
	f.Fuzz(func(t *testing.T, head, body []byte) {
		clear(c.ballots)
		if c.receive("", consensus.Packet{Head: head, Body: body}) != nil {
			require.Empty(t, c.ballots)
			return
		}
		require.LessOrEqual(t, len(head)+len(body), maxPacketBytes)
		require.Len(t, c.ballots, 1)
		for height, ballots := range c.ballots {
			for address, b := range ballots {
				_, v := block.Validators.GetByAddress([]byte(address))
				vote := &cmtproto.Vote{Type: cmtproto.PrecommitType, Height: height, BlockID: b.id.ToProto(), Timestamp: b.sig.Timestamp}
				require.True(t, v.PubKey.VerifySignature(types.VoteSignBytes("test", vote), b.sig.Signature))
			}
			require.ErrorAs(t, rival(block, ballots), new(*ledger.Divergence))
		}
	})
}
