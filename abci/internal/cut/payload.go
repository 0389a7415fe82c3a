// Package cut turns an epoch's commits into batches of transactions, one for each height. It is a pure
// state machine: it reads nothing from the app, the disk or the clock, so anyone can replay it.
package cut

import (
	"encoding/binary"
	"errors"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/varint"
)

const (
	payloadVersion = 1

	// MaxTxs bounds the transactions of a payload and of a batch.
	MaxTxs = 1 << 15
	// MaxOpenPayloads bounds how far an author's sequence numbers may run ahead of the batches.
	MaxOpenPayloads = 1024

	// HeaderBytes bounds what a payload adds to its transactions once.
	HeaderBytes = 1 + 2*binary.MaxVarintLen64 + 1 + binary.MaxVarintLen32
	// FrameBytes bounds what it adds to each.
	FrameBytes = binary.MaxVarintLen64 + binary.MaxVarintLen32
	// TxCharge is charged to an author's credit for each transaction, besides its bytes, because the
	// bookkeeping for tiny ones would otherwise outweigh the credit.
	TxCharge = 64
)

// Tx is a transaction with the gas that its author declares.
type Tx struct {
	Data []byte
	Gas  int64
}

// Payload is what a validator puts in a vertex.
type Payload struct {
	// Report is a height that the author has executed and holds a certificate for.
	Report int64
	// Seq counts the author's payloads with transactions in this epoch from 1, and is 0 without any.
	Seq uint64
	Txs []Tx
	// Evidence holds encoded proofs that the author has verified. Its vote on the rules goes last, since the
	// first release passes over a proof that it cannot read.
	Evidence [][]byte
}

// Vote returns the author's vote on the rules, or nil.
func (p Payload) Vote() []byte {
	if last := len(p.Evidence) - 1; last >= 0 && rules.IsVote(p.Evidence[last]) {
		return p.Evidence[last]
	}
	return nil
}

// Encode returns the version byte, Report, Seq, the number of proofs, each one's length and bytes, the
// number of transactions, and each one's gas, length and bytes. Numbers are uvarints.
func (p Payload) Encode() []byte {
	size := HeaderBytes
	for _, tx := range p.Txs {
		size += FrameBytes + len(tx.Data)
	}
	out := append(make([]byte, 0, size), payloadVersion)
	for _, v := range []uint64{uint64(p.Report), p.Seq, uint64(len(p.Evidence))} {
		out = binary.AppendUvarint(out, v)
	}
	for _, proof := range p.Evidence {
		out = append(binary.AppendUvarint(out, uint64(len(proof))), proof...)
	}
	out = binary.AppendUvarint(out, uint64(len(p.Txs)))
	for _, tx := range p.Txs {
		out = binary.AppendUvarint(out, uint64(tx.Gas))
		out = binary.AppendUvarint(out, uint64(len(tx.Data)))
		out = append(out, tx.Data...)
	}
	return out
}

var errMalformed = errors.New("malformed payload")

// Decode parses a payload, which may come from a liar. The transactions and proofs point into data.
func Decode(data []byte) (Payload, error) {
	if len(data) == 0 || data[0] != payloadVersion {
		return Payload{}, errMalformed
	}
	r := varint.Reader{Rest: data[1:]}
	p := Payload{Report: r.Number(), Seq: uint64(r.Number())}
	proofs := r.Number()
	if proofs > MaxEvidence {
		return Payload{}, errMalformed
	}
	for range proofs {
		p.Evidence = append(p.Evidence, r.Bytes())
	}
	count := r.Number()
	// A transaction takes at least three bytes, so the count cannot make a small payload costly.
	if r.Failed || count > MaxTxs || count > int64(len(r.Rest)/3) || (count == 0) != (p.Seq == 0) {
		return Payload{}, errMalformed
	}
	if count > 0 {
		p.Txs = make([]Tx, count)
	}
	for i := range p.Txs {
		p.Txs[i] = Tx{Gas: r.Number(), Data: r.Bytes()}
		if len(p.Txs[i].Data) == 0 {
			return Payload{}, errMalformed
		}
	}
	if r.Failed || len(r.Rest) > 0 {
		return Payload{}, errMalformed
	}
	return p, nil
}
