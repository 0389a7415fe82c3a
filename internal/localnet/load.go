package localnet

import (
	"context"
	"fmt"
	"strings"
	"time"
)

// MaxLoad is the highest load, in transactions a second.
const MaxLoad = 100_000

const (
	loadInterval = 50 * time.Millisecond
	// loadKeys is the number of keys that a load writes again and again, so the app's state stays small.
	loadKeys = 256
)

// load sends transactions to the nodes in turn, at a rate for each second, until ctx ends.
func (n *Network) load(ctx context.Context, name string, rate, paddingBytes int) {
	padding := strings.Repeat(".", paddingBytes)
	serial, owed, last := 0, 0.0, time.Now()
	for sleep(ctx, loadInterval) {
		// A machine that falls behind makes up for a second at most.
		now := time.Now()
		owed, last = owed+min(now.Sub(last), time.Second).Seconds()*float64(rate), now
		batches := make([][][]byte, len(n.nodes))
		for ; owed >= 1; owed-- {
			i := serial % len(batches)
			batches[i] = append(batches[i], fmt.Appendf(nil, "%s-%d=%d%s", name, serial%loadKeys, serial, padding))
			serial++
		}
		for i, txs := range batches {
			if len(txs) > 0 {
				_, _ = n.nodes[i].Chain().Submit(ctx, txs...) // a full pool is part of the show
			}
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
