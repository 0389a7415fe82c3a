package intake

import (
	"cmp"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Gap says what a sync from the highest quorum on should bring, so that no page is filled with what waits
// here already, or would be refused. Of each author it wants the rounds above have. Unless until is 0,
// the vertices of a third of the power have been arriving again since that round.
func (in *Intake) Gap() (have []uint64, until uint64) {
	have, from := in.dag.Rounds(), in.dag.QuorumRound()
	var resumed []wire.Ref
	for author := range have {
		for _, e := range in.accounts[author].pending {
			if e.Author != author || e.Round <= have[author] {
				continue
			}
			if own, _ := e.Parent(author); own.Round > have[author] && own.Round >= from {
				resumed = append(resumed, e.Ref)
				break
			}
			if in.rule.Certifies() && in.rounds[e.Round].certs[e.Ref] == nil {
				break
			}
			have[author] = e.Round
		}
		if _, ok := in.room(author, wire.Ref{Round: max(have[author], from) + 1, Author: author}, in.cfg.MaxVertex); !ok {
			have[author] = wire.MaxRound
		}
	}
	in.synced = slices.Clone(have)
	slices.SortFunc(resumed, func(a, b wire.Ref) int { return cmp.Compare(a.Round, b.Round) })
	var authors committee.Set
	for _, r := range resumed {
		if authors.Add(r.Author); in.dag.Committee.Third(authors) {
			return have, r.Round + near
		}
	}
	return have, 0
}

// leftToSync reports whether sync will bring a vertex. It brings only a few of an equivocator's.
func (in *Intake) leftToSync(r wire.Ref) bool {
	return in.Syncing && in.synced != nil && r.Round > max(in.synced[r.Author], in.dag.QuorumRound()+near) &&
		!in.Equivocators.Has(r.Author) && !in.contested(r)
}
