package rpc

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// txsField is the number of SubmitTxsRequest.txs.
const txsField = 1

// batchCodec stops decoding a batch at the first transaction past the limit, which is enough to
// refuse it. Millions of empty ones would otherwise take many times the request's size in memory.
type batchCodec struct{ encoding.CodecV2 }

func (c batchCodec) Unmarshal(data mem.BufferSlice, v any) error {
	batch, ok := v.(*lifefinv1.SubmitTxsRequest)
	if !ok {
		return c.CodecV2.Unmarshal(data, v)
	}
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	return proto.Unmarshal(truncateBatch(buffer.ReadOnlyData()), batch)
}

func truncateBatch(wire []byte) []byte {
	end := 0
	for txs := 0; txs <= maxBatchTxs; {
		field, kind, n := protowire.ConsumeField(wire[end:])
		if n < 0 {
			return wire // its end, or damage that decoding reports
		}
		if field == txsField && kind == protowire.BytesType {
			txs++
		}
		end += n
	}
	return wire[:end]
}
