package intake

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// An account pays for undelivered vertices, waiting or in the DAG. Validator i has account i, for
// what it signs or cites, and account n+i, for its PoST and the commits that it vouches for. The last
// account is a decision's. A correct validator cites no more than its budget, so its first account
// always has room for its history, whatever liars do with theirs.
type account struct {
	used    int64
	pending queue
	// restsUntil paces what is fetched for it.
	restsUntil time.Time
}

// maxPending limits an account's waiting vertices, however small, to bound the work on them. A
// longer history still arrives, from the bottom up, as the top makes way.
const maxPending = 4096

// senderBytes limits the senders' names that an account's waiting vertices keep, to a few times this. A name
// is a path, which a lying relay can make long. Were it charged, that relay could fill a correct validator's account.
const senderBytes = 256 << 10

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

func (in *Intake) decisionAccount() int { return len(in.accounts) - 1 }

// share is an account's part of what all must share. It follows the stake, but is never next to nothing.
func (in *Intake) share(account int) float64 {
	n := in.dag.Committee.Size()
	if account == in.decisionAccount() {
		return 1
	}
	return max(in.dag.Committee.Share(account%n), 1/float64(16*n))
}

// room reports whether an account can take a vertex, and how many of its waiting vertices must make way.
// Only those of higher rounds do, since the DAG grows from below.
func (in *Intake) room(account int, r wire.Ref, size int64) (evictions int, ok bool) {
	a, limit := &in.accounts[account], in.cfg.Cap
	if account == in.decisionAccount() {
		// A decision's history fitted in all the other accounts of its countersigners.
		limit *= int64(account)
	}
	used, kept := a.used, len(a.pending)
	for ; used+size > limit || kept >= maxPending; kept-- {
		if kept == 0 || a.pending[kept-1].Round <= r.Round {
			return 0, false
		}
		used -= a.pending[kept-1].Size()
	}
	return len(a.pending) - kept, true
}

// findRoom picks who pays for v: its author, or else anyone whose history it is in.
func (in *Intake) findRoom(v *wire.Vertex) (int, bool) {
	size := v.Size()
	if evictions, ok := in.room(v.Author, v.Ref, size); ok && evictions == 0 {
		return v.Author, true
	}
	payer, fewest := -1, 0
	for account := range in.sponsors(v.Ref) {
		if evictions, ok := in.room(account, v.Ref, size); ok && (payer < 0 || evictions < fewest) {
			payer, fewest = account, evictions
		}
		if payer >= 0 && fewest == 0 {
			break
		}
	}
	for range fewest {
		pending := in.accounts[payer].pending
		in.drop(pending[len(pending)-1])
	}
	return payer, payer >= 0
}

// sponsors yields the accounts that ref may be charged to, the nearest first.
func (in *Intake) sponsors(ref wire.Ref) func(yield func(int) bool) {
	return func(yield func(int) bool) {
		listed, stopped := make([]bool, len(in.accounts)), false
		add := func(account int) {
			if !listed[account] && !stopped {
				listed[account] = true
				stopped = !yield(account)
			}
		}
		seen := map[wire.Ref]bool{ref: true}
		for next := []wire.Ref{ref}; len(next) > 0 && !stopped; next = next[1:] {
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
	}
}

// Reinsert puts back the undelivered vertices that were in the DAG before a restart, which ascend. Who
// paid is not stored. It goes by who cites what, so that a restart gives no liar an empty account.
func (in *Intake) Reinsert(vertices []*wire.Vertex) {
	payers, citers := make([]int, len(vertices)), map[wire.Ref][]int{}
	for i, v := range slices.Backward(vertices) {
		payers[i] = v.Author
		for _, account := range append([]int{v.Author}, citers[v.Ref]...) {
			if _, ok := in.room(account, v.Ref, v.Size()); ok {
				payers[i] = account
				break
			}
		}
		in.accounts[payers[i]].used += v.Size()
		delete(citers, v.Ref)
		for _, p := range v.Parents {
			citers[p] = append(citers[p], payers[i])
		}
	}
	for i, v := range vertices {
		in.witness(v)
		in.rule.Inserted(in.dag.Insert(v, payers[i]))
	}
}
