// Package forward hands a node's transactions to a peer that is nearer to a validator, and takes those of its peers.
package forward

import (
	"encoding/binary"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/invalid"
	"github.com/lifefin/lifefin/internal/base/varint"
	"github.com/lifefin/lifefin/mempool/internal/pool"
)

const (
	// MaxTxs bounds a request's transactions, and also its questions.
	MaxTxs = 1024
	// BatchBytes bounds a request's transactions, unless it has only one.
	BatchBytes = 256 << 10
	// MaxReasonBytes bounds a verdict's reason.
	MaxReasonBytes = 256
	// SpareBytes bounds an answer, and what a request adds to its largest transaction.
	SpareBytes = 1 << 20
)

// A packet's Head is its kind. Its Body holds uvarints, and byte strings after their lengths.
const (
	kindAdvert byte = iota + 1
	kindRequest
	kindAnswer
)

// Advert tells a peer how near the sender is to a validator.
type Advert struct {
	// Session changes when the sender restarts, and so loses its pool.
	Session int64
	// Distance is 0 at a validator, and at least MaxDistance at a node that has no way to one.
	Distance int64
}

// Request hands over transactions, and asks after earlier ones.
type Request struct {
	ID int64
	// Session is the receiver's, and Height the last that the sender has executed.
	Session, Height int64
	Txs             [][]byte
	Questions       []pool.Hash
}

// Answer has a verdict on each of a request's transactions and questions that is not simply on its way.
type Answer struct {
	ID int64
	// Taken counts the first transactions, which were dealt with. The rest must be sent again.
	Taken int64
	// Height is the one from which the verdicts hold.
	Height   int64
	Verdicts []Verdict
}

// Outcome is why a peer does not hold a transaction.
type Outcome int64

// The outcomes.
const (
	Unknown Outcome = iota + 1
	Failed          // in a block, for the last time
	Dropped
)

// Verdict is what a peer says of a transaction.
type Verdict struct {
	Hash       pool.Hash
	Outcome    Outcome
	Reason     string
	ReplacedBy pool.Hash
}

// Message is an [*Advert], a [*Request] or an [*Answer].
type Message interface{ Packet() consensus.Packet }

// Packet encodes the advert.
func (a *Advert) Packet() consensus.Packet {
	return consensus.Packet{Head: []byte{kindAdvert}, Body: appendNumbers(nil, a.Session, a.Distance)}
}

// Packet encodes the request.
func (r *Request) Packet() consensus.Packet {
	body := appendNumbers(nil, r.ID, r.Session, r.Height, int64(len(r.Txs)), int64(len(r.Questions)))
	for _, tx := range r.Txs {
		body = appendBytes(body, tx)
	}
	for _, hash := range r.Questions {
		body = appendBytes(body, hash[:])
	}
	return consensus.Packet{Head: []byte{kindRequest}, Body: body}
}

// Packet encodes the answer.
func (a *Answer) Packet() consensus.Packet {
	body := appendNumbers(nil, a.ID, a.Taken, a.Height, int64(len(a.Verdicts)))
	for _, v := range a.Verdicts {
		body = appendNumbers(appendBytes(body, v.Hash[:]), int64(v.Outcome))
		body = appendBytes(appendBytes(body, []byte(v.Reason[:min(len(v.Reason), MaxReasonBytes)])), v.ReplacedBy[:])
	}
	return consensus.Packet{Head: []byte{kindAnswer}, Body: body}
}

func appendNumbers(to []byte, numbers ...int64) []byte {
	for _, n := range numbers {
		to = binary.AppendUvarint(to, uint64(n))
	}
	return to
}

func appendBytes(to, data []byte) []byte { return append(appendNumbers(to, int64(len(data))), data...) }

var errMalformed = invalid.Errorf("malformed forwarding packet")

// Decode parses a packet, which may come from a liar. The message keeps no reference to it.
func Decode(packet consensus.Packet) (Message, error) {
	if len(packet.Head) != 1 {
		return nil, errMalformed
	}
	var message Message
	r := &varint.Reader{Rest: packet.Body}
	switch packet.Head[0] {
	case kindAdvert:
		message = &Advert{Session: r.Number(), Distance: r.UpTo(MaxDistance)}
	case kindRequest:
		m := &Request{ID: r.Number(), Session: r.Number(), Height: r.Number()}
		m.Txs, m.Questions = make([][]byte, r.UpTo(MaxTxs)), make([]pool.Hash, r.UpTo(MaxTxs))
		for i := range m.Txs {
			m.Txs[i] = append([]byte(nil), r.Bytes()...)
		}
		for i := range m.Questions {
			m.Questions[i] = readHash(r)
		}
		message = m
	case kindAnswer:
		m := &Answer{ID: r.Number(), Taken: r.UpTo(MaxTxs), Height: r.Number()}
		m.Verdicts = make([]Verdict, r.UpTo(2*MaxTxs))
		for i := range m.Verdicts {
			m.Verdicts[i] = Verdict{
				Hash: readHash(r), Outcome: Outcome(r.UpTo(int64(Dropped))), Reason: string(r.Take(r.UpTo(MaxReasonBytes))), ReplacedBy: readHash(r),
			}
		}
		message = m
	}
	if message == nil || r.Failed || len(r.Rest) > 0 {
		return nil, errMalformed
	}
	return message, nil
}

func readHash(r *varint.Reader) (hash pool.Hash) {
	if copy(hash[:], r.Take(r.UpTo(int64(len(hash))))) != len(hash) {
		r.Failed = true
	}
	return hash
}
