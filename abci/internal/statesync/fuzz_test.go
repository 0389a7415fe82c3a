package statesync

import (
	"bytes"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/internal/base/rules"
)

func TestALightBlockOfEmptyValidatorsIsRefusedUndecoded(t *testing.T) {
	data, err := (&pb.Attestation{Signatures: [][]byte{bytes.Repeat([]byte{1<<3 | 2, 0}, smallItem/4)}}).Marshal()
	require.NoError(t, err)
	_, err = new(syncer).lightBlock(1, nil).check(data)
	require.ErrorContains(t, err, "entries")
}

// FuzzItems reads the same bytes as each kind of item that a peer may send.
func FuzzItems(f *testing.F) {
	key := ed25519.GenPrivKeyFromSecret([]byte("fuzz"))
	set := types.NewValidatorSet([]*types.Validator{types.NewValidator(key.PubKey(), 10)})
	vals, err := set.ToProto()
	require.NoError(f, err)
	add := func(m exchange.Message) {
		data, err := m.Marshal()
		require.NoError(f, err)
		f.Add(data)
	}
	header, commit := &cmtproto.Header{ChainID: "c", Height: 1, ProposerAddress: key.PubKey().Address()}, &cmtproto.Commit{}
	header.Version.Block = 11
	add(vals)
	add(&cmtproto.LightBlock{ValidatorSet: vals})
	add(&cmtproto.LightBlock{ValidatorSet: vals, SignedHeader: &cmtproto.SignedHeader{Header: header, Commit: commit}})
	add(&pb.Attestation{Summary: []byte("s"), Signatures: [][]byte{append(key.PubKey().Address(), make([]byte, 64)...)}})
	offers, err := encodeList([]*abcitypes.Snapshot{{Height: 5, Chunks: 2, Hash: []byte("h")}})
	require.NoError(f, err)
	f.Add(offers)
	vals.Validators[0].VotingPower = 1 << 62
	add(vals)

	s := &syncer{Config: Config{Chain: Chain{ID: "c"}}}
	f.Fuzz(func(t *testing.T, data []byte) {
		if offers, err := decodeOffers(data); err == nil {
			require.LessOrEqual(t, len(offers), maxSnapshots)
		}
		var vals cmtproto.ValidatorSet
		if vals.Unmarshal(data) == nil {
			if set, err := decodeValidators(&vals); err == nil {
				require.Len(t, set.Hash(), 32)
				require.LessOrEqual(t, set.TotalVotingPower(), types.MaxTotalVotingPower)
			}
		}
		_, err := s.lightBlock(1, nil).check(data)
		require.Error(t, err, "no seed has a signature")
		var message pb.Attestation
		if message.Unmarshal(data) == nil {
			a := newAttestation(s.Chain, 1, message.Summary, rules.Founding(rules.Settings{}), ledger.NewSet(set, 0))
			require.Equal(t, len(message.Signatures) > 0, a.add(message.Signatures) != nil)
			require.False(t, a.sufficient())
		}
	})
}
