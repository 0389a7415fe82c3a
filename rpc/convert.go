package rpc

import (
	"encoding/hex"
	"strings"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/internal/plainjson"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// upperHex runs for every transaction, so it avoids fmt and allocates once.
func upperHex(b []byte) string {
	return string(plainjson.AppendUpperHex(make([]byte, 0, 2*len(mempool.Hash{})), b))
}

func hashHex(hash mempool.Hash) string { return upperHex(hash[:]) }

// hashesHex cuts all the strings from one.
func hashesHex(n int, hash func(i int) mempool.Hash) []string {
	const digits = 2 * len(mempool.Hash{})
	hex := make([]byte, 0, digits*n)
	for i := range n {
		h := hash(i)
		hex = plainjson.AppendUpperHex(hex, h[:])
	}
	all, each := string(hex), make([]string, n)
	for i := range each {
		each[i] = all[i*digits:][:digits]
	}
	return each
}

func decodeHex(s string) ([]byte, error) {
	return hex.DecodeString(strings.TrimPrefix(strings.ToLower(s), "0x"))
}

func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func txResult(r *abcitypes.ExecTxResult) *lifefinv1.TxResult {
	if r == nil {
		return nil
	}
	return &lifefinv1.TxResult{
		Code:      r.Code,
		Codespace: text(r.Codespace),
		Log:       text(r.Log),
		Info:      text(r.Info),
		Data:      r.Data,
		GasWanted: r.GasWanted,
		GasUsed:   r.GasUsed,
		Events:    events(r.Events),
	}
}

func events(in []abcitypes.Event) []*lifefinv1.Event {
	out := make([]*lifefinv1.Event, len(in))
	for i, event := range in {
		attributes := make([]*lifefinv1.EventAttribute, len(event.Attributes))
		for j, a := range event.Attributes {
			attributes[j] = &lifefinv1.EventAttribute{Key: text(a.Key), Value: text(a.Value), Index: a.Index}
		}
		out[i] = &lifefinv1.Event{Type: text(event.Type), Attributes: attributes}
	}
	return out
}
