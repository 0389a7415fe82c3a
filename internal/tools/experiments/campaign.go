// Package experiments runs many simulations and sums them up: campaigns over seeds, and the
// paper's experiments.
package experiments

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/consensus/sim"
)

// maxViolations ends a campaign that has clearly found something.
const maxViolations = 10

// Campaign counts seeds by what their runs reached.
type Campaign struct {
	Seeds           int            `json:"seeds"`
	Fallback        int            `json:"reached_fallback"`
	IndirectCommit  int            `json:"reached_indirect_commit"`
	SecondIteration int            `json:"reached_second_iteration"`
	Crash           int            `json:"reached_crash"`
	ByKind          map[string]int `json:"by_protocol_and_coin"`
	BySize          map[int]int    `json:"by_validators"`
	Violations      []string       `json:"violations"`
}

func (c *Campaign) add(r sim.Report) {
	c.Seeds++
	c.Fallback += min(r.Fallbacks, 1)
	c.IndirectCommit += min(r.IndirectCommits, 1)
	c.SecondIteration += min(max(r.Iterations-1, 0), 1)
	c.Crash += min(r.Crashes, 1)
	c.ByKind[fmt.Sprintf("%s, %s", r.Protocol, r.Coin)]++
	c.BySize[r.Validators]++
	if r.Violation != "" {
		c.Violations = append(c.Violations, r.Violation)
	}
}

// RunCampaign runs the given number of seeds from first.Seed on, on all cores. It calls progress
// after each, one call at a time. If ctx ends, it returns what it has with the error.
func RunCampaign(ctx context.Context, first sim.Options, seeds int, progress func(done, violations int)) (*Campaign, error) {
	c := &Campaign{ByKind: map[string]int{}, BySize: map[int]int{}, Violations: []string{}}
	var mu sync.Mutex
	more := func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(c.Violations) < maxViolations
	}
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < seeds && running.Err() == nil && more(); i++ {
		o := first
		o.Seed += uint64(i)
		group.Go(func() error {
			r, err := sim.Run(o)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			c.add(r)
			progress(c.Seeds, len(c.Violations))
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	slices.Sort(c.Violations)
	return c, ctx.Err()
}
