package bench

import (
	"context"
	"fmt"
)

// keptShare is how much of its commit rate a network must keep under overload. Reading and refusing the
// excess is not free, least of all where the generator shares the machine.
const keptShare = 0.8

// Overload compares a run at a sustainable rate with one at a multiple of it.
type Overload struct {
	Sustained *Report `json:"sustained"`
	Excess    *Report `json:"excess"`
	// Factor is what the nodes were really sent, as a multiple of the sustainable rate. It is less than was
	// asked for if they, or the generator, could not keep up.
	Factor float64 `json:"factor"`
	// Kept is the ratio of the two committed rates.
	Kept     float64  `json:"kept"`
	Problems []string `json:"problems"`
}

// RunOverload offers the load, and then factor times as much.
func RunOverload(ctx context.Context, measure Measurer, load Load, factor int) (_ *Overload, err error) {
	excess := load
	excess.Rate, excess.Seed, excess.Punctual = load.Rate*factor, load.Seed+1, true
	if err := excess.Validate(); err != nil {
		return nil, err
	}
	o := new(Overload)
	if o.Sustained, err = measure(ctx, load); err != nil {
		return nil, err
	}
	if o.Excess, err = measure(ctx, excess); err != nil {
		return nil, err
	}
	o.judge()
	return o, nil
}

func (o *Overload) judge() {
	o.Problems = append([]string{}, o.Excess.Problems...)
	o.Factor = float64(o.Excess.Offered) / float64(o.Sustained.Offered)
	if o.Sustained.Rate() > 0 {
		o.Kept = o.Excess.CommittedRate / o.Sustained.Rate()
	}
	if !o.Sustained.Holds() {
		o.Problems = append(o.Problems, fmt.Sprintf("%d tx/s is not sustainable", o.Sustained.OfferedRate))
	}
	if o.Excess.Refused == 0 {
		o.Problems = append(o.Problems, "nothing was refused, so the pools never filled: raise the rate or the duration")
	}
	if o.Kept < keptShare {
		o.Problems = append(o.Problems, fmt.Sprintf("the commit rate fell to %.0f%%", 100*o.Kept))
	}
}
