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
		Events:    convert(r.Events, event),
	}
}

func event(e abcitypes.Event) *lifefinv1.Event {
	return &lifefinv1.Event{Type: text(e.Type), Attributes: convert(e.Attributes, attribute)}
}

func attribute(a abcitypes.EventAttribute) *lifefinv1.EventAttribute {
	return &lifefinv1.EventAttribute{Key: text(a.Key), Value: text(a.Value), Index: a.Index}
}

func convert[From, To any](list []From, one func(From) To) []To {
	out := make([]To, len(list))
	for i := range list {
		out[i] = one(list[i])
	}
	return out
}
