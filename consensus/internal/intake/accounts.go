package intake

import (
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// An account pays for undelivered vertices, waiting or in the DAG. Validator i has account i, for
// what it signs or cites, and account n+i, for the evidence that it offers. The last account is a
// decision's. A correct validator cites no more than its budget, so its first account always has
// room for its history, whatever liars do with theirs.
type account struct {
	used    int64
	pending queue
}

// maxPending limits an account's waiting vertices, however small, to bound the work on them. A
// longer history still arrives, from the bottom up, as the top makes way.
const maxPending = 2048

// queue is sorted by ref, so by round.
type queue []*entry

func (q queue) find(e *entry) int {
	i, _ := slices.BinarySearchFunc(q, e, func(a, b *entry) int { return a.Compare(b.Ref) })
	return i
}

func (q *queue) add(e *entry) { *q = slices.Insert(*q, q.find(e), e) }

func (q *queue) remove(e *entry) {
	i := q.find(e)
	*q = slices.Delete(*q, i, i+1)
}

// Held is the size of all undelivered vertices in memory.
func (in *Intake) Held() int64 {
	var held int64
	for _, a := range in.accounts {
		held += a.used
	}
	return held
}

func (in *Intake) fits(account int, size int64) bool {
	limit := in.cfg.Cap
	if account == len(in.accounts)-1 {
		// A decision's history fitted in all the other accounts of its countersigners.
		limit *= int64(account)
	}
	return in.accounts[account].used+size <= limit && len(in.accounts[account].pending) < maxPending
}

// findRoom picks who pays for v: its author, or else anyone whose history it is in. If they are
// all full, waiting vertices of higher rounds make way, since the DAG grows from below.
func (in *Intake) findRoom(v *wire.Vertex) (int, bool) {
	size := v.Size()
	if in.fits(v.Author, size) {
		return v.Author, true
	}
	sponsors := in.sponsors(v.Ref)
	for _, account := range sponsors {
		if in.fits(account, size) {
			return account, true
		}
	}
	for _, account := range sponsors {
		pending := &in.accounts[account].pending
		for len(*pending) > 0 && (*pending)[len(*pending)-1].Round > v.Round {
			if in.drop((*pending)[len(*pending)-1]); in.fits(account, size) {
				return account, true
			}
		}
	}
	return 0, false
}

// sponsors lists the accounts that ref may be charged to.
func (in *Intake) sponsors(ref wire.Ref) []int {
	var accounts []int
	listed := make([]bool, len(in.accounts))
	add := func(account int) {
		if !listed[account] {
			listed[account] = true
			accounts = append(accounts, account)
		}
	}
	seen := map[wire.Ref]bool{ref: true}
	for next := []wire.Ref{ref}; len(next) > 0; next = next[1:] {
		r := next[0]
		add(r.Author)
		for _, p := range in.pinned[r] {
			add(p.account)
		}
		for _, child := range in.round(r.Round).waiting[r] {
			if add(child.account); !seen[child.Ref] {
				seen[child.Ref] = true
				next = append(next, child.Ref)
			}
		}
	}
	return accounts
}
