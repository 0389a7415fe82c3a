package wire

import (
	"crypto/sha256"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

// Step is the kind of one message of the agreement (FIN).
type Step uint8

// The steps, with the fields of [Item] that each uses. Their numbers are signed and stored.
const (
	PoSTEcho  Step = iota + 1 // Subject
	PoSTReady                 // Subject
	SetSend                   // Set
	SetEcho                   // Subject, Set
	SetReady                  // Subject, Set
	SetAck                    // Subject
	Elect                     // Iteration, Share
	First                     // Iteration, Values
	Decide                    // Iteration, Values
	Estimate                  // Iteration, Round, Values
	Suggest                   // Iteration, Round, Values
	Aux                       // Iteration, Round, Values
	Conf                      // Iteration, Round, Values (one or both)
	CoinShare                 // Iteration, Round, Share
)

// Values is a set of binary values.
type Values uint8

// The non-empty sets of binary values.
const (
	Zero Values = 1
	One  Values = 2
	Both Values = Zero | One
)

// Item is one message of the agreement. Iterations and rounds count from 1.
type Item struct {
	Step             Step
	Subject          int
	Iteration, Round uint32
	Values           Values
	Set              committee.Set
	Share            []byte
}

// Ballot is a batch of one validator's items under one signature.
type Ballot struct {
	View  uint32
	Items []Item
	Signature
}

func (b *Ballot) claim() Claim {
	var c canonical
	for _, it := range b.Items {
		c = c.number(uint64(it.Step)).number(uint64(it.Subject)).number(uint64(it.Iteration))
		c = c.number(uint64(it.Round)).number(uint64(it.Values)).bytes(it.Set.Bytes()).bytes(it.Share)
	}
	return Claim{Kind: ballotKind, View: b.View, Ref: Ref{Digest: sha256.Sum256(c)}}
}

// CoinTag is what a coin is tossed on. Round 0 is the iteration's election.
func (d Domain) CoinTag(view, iteration, round uint32) []byte {
	return canonical("lifefin coin").bytes(d[:]).number(uint64(view)).number(uint64(iteration)).number(uint64(round))
}
