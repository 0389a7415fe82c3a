package cut

import (
	"math"
	"math/bits"
)

// Limits are an epoch's bounds on a batch and on each author's waiting transactions.
type Limits struct {
	// BlockBytes is the room for transactions in a block, and BlockGas its max_gas, or -1.
	BlockBytes, BlockGas int64
	CreditBytes          int64
	// CreditBlocks is the credit of gas, as a multiple of BlockGas.
	CreditBlocks int64
	// EvidenceBytes is evidence.max_bytes. Evidence takes its room from the transactions.
	EvidenceBytes int64
}

// Charge is an amount of credit.
type Charge struct{ Bytes, Gas int64 }

// Credit is what each author has when none of its transactions waits.
func (l Limits) Credit() Charge {
	if l.BlockGas < 0 || l.BlockGas > math.MaxInt64/l.CreditBlocks {
		return Charge{l.CreditBytes, math.MaxInt64}
	}
	return Charge{l.CreditBytes, l.BlockGas * l.CreditBlocks}
}

// Gas is the part of a transaction's gas that counts: none, if blocks have no limit.
func (l Limits) Gas(declared int64) int64 {
	if l.BlockGas < 0 {
		return 0
	}
	return declared
}

// Charge is what a payload, of that encoded size, costs until its last transaction is cut. The whole
// encoding counts, because any one transaction keeps all of it in memory.
func (l Limits) Charge(p Payload, size int) Charge {
	charge := Charge{Bytes: int64(size + TxCharge*len(p.Txs))}
	for _, tx := range p.Txs {
		charge.Gas += min(l.Gas(tx.Gas), math.MaxInt64-charge.Gas)
	}
	return charge
}

// MaxTxBytes is the largest transaction that fits a payload of that size, the credit and a block.
func (l Limits) MaxTxBytes(payloadBytes int) int {
	inBlock := l.BlockBytes - (BlockBytes(int(l.BlockBytes)) - l.BlockBytes)
	inPayload := min(int64(payloadBytes), l.CreditBytes-TxCharge) - HeaderBytes - FrameBytes
	return int(max(0, min(inBlock, inPayload)))
}

// Covers reports whether c is at least other.
func (c Charge) Covers(other Charge) bool { return c.Bytes >= other.Bytes && c.Gas >= other.Gas }

// Plus returns the sum.
func (c Charge) Plus(other Charge) Charge { return Charge{c.Bytes + other.Bytes, c.Gas + other.Gas} }

// Minus returns the difference.
func (c Charge) Minus(other Charge) Charge { return Charge{c.Bytes - other.Bytes, c.Gas - other.Gas} }

// BlockBytes is what a transaction of that length takes in a block, with its protobuf tag and length.
func BlockBytes(length int) int64 { return int64(1 + (bits.Len(uint(length)|1)+6)/7 + length) }
