package localnet

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/lifefin/lifefin/consensus"
)

// At these defaults the attack is the paper's, and quick.
const (
	AttackValidators = 7
	// AttackBudget is the default of fallback.max_uncommitted_bytes under attack.
	AttackBudget = 8 << 20
)

const (
	calmTime     = 5 * time.Second
	stuckTime    = 3 * time.Second
	fillTime     = 8 * time.Second // the load fills the budget in about this long
	loadInterval = 50 * time.Millisecond
	fillerBytes  = 1024
	maxFillers   = 256 // for each node and interval
)

// Attack puts the network under load and runs the inflation attack on it, again and again, until
// ctx ends or the network stops. It narrates what node 0, which is honest, sees. The network must
// have been started with [Options.Attack].
func (n *Network) Attack(ctx context.Context, narrate func(line string)) {
	ctx, cancel := context.WithCancel(ctx)
	defer context.AfterFunc(n.life, cancel)()
	loaded := make(chan struct{})
	go func() {
		defer close(loaded)
		n.load(ctx)
	}()
	defer func() {
		cancel()
		<-loaded
	}()
	for sleep(ctx, calmTime) {
		n.attackOnce(ctx, narrate)
	}
}

func (n *Network) attackOnce(ctx context.Context, narrate func(string)) {
	chain := n.nodes[0].Chain()
	before := chain.ConsensusStatus().Completed
	attacking, stop := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		n.attack.Run(attacking, n.tuning.LeaderTimeout)
	}()
	defer func() {
		stop()
		<-stopped
	}()
	narrate("The attack begins: no leader can commit.")

	for stuck := time.Duration(0); sleep(ctx, time.Second); {
		s := chain.ConsensusStatus()
		if s.Completed > before {
			last := s.Recent[len(s.Recent)-1]
			narrate(fmt.Sprintf("The fallback has committed the backlog: %s freed, and blocks go on from height %d.",
				humanize.IBytes(uint64(last.BytesFreed)), chain.Status().Height))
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

func (n *Network) load(ctx context.Context) {
	perInterval := n.tuning.MaxUncommittedBytes / int64(fillTime/loadInterval)
	count := int(min(max(perInterval/int64(len(n.nodes)*fillerBytes), 1), maxFillers))
	padding := bytes.Repeat([]byte{'.'}, fillerBytes)
	for serial := 0; sleep(ctx, loadInterval); serial++ {
		for i, member := range n.nodes {
			txs := make([][]byte, count)
			for j := range txs {
				// The keys repeat, so that the app's state stays small.
				txs[j] = fmt.Appendf(nil, "filler-%d-%d=%d%s", i, j, serial, padding)
			}
			_, _ = member.Chain().Submit(ctx, txs...) // a full pool is part of the show
		}
	}
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
