package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// clusterAt is the first nodes under dir, with the bundled app, all linked.
func clusterAt(t *testing.T, dir string, nodes int, flags ...string) *cluster {
	t.Helper()
	c := &cluster{t: t}
	for i := range nodes {
		n := newNode(t, filepath.Join(dir, fmt.Sprint("node", i)), flags...)
		n.id = strings.TrimSpace(run(t, lifefin, "show-node-id", "--home", n.home))
		c.nodes = append(c.nodes, n)
	}
	for _, n := range c.nodes {
		n.setPeers(c.nodes, func(peer *node) string { return peer.p2p })
	}
	return c
}

func startAll(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
	for _, n := range nodes {
		n.awaitReady()
	}
}

// traffic keeps a chain busy, and remembers what was accepted.
type traffic struct {
	cluster *cluster
	cancel  context.CancelFunc
	senders sync.WaitGroup

	mu       sync.Mutex
	accepted []string
}

// startTraffic offers that many transactions a second, shared among the nodes, whether or not they are up.
func (c *cluster) startTraffic(rate int, nodes ...*node) *traffic {
	const batch = 3
	ctx, cancel := context.WithCancel(c.t.Context())
	tr := &traffic{cluster: c, cancel: cancel}
	c.t.Cleanup(tr.senders.Wait)
	for lane, n := range nodes {
		tr.senders.Go(func() {
			ticker := time.NewTicker(time.Second * batch * time.Duration(len(nodes)) / time.Duration(rate))
			defer ticker.Stop()
			for i := 0; ctx.Err() == nil; <-ticker.C {
				request, answer := new(lifefinv1.SubmitTxsRequest), new(lifefinv1.SubmitTxsResponse)
				for range batch {
					request.Txs = append(request.Txs, fmt.Appendf(nil, "lane%d-%d=x", lane, i))
					i++
				}
				body, _ := protojson.Marshal(request) // bytes always encode
				if n.call("/v1/txs:batch", body, answer) != nil {
					continue
				}
				tr.mu.Lock()
				for j, result := range answer.Results {
					if result.Error == nil {
						tr.accepted = append(tr.accepted, string(request.Txs[j]))
					}
				}
				tr.mu.Unlock()
			}
		})
	}
	return tr
}

// finish stops the traffic, and requires that all nodes have all that was accepted, once.
func (tr *traffic) finish() {
	c := tr.cluster
	c.t.Helper()
	tr.cancel()
	tr.senders.Wait()
	require.NotEmpty(c.t, tr.accepted)
	c.sent = append(c.sent, tr.accepted...)
	c.drain()
	c.requireAgreement()
}

// drain waits until no node holds a transaction.
func (c *cluster) drain() {
	c.t.Helper()
	for _, n := range c.nodes {
		status := n.awaitStatus("drained", func(s *lifefinv1.NodeStatus) bool { return s.Height > 0 && !s.CatchingUp && s.PoolTxs == 0 })
		c.height = max(c.height, status.Height)
	}
}
