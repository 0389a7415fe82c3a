package abci

import (
	"context"

	"github.com/lifefin/lifefin/internal/base/dagview"
)

// Inspect serves Lifefin's own API: its types are internal, and it may change. It shows the latest rounds of
// the epoch's DAG, if this node has an engine. The caller must limit the rate of calls.
func (c *Chain) Inspect(ctx context.Context, request dagview.Request) (dagview.Epoch, error) {
	c.mu.Lock()
	e := c.epoch
	running := e != nil && e.running
	c.mu.Unlock()
	out := dagview.Epoch{Protocol: string(c.inForce().Consensus.Protocol)}
	if e == nil {
		return out, nil
	}
	out.Number, out.Protocol = e.number, string(e.rules.Consensus.Protocol)
	for _, v := range e.before.Committee.Validators {
		out.Committee = append(out.Committee, dagview.Validator{Address: v.Address, Power: v.VotingPower})
	}
	var err error
	if running {
		out.DAG, err = e.engine.Inspect(ctx, request)
	}
	return out, err
}
