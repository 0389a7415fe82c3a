package index

import (
	"fmt"
	"math"
	"math/big"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
)

// plan is a query, split by how its conditions are answered. As in CometBFT, all the conditions but
// those on the height must hold in one event.
type plan struct {
	from, to int64
	// values are the conditions with =, which the index answers alone.
	values []term
	// filters are the others. They are tried on the results of the blocks that have their tags.
	filters []filter
	tags    []term
}

type filter struct {
	tag   string
	query *query.Query
}

func newPlan(conditions syntax.Query, heightTag string, terms hasher, valueKind, tagKind kind) (plan, error) {
	p := plan{to: math.MaxInt64}
	for _, c := range conditions {
		switch {
		case c.Tag == heightTag:
			if err := p.limitHeights(c); err != nil {
				return p, err
			}
		case c.Op == syntax.TEq:
			p.values = append(p.values, terms.of(valueKind, c.Tag, c.Arg.Value()))
		default:
			q, err := query.Compile(syntax.Query{c})
			if err != nil {
				return p, err
			}
			p.filters, p.tags = append(p.filters, filter{c.Tag, q}), append(p.tags, terms.of(tagKind, c.Tag, ""))
		}
	}
	return p, nil
}

func (p *plan) limitHeights(c syntax.Condition) error {
	if c.Op == syntax.TExists {
		return nil
	}
	number := c.Arg.Number()
	if number == nil || number.Sign() < 0 || c.Op == syntax.TContains {
		return fmt.Errorf("%s can only be compared with a number that is not negative", c.Tag)
	}
	floor, accuracy := number.Int64()
	floor = min(floor, math.MaxInt64-1)
	ceiling := floor
	if accuracy != big.Exact {
		ceiling++
	}
	switch c.Op {
	case syntax.TGt:
		p.from = max(p.from, floor+1)
	case syntax.TGeq:
		p.from = max(p.from, ceiling)
	case syntax.TLt:
		p.to = min(p.to, ceiling-1)
	case syntax.TLeq:
		p.to = min(p.to, floor)
	default:
		p.from, p.to = max(p.from, ceiling), min(p.to, floor)
	}
	return nil
}

func (p *plan) passes(event abcitypes.Event) bool {
	for _, f := range p.filters {
		if !f.passes(event) {
			return false
		}
	}
	return true
}

func (f filter) passes(event abcitypes.Event) bool {
	for _, attribute := range event.Attributes {
		if indexed(&event, &attribute) && event.Type+"."+attribute.Key == f.tag {
			if ok, _ := f.query.Matches(map[string][]string{f.tag: {attribute.Value}}); ok {
				return true
			}
		}
	}
	return false
}
