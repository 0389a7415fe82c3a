package app

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"unsafe"

	"github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/encoding/protowire"
)

// Field numbers of the ABCI's messages.
const (
	responseFinalize              = 21
	finalizeResults, resultEvents = 2, 7
	eventType, eventAttributes    = 1, 2
	attributeKey, attributeValue  = 1, 2
)

// readResponse also returns the encoding of a response to FinalizeBlock, which must not be changed.
func readResponse(r *bufio.Reader, response *types.Response) (finalized []byte, err error) {
	length, err := binary.ReadUvarint(r)
	if err != nil {
		return nil, err
	}
	if length > math.MaxInt32 {
		return nil, fmt.Errorf("a response of %d bytes is too large", length)
	}
	if raw, err := r.Peek(int(length)); err == nil && finalizeBody(raw) == nil {
		_, _ = r.Discard(len(raw))
		return nil, response.Unmarshal(raw)
	}
	raw := make([]byte, length)
	if _, err := io.ReadFull(r, raw); err != nil {
		return nil, err
	}
	if finalized = finalizeBody(raw); finalized == nil {
		return nil, response.Unmarshal(raw)
	}
	res := new(types.ResponseFinalizeBlock)
	response.Value = &types.Response_FinalizeBlock{FinalizeBlock: res}
	return finalized, new(resultDecoder).block(finalized, res)
}

func finalizeBody(raw []byte) []byte {
	if field, body, n := nextField(raw); field == responseFinalize && n == len(raw) {
		return body
	}
	return nil
}

// nextField returns the length of the field that b starts with, and its number and body if it has one.
// A malformed field takes all of b, for the generated decoder to refuse.
func nextField(b []byte) (field protowire.Number, body []byte, length int) {
	field, kind, tag := protowire.ConsumeTag(b)
	n := -1
	if tag > 0 && kind == protowire.BytesType {
		body, n = protowire.ConsumeBytes(b[tag:])
	} else if tag > 0 && kind == protowire.VarintType {
		_, n = protowire.ConsumeVarint(b[tag:])
		field = 0
	}
	if n < 0 {
		return 0, nil, len(b)
	}
	return field, body, tag + n
}

// resultDecoder decodes events, which are most of a block's results, with few allocations: their
// strings point into the encoding. Every other field is left to the generated decoders.
type resultDecoder struct {
	results    []types.ExecTxResult
	events     []types.Event
	attributes []types.EventAttribute
}

// grow appends a zero value to a list that lies in a slab, at its end, unless the slab is full.
func grow[T any](list []T, slab *[]T) []T {
	if len(*slab) == cap(*slab) {
		*slab = append(make([]T, 0, max(16, 2*len(list), min(2*cap(*slab), 1024))), list...)
	}
	*slab = (*slab)[:len(*slab)+1]
	return (*slab)[len(*slab)-len(list)-1 : len(*slab) : len(*slab)]
}

func alias(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func (d *resultDecoder) block(b []byte, res *types.ResponseFinalizeBlock) (err error) {
	for len(b) > 0 && err == nil {
		field, body, n := nextField(b)
		if field == finalizeResults {
			result := &grow(nil, &d.results)[0]
			res.TxResults, err = append(res.TxResults, result), d.result(body, result)
		} else {
			err = res.Unmarshal(b[:n])
		}
		b = b[n:]
	}
	return err
}

func (d *resultDecoder) result(b []byte, result *types.ExecTxResult) (err error) {
	for len(b) > 0 && err == nil {
		field, body, n := nextField(b)
		if field == resultEvents {
			result.Events = grow(result.Events, &d.events)
			err = d.event(body, &result.Events[len(result.Events)-1])
		} else {
			err = result.Unmarshal(b[:n])
		}
		b = b[n:]
	}
	return err
}

func (d *resultDecoder) event(b []byte, event *types.Event) (err error) {
	for len(b) > 0 && err == nil {
		field, body, n := nextField(b)
		switch field {
		case eventType:
			event.Type = alias(body)
		case eventAttributes:
			event.Attributes = grow(event.Attributes, &d.attributes)
			err = decodeAttribute(body, &event.Attributes[len(event.Attributes)-1])
		default:
			err = event.Unmarshal(b[:n])
		}
		b = b[n:]
	}
	return err
}

func decodeAttribute(b []byte, attribute *types.EventAttribute) (err error) {
	for len(b) > 0 && err == nil {
		field, body, n := nextField(b)
		switch field {
		case attributeKey:
			attribute.Key = alias(body)
		case attributeValue:
			attribute.Value = alias(body)
		default:
			err = attribute.Unmarshal(b[:n])
		}
		b = b[n:]
	}
	return err
}
