package evidence

import (
	"cmp"
	"fmt"
	"slices"
)

const (
	// maxPerValidator and maxPending bound the pool.
	maxPerValidator = 4
	maxPending      = 2048
	// carryAgain is how many blocks after carrying a proof a validator does so again, since the cutter
	// forgets what it has no room for.
	carryAgain = 32
)

// Pool holds verified proofs, one for each offence. It is not safe for concurrent use.
type Pool struct {
	// entries are sorted by height, and then by validator.
	entries []entry
}

type entry struct {
	*Proof
	// due is the height from which it is to be carried.
	due int64
}

func (p *Pool) find(offence Offence) (int, bool) {
	return slices.BinarySearchFunc(p.entries, offence, func(e entry, o Offence) int {
		have := e.Offence()
		return cmp.Or(cmp.Compare(have.Height, o.Height), cmp.Compare(have.Validator, o.Validator))
	})
}

// Has reports whether the pool holds a proof of the offence.
func (p *Pool) Has(offence Offence) bool {
	_, ok := p.find(offence)
	return ok
}

// Add takes a proof. Where there is no room the earlier offence wins, so all nodes come to hold the same
// ones, and a liar cannot escape by filling each node's pool with different offences.
func (p *Pool) Add(proof *Proof) error {
	offence := proof.Offence()
	at, known := p.find(offence)
	if known {
		return nil
	}
	count, latest := 0, -1
	for i, e := range p.entries {
		if string(e.VoteA.ValidatorAddress) == offence.Validator {
			count, latest = count+1, i
		}
	}
	full := count == maxPerValidator
	if !full && len(p.entries) == maxPending {
		full, count, latest = true, maxPending, maxPending-1
	}
	if full {
		if latest < at {
			return fmt.Errorf("%d earlier offences are waiting for a block: send it again later", count)
		}
		p.entries = slices.Delete(p.entries, latest, latest+1)
	}
	p.entries = slices.Insert(p.entries, at, entry{Proof: proof})
	return nil
}

// Remove forgets the proofs for which gone is true.
func (p *Pool) Remove(gone func(*Proof) bool) {
	p.entries = slices.DeleteFunc(p.entries, func(e entry) bool { return gone(e.Proof) })
}

// All returns the proofs, earliest offence first.
func (p *Pool) All() []*Proof {
	proofs := make([]*Proof, len(p.entries))
	for i, e := range p.entries {
		proofs[i] = e.Proof
	}
	return proofs
}

// Due reports whether [Pool.Carry] would offer anything at that height.
func (p *Pool) Due(height int64) bool {
	return slices.ContainsFunc(p.entries, func(e entry) bool { return e.due <= height })
}

// Carry hands out the proofs that are due at that height, for as long as take accepts them.
func (p *Pool) Carry(height int64, take func(*Proof) bool) {
	for i := range p.entries {
		if e := &p.entries[i]; e.due <= height {
			if !take(e.Proof) {
				return
			}
			e.due = height + carryAgain
		}
	}
}

// Requeue makes every proof due, for a new epoch.
func (p *Pool) Requeue() {
	for i := range p.entries {
		p.entries[i].due = 0
	}
}
