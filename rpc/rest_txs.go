package rpc

import (
	"encoding/base64"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/internal/plainjson"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// Submissions have JSON of their own, which FuzzREST holds to protojson's meaning.

// scanSubmission fills an empty request, if it is a plain one for transactions.
func scanSubmission(data []byte, request proto.Message) bool {
	switch r := request.(type) {
	case *lifefinv1.SubmitTxRequest:
		txs, wait, ok := scanTxs(data, "tx")
		if ok {
			r.Tx, r.Wait = txs[0], wait
		}
		return ok
	case *lifefinv1.SubmitTxsRequest:
		txs, wait, ok := scanTxs(data, "txs")
		if ok {
			r.Txs, r.Wait = txs, wait
		}
		return ok
	}
	return false
}

func scanTxs(data []byte, field string) (txs [][]byte, wait, ok bool) {
	s, sawWait := plainjson.NewScanner(data), false
	one := func() bool {
		tx, ok := s.Base64()
		txs = append(txs, tx)
		return ok
	}
	ok = s.Object(func(key []byte) bool {
		switch {
		case string(key) == "wait" && !sawWait:
			sawWait, wait = true, s.Take("true")
			return wait || s.Take("false")
		case string(key) != field || txs != nil:
			return false
		case field == "tx":
			return one()
		}
		return s.Array(one)
	})
	return txs, wait, ok && txs != nil && s.Done()
}

func encodeBatch(batch *lifefinv1.SubmitTxsResponse) []byte {
	size := 32
	for _, status := range batch.Results {
		if size += 180; status.Error != nil {
			size += 140 + len(status.Error.Message)
		}
	}
	out := append(make([]byte, 0, size), `{"results":[`...)
	for i, status := range batch.Results {
		out = appendStatus(plainjson.AppendComma(out, i), status)
	}
	return append(out, "]}"...)
}

func appendStatus(out []byte, s *lifefinv1.TxStatus) []byte {
	out = plainjson.AppendString(append(out, `{"hash":`...), s.Hash)
	out = plainjson.AppendString(append(out, `,"status":`...), s.Status)
	out = plainjson.AppendInt64(append(out, `,"height":`...), s.Height)
	out = strconv.AppendUint(append(out, `,"index":`...), uint64(s.Index), 10)
	out = appendResult(append(out, `,"result":`...), s.Result)
	out = plainjson.AppendString(append(out, `,"reason":`...), s.Reason)
	out = plainjson.AppendString(append(out, `,"replaced_by":`...), s.ReplacedBy)
	if s.Error != nil {
		out = appendError(append(out, `,"error":`...), s.Error)
	}
	return append(out, '}')
}

func appendResult(out []byte, r *lifefinv1.TxResult) []byte {
	if r == nil {
		return append(out, "null"...)
	}
	out = appendVerdict(out, r.Code, r.Codespace, r.Log)
	out = plainjson.AppendString(append(out, `,"info":`...), r.Info)
	out = base64.StdEncoding.AppendEncode(append(out, `,"data":"`...), r.Data)
	out = plainjson.AppendInt64(append(out, `","gas_wanted":`...), r.GasWanted)
	out = plainjson.AppendInt64(append(out, `,"gas_used":`...), r.GasUsed)
	out = append(out, `,"events":[`...)
	for i, event := range r.Events {
		out = plainjson.AppendEvent(plainjson.AppendComma(out, i), event.Type, len(event.Attributes), func(j int) (string, string, bool) {
			a := event.Attributes[j]
			return a.Key, a.Value, a.Index
		})
	}
	return append(out, "]}"...)
}

// appendVerdict opens an object with the fields that a result and a rejection share.
func appendVerdict(out []byte, code uint32, codespace, log string) []byte {
	out = strconv.AppendUint(append(out, `{"code":`...), uint64(code), 10)
	out = plainjson.AppendString(append(out, `,"codespace":`...), codespace)
	return plainjson.AppendString(append(out, `,"log":`...), log)
}

func appendError(out []byte, e *lifefinv1.Error) []byte {
	out = strconv.AppendInt(append(out, `{"code":`...), int64(e.Code), 10)
	out = plainjson.AppendString(append(out, `,"reason":`...), e.Reason)
	out = plainjson.AppendString(append(out, `,"message":`...), e.Message)
	out = plainjson.AppendString(append(out, `,"hash":`...), e.Hash)
	if r := e.Rejection; r != nil {
		out = append(appendVerdict(append(out, `,"rejection":`...), r.Code, r.Codespace, r.Log), '}')
	}
	return append(out, '}')
}
