package intake

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
)

// debts keep liars from filling the log. Delivery frees an account, so one that cites another's equivocations
// could have an account's worth stored for each commit. Nothing is refused for a debt, since a correct
// validator may have cited it. But a debtor is not cited, and so its account is freed only by the floor.
type debts struct {
	// Indebted validators owe an account's worth or more.
	Indebted committee.Set

	owed        []int64
	repaidAt    time.Time
	repaidRound uint64
}

// citation is a validator's having cited some vertex of an author in a round.
type citation struct{ citer, author int }

// noteStored lets a validator bring in one vertex for each author and round, which is all that a correct one sees first.
func (in *Intake) noteStored(e *entry) {
	if e.depth == 0 {
		return
	}
	at, c := in.rounds[e.Round], citation{e.citer, e.Author}
	if at.brought == nil {
		at.brought = map[citation]bool{}
	}
	if at.brought[c] {
		if in.owed[e.citer] += e.Size(); in.owed[e.citer] >= in.cfg.Cap {
			in.Indebted.Add(e.citer)
		}
	}
	at.brought[c] = true
}

// repay cancels debts at the rate at which the stake could fill rounds honestly.
func (in *Intake) repay() {
	round := in.dag.QuorumRound()
	if in.out.Now.Sub(in.repaidAt) < in.cfg.Retry {
		return
	}
	full := float64(round-in.repaidRound) * float64(in.cfg.MaxVertex) * float64(len(in.owed))
	for validator, owed := range in.owed {
		if in.owed[validator] -= int64(min(float64(owed), full*in.share(validator))); in.owed[validator] < in.cfg.Cap {
			in.Indebted = in.Indebted.Minus(committee.SetOf(validator))
		}
	}
	in.repaidAt, in.repaidRound = in.out.Now, round
}
