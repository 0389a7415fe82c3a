package localnet

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/node"
)

// MaxLoad is the highest load, in transactions a second.
const MaxLoad = 100_000

const (
	loadInterval = 50 * time.Millisecond
	// loadKeys is the number of keys that a load writes again and again, so the app's state stays small.
	loadKeys = 256
)

// load sends transactions to the nodes in turn, at a rate for each second, until ctx ends. Like a
// polite client, it spares a node that is held back, so no flood follows a fallback.
func load(ctx context.Context, nodes []*node.Node, name string, rate, paddingBytes int) {
	padding := strings.Repeat(".", paddingBytes)
	serial, owed, last := 0, 0.0, time.Now()
	for watch.Sleep(ctx, loadInterval) == nil {
		// A machine that falls behind makes up for a second at most.
		now := time.Now()
		owed, last = owed+min(now.Sub(last), time.Second).Seconds()*float64(rate), now
		batches := make([][][]byte, len(nodes))
		for ; owed >= 1; owed-- {
			i := serial % len(batches)
			batches[i] = append(batches[i], fmt.Appendf(nil, "%s-%d=%d%s", name, serial%loadKeys, serial, padding))
			serial++
		}
		for i, txs := range batches {
			chain := nodes[i].Chain()
			if len(txs) > 0 && chain.ConsensusStatus().Engine.Mode == consensus.Optimistic {
				_, _ = chain.Submit(ctx, txs...) // a full pool is part of the show
			}
		}
	}
}
