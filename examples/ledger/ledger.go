package main

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/lifefin/lifefin/consensus"
)

const (
	validators     = 4
	openingBalance = 100
	transferBytes  = 8
)

// A transfer pays from the account of the validator that proposes it. It needs no signature of its
// own, as the engine has checked the vertex's. A payload is any number of transfers, end to end.
type transfer struct{ to, amount uint32 }

func (t transfer) appendTo(payload []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(payload, t.to), t.amount)
}

// ledger is the state machine: an account for each validator.
type ledger struct {
	balances      [validators]uint32
	paid, refused int
	// history covers every transfer in its order, so equal ledgers have had the same past.
	history [sha256.Size]byte
}

func newLedger() (l ledger) {
	for i := range l.balances {
		l.balances[i] = openingBalance
	}
	return l
}

// apply must depend on nothing but the commit. A lying validator can have any bytes ordered, so
// what is invalid is skipped, in the same way by everyone, and is never an error.
func (l *ledger) apply(commit consensus.Commit) {
	for _, vertex := range commit.Vertices {
		for rest := vertex.Payload; len(rest) >= transferBytes; rest = rest[transferBytes:] {
			l.pay(vertex.Author, transfer{binary.BigEndian.Uint32(rest), binary.BigEndian.Uint32(rest[4:])})
		}
	}
}

func (l *ledger) pay(from int, t transfer) {
	l.history = sha256.Sum256(t.appendTo(append(l.history[:], byte(from))))
	if t.to >= validators || t.amount > l.balances[from] {
		l.refused++
		return
	}
	l.balances[from] -= t.amount
	l.balances[t.to] += t.amount
	l.paid++
}
