package jsonrpc

import (
	"encoding/base64"
	"strconv"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/lifefin/lifefin/rpc/internal/plainjson"
)

// The broadcast routes have JSON of their own, which FuzzBroadcastJSON holds to the same bytes as CometBFT's.

// scanBroadcasts decodes a request or a batch of at most that many, if it holds only plain broadcasts.
func scanBroadcasts(body []byte, most int) (calls []broadcast, ok bool) {
	s := plainjson.NewScanner(body)
	one := func() bool {
		call, ok := scanBroadcast(&s)
		if ok = ok && len(calls) < most; ok {
			calls = append(calls, call)
		}
		return ok
	}
	if s.Next() == '[' {
		ok = s.Array(one)
	} else {
		ok = one()
	}
	return calls, ok && s.Done()
}

func scanBroadcast(s *plainjson.Scanner) (call broadcast, ok bool) {
	tx := func() (ok bool) {
		if call.tx == nil {
			call.tx, ok = s.Base64()
		}
		return ok
	}
	named := false
	ok = s.Object(func(key []byte) (ok bool) {
		switch string(key) {
		case "jsonrpc":
			_, ok = s.Text()
		case "id":
			if s.Next() == '"' {
				id, ok := s.Text()
				call.request.ID = rpctypes.JSONRPCStringID(id)
				return ok
			}
			id, ok := s.Int()
			call.request.ID = rpctypes.JSONRPCIntID(id)
			return ok
		case "method":
			method, _ := s.Text()
			call.commit, named = broadcastMethods[string(method)]
			return named
		case "params":
			if s.Next() == '[' {
				return s.Array(tx)
			}
			return s.Object(func(key []byte) bool { return string(key) == "tx" && tx() })
		}
		return ok
	})
	return call, ok && named && call.request.ID != nil && call.tx != nil
}

// appendAnswer encodes the response to a call.
func appendAnswer(out []byte, call *broadcast, r *receipt) []byte {
	out = append(out, `{"jsonrpc":"2.0","id":`...)
	switch id := call.request.ID.(type) {
	case rpctypes.JSONRPCIntID:
		out = strconv.AppendInt(out, int64(id), 10)
	case rpctypes.JSONRPCStringID:
		out = plainjson.AppendString(out, string(id))
	}
	switch {
	case r.err != nil:
		out = plainjson.AppendString(append(out, `,"error":{"code":-32603,"message":"Internal error","data":`...), r.err.Error())
	case call.commit:
		c := r.check
		out = appendResult(append(out, `,"result":{"check_tx":`...), &abcitypes.ExecTxResult{
			Code: c.Code, Data: c.Data, Log: c.Log, Info: c.Info, GasWanted: c.GasWanted, GasUsed: c.GasUsed, Events: c.Events, Codespace: c.Codespace,
		})
		out = appendResult(append(out, `,"tx_result":`...), r.result)
		out = appendHex(append(out, `,"hash":`...), r.hash[:])
		out = plainjson.AppendInt64(append(out, `,"height":`...), r.height)
	default:
		out = strconv.AppendUint(append(out, `,"result":{"code":`...), uint64(r.check.Code), 10)
		out = appendHex(append(out, `,"data":`...), r.check.Data)
		out = plainjson.AppendString(append(out, `,"log":`...), r.check.Log)
		out = plainjson.AppendString(append(out, `,"codespace":`...), r.check.Codespace)
		out = appendHex(append(out, `,"hash":`...), r.hash[:])
	}
	return append(out, "}}"...)
}

func appendResult(out []byte, r *abcitypes.ExecTxResult) []byte {
	out = strconv.AppendUint(append(out, `{"code":`...), uint64(r.Code), 10)
	if r.Data == nil {
		out = append(out, `,"data":null`...)
	} else {
		out = append(base64.StdEncoding.AppendEncode(append(out, `,"data":"`...), r.Data), '"')
	}
	out = plainjson.AppendString(append(out, `,"log":`...), r.Log)
	out = plainjson.AppendString(append(out, `,"info":`...), r.Info)
	out = plainjson.AppendInt64(append(out, `,"gas_wanted":`...), r.GasWanted)
	out = plainjson.AppendInt64(append(out, `,"gas_used":`...), r.GasUsed)
	out = append(out, `,"events":[`...)
	for i, event := range r.Events {
		out = appendEvent(plainjson.AppendComma(out, i), event)
	}
	return append(plainjson.AppendString(append(out, `],"codespace":`...), r.Codespace), '}')
}

func appendEvent(out []byte, event abcitypes.Event) []byte {
	out = append(plainjson.AppendString(append(out, `{"type":`...), event.Type), `,"attributes":[`...)
	for i, a := range event.Attributes {
		out = plainjson.AppendString(append(plainjson.AppendComma(out, i), `{"key":`...), a.Key)
		out = plainjson.AppendString(append(out, `,"value":`...), a.Value)
		out = append(strconv.AppendBool(append(out, `,"index":`...), a.Index), '}')
	}
	return append(out, "]}"...)
}

func appendHex(out, data []byte) []byte {
	return append(plainjson.AppendUpperHex(append(out, '"'), data), '"')
}
