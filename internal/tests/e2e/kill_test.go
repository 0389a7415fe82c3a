package e2e

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

var (
	kills    = flag.Int("kills", 5, "how often TestKillsLoseNothing kills, for each protocol")
	killSeed = flag.Uint64("kills.seed", 1, "the seed of whom it kills, and when")
)

// startKVStore starts the bundled kvstore as a process. It has no replay protection.
func (n *node) startKVStore() {
	n.app = launch(n.t, kvstoreServer, "--address", "tcp://"+n.appAddress, "--dir", filepath.Join(n.home, "app"))
}

// finalizesAgain reports whether the app says that it can, without which a block in flight on a third of
// the validators needs their apps restarted.
func (n *node) finalizesAgain() bool {
	req, err := http.NewRequestWithContext(n.t.Context(), http.MethodGet, "http://"+n.rpc+"/abci_info", nil)
	require.NoError(n.t, err)
	res, err := httpClient.Do(req)
	require.NoError(n.t, err)
	defer func() { _ = res.Body.Close() }()
	text, err := io.ReadAll(res.Body)
	require.NoError(n.t, err)
	return strings.Contains(string(text), "repeatable_finalize")
}

// sender submits to one node, without waiting for blocks, whether or not it is up.
type sender struct {
	accepted []string
	count    atomic.Int64
}

func (s *sender) run(ctx context.Context, lane int, n *node) {
	ticker := time.NewTicker(15 * time.Millisecond)
	defer ticker.Stop()
	for i := 0; ctx.Err() == nil; i++ {
		tx := fmt.Sprintf("lane%d=%d", lane, i)
		if _, err := n.submit(tx, false); err == nil {
			s.accepted = append(s.accepted, tx)
			s.count.Add(1)
		}
		<-ticker.C
	}
}

func (s *sender) awaitMore(t *testing.T, more int) {
	t.Helper()
	want := s.count.Load() + int64(more)
	await(t, func() error {
		if have := s.count.Load(); have < want {
			return fmt.Errorf("a node has accepted %d transactions, not %d", have, want)
		}
		return nil
	})
}

func TestKillsLoseNothing(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		// So short a memory of successes cannot hide a transaction that is proposed twice.
		c := newCluster(t, "--protocol", protocol, "--blocks.empty_block_interval", "200ms", "--dag.min_round_interval", "25ms",
			"--dag.leader_timeout", "150ms", "--blocks.epoch_length", "40", "--blocks.dedup_window", "1", "--mempool.cache_size", "0")
		for _, n := range c.nodes {
			n.startKVStore()
			n.start()
		}
		for _, n := range c.nodes {
			n.awaitReady()
		}
		ctx, cancel := context.WithCancel(t.Context())
		var group sync.WaitGroup
		defer group.Wait()
		defer cancel()
		senders := make([]sender, len(c.nodes))
		for lane, n := range c.nodes {
			group.Go(func() { senders[lane].run(ctx, lane, n) })
		}

		type blow struct{ everyone, sidecar, app bool }
		blows := []blow{{sidecar: true}, {app: true}, {sidecar: true, app: true}, {true, true, true}, {everyone: true, app: true}}
		if c.nodes[0].finalizesAgain() {
			blows[len(blows)-1] = blow{everyone: true, sidecar: true}
		}
		random, signed := rand.New(rand.NewPCG(*killSeed, 0)), &signatures{t, map[int64]string{}}
		for i := range *kills {
			b, lane := blows[i%len(blows)], random.IntN(len(c.nodes))
			if i >= len(blows) {
				b = blows[random.IntN(len(blows))]
			}
			victims := c.nodes[lane : lane+1]
			if b.everyone {
				victims = c.nodes
			}
			senders[lane].awaitMore(t, 1+random.IntN(30))
			t.Logf("kill %d: node %d, %+v", i, lane, b)
			kill(victims, b.sidecar, b.app)
			for _, n := range victims {
				if b.app {
					n.startKVStore()
				}
				if b.sidecar {
					signed.note(n)
					n.start()
				}
			}
		}
		for lane := range senders {
			senders[lane].awaitMore(t, 1)
		}
		cancel()
		group.Wait()

		for lane, n := range c.nodes {
			c.sent = append(c.sent, senders[lane].accepted...)
			c.height = max(c.height, n.awaitCommitted(c.sent[len(c.sent)-1]))
		}
		t.Logf("%d transactions were accepted, in %d blocks", len(c.sent), c.height)
		requireOnceAndInOrder(t, c)
		signed.requireOneChain(c)
	})
}

// kill signals all the processes before it waits for any.
func kill(nodes []*node, sidecars, apps bool) {
	var doomed []*process
	for _, n := range nodes {
		if sidecars {
			doomed = append(doomed, n.sidecar)
		}
		if apps {
			doomed = append(doomed, n.app)
		}
	}
	for _, p := range doomed {
		require.NoError(p.t, p.cmd.Process.Kill(), "%v has ended by itself", p.cmd.Args)
	}
	for _, p := range doomed {
		p.kill()
	}
}

func (n *node) awaitCommitted(tx string) (height int64) {
	n.t.Helper()
	status := new(lifefinv1.TxStatus)
	await(n.t, func() error {
		if err := n.call("/v1/txs/"+mempool.Sum([]byte(tx)).String(), nil, status); err != nil || status.Status == "committed" {
			return err
		}
		return fmt.Errorf("%s at %s: %v", tx, n.home, status)
	})
	return status.Height
}

// requireOnceAndInOrder covers the transactions whose acknowledgement was lost too.
func requireOnceAndInOrder(t *testing.T, c *cluster) {
	c.nodes[0].awaitHeight(c.height)
	last := slices.Repeat([]int{-1}, len(c.nodes))
	for height := int64(1); height <= c.height; height++ {
		for _, tx := range c.nodes[0].block(height).Txs {
			var lane, i int
			_, err := fmt.Sscanf(string(tx), "lane%d=%d", &lane, &i)
			require.NoError(t, err)
			require.Greater(t, i, last[lane], "%s in block %d", tx, height)
			last[lane] = i
		}
	}
}
