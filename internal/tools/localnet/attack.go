package localnet

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
)

// At these defaults the attack is the paper's, and quick.
const (
	AttackValidators = 7
	// AttackBudget is the default of fallback.max_uncommitted_bytes under attack.
	AttackBudget = 8 << 20
	// AttackRoundInterval is that of dag.min_round_interval: slow enough to follow the DAG by eye.
	AttackRoundInterval = 100 * time.Millisecond
)

const (
	calmTime    = 5 * time.Second
	stuckTime   = 3 * time.Second
	fillTime    = 8 * time.Second // the load fills the budget in about this long
	fillerBytes = 4096
	maxSlips    = 3
	// drainTime bounds the wait for what queued up during an attack.
	drainTime = 20 * time.Second
)

// Attack puts the network under load and runs the inflation attack on it, again and again, until
// ctx ends or the network stops. It narrates what node 0, which is honest, sees. The network must
// have been started with [Options.Attack].
func (n *Network) Attack(ctx context.Context, narrate func(line string)) {
	var filling sync.WaitGroup
	defer filling.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.life, cancel)()
	rate := min(n.tuning.MaxUncommittedBytes/int64(fillTime/time.Second)/fillerBytes+1, MaxLoad)
	// The attack silences one of the last nodes, whose pool would only fill.
	filling.Go(func() { load(ctx, n.Nodes[:(len(n.Nodes)+1)/2], "filler", int(rate), fillerBytes) })
	for watch.Sleep(ctx, calmTime) == nil {
		n.attackOnce(ctx, narrate)
		n.awaitDrain(ctx)
	}
}

// awaitDrain lets a slow machine work off the pools, so that each attack starts from an empty backlog.
func (n *Network) awaitDrain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, drainTime)
	defer cancel()
	for n.pooledBytes() > n.tuning.MaxUncommittedBytes/4 {
		if watch.Sleep(ctx, loadInterval) != nil {
			return
		}
	}
}

func (n *Network) pooledBytes() (total int64) {
	for _, member := range n.Nodes {
		total += member.Chain().Status().PoolBytes
	}
	return total
}

func (n *Network) attackOnce(ctx context.Context, narrate func(string)) {
	chain := n.Nodes[0].Chain()
	before := chain.ConsensusStatus().Completed
	var attacker sync.WaitGroup
	defer attacker.Wait()
	attacking, stop := context.WithCancel(ctx)
	defer stop()
	attacker.Go(func() { n.attack.Run(attacking, n.tuning.LeaderTimeout) })
	narrate(fmt.Sprintf("The attack begins: no round can commit. Watch it at http://%s/", n.Nodes[0].REST()))

	var slips slipCounter
	for stuck := time.Duration(0); watch.Sleep(ctx, time.Second) == nil; {
		s := chain.ConsensusStatus()
		if s.Completed > before {
			last := s.Recent[len(s.Recent)-1]
			narrate(fmt.Sprintf("The fallback has committed the backlog: %s freed, and blocks go on from height %d.",
				humanize.IBytes(uint64(last.BytesFreed)), chain.Status().Height))
			return
		}
		if slips.tooMany(s.Engine.CommittedRound) {
			narrate("Leaders have got past the attacker, who withdraws and will try again.")
			return
		}
		narrate(fmt.Sprintf("  height %d   %-10s   backlog %s of %s", chain.Status().Height, s.Engine.Mode,
			humanize.IBytes(uint64(s.Engine.BacklogBytes)), humanize.IBytes(uint64(s.Engine.BudgetBytes))))
		if s.Engine.Mode != consensus.Fallback {
			continue
		}
		if stuck += time.Second; stuck == stuckTime {
			narrate("The backlog has stopped at its budget. The silenced validator returns.")
			stop()
		}
	}
}

// slipCounter counts the looks at which a round had committed in spite of the attack. The attack
// depends on timing, so on a busy machine it can lose its grip, and may not regain it by itself.
type slipCounter struct {
	round uint64
	slips int
}

func (c *slipCounter) tooMany(committedRound uint64) bool {
	if c.round != 0 && committedRound != c.round {
		c.slips++
	}
	c.round = committedRound
	return c.slips >= maxSlips
}
