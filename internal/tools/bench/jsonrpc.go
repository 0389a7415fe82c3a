package bench

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/tools/bench/cometrpc"
	"github.com/lifefin/lifefin/internal/tools/client"
)

const (
	// postSpacing is the least time between batches, over all nodes: a POST is costly.
	postSpacing = 10 * time.Millisecond
	// maxPosts is the most batches that wait for one node's answer.
	maxPosts = 4
	// maxPostBytes, in base64 and with its framing, stays under the default rpc.max_body_bytes.
	maxPostBytes = 600_000
	// DefaultBatch needs rpc.max_request_batch_size raised.
	DefaultBatch = 1000
)

// jsonDriver drives any nodes that serve CometBFT's JSON-RPC, of v0.38 or later.
type jsonDriver struct {
	*run
	addresses []string
	// batch is the most transactions in a request. With 0, each is sent by broadcast_tx_commit, and its
	// latency runs until the answer.
	batch  int
	nodes  []*cometrpc.Client
	blocks *cometrpc.Blocks
}

func (d *jsonDriver) connect(ctx context.Context, r *run) (driver, error) {
	d.run = r
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, address := range d.addresses {
		n, err := cometrpc.New(address)
		if err == nil {
			d.nodes = append(d.nodes, n)
			_, err = n.Status(ctx)
			err = failed(n, "cannot reach it (is it running, and is that its JSON-RPC address?)", err)
		}
		if err == nil && d.blocks == nil {
			d.blocks, err = n.Subscribe(ctx)
			err = failed(n, "subscribing to blocks", err)
		}
		if err != nil {
			d.close()
			return nil, err
		}
	}
	return d, nil
}

func failed(n *cometrpc.Client, doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the node at %s: %s: %s", n.URL, doing, client.Printable(err.Error()))
}

func (d *jsonDriver) lanes() int { return len(d.nodes) }

func (d *jsonDriver) close() {
	if d.blocks != nil {
		d.blocks.Close()
	}
	for _, n := range d.nodes {
		n.Close()
	}
}

func (d *jsonDriver) offer(ctx context.Context, lane int) error {
	n := d.nodes[lane]
	send, limit, spacing, calls := d.broadcast, max(1, min(d.batch, maxPostBytes/d.load.Size)), postSpacing, maxPosts
	if d.batch == 0 {
		send, spacing, calls = d.broadcastCommit, 0, cometrpc.MaxCalls
	} else if d.load.Txs != nil {
		calls = 1 // an account's transactions must arrive in order
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(calls)
	stopped := d.schedule(ctx, lane, limit, spacing, func(b batch) error {
		group.Go(func() error { return send(ctx, n, b) })
		return nil
	})
	if err := group.Wait(); err != nil {
		return failed(n, "submitting transactions", err)
	}
	return stopped
}

func (d *jsonDriver) broadcast(ctx context.Context, n *cometrpc.Client, b batch) error {
	request := cometrpc.NewBatch(b.count, d.load.Size)
	var tx []byte
	for k := range b.count {
		tx = d.txs.appendTx(tx[:0], b.tx(k))
		request.Add(tx)
	}
	refusals, err := n.Broadcast(ctx, request)
	if err == nil {
		d.recorder.answered(b, refusals)
	}
	return err
}

func (d *jsonDriver) broadcastCommit(ctx context.Context, n *cometrpc.Client, b batch) error {
	refusal, err := n.BroadcastCommit(ctx, d.txs.appendTx(nil, b.first))
	switch {
	case err != nil:
	case refusal != "":
		d.recorder.answered(b, []string{refusal})
	default:
		d.recorder.confirmed(b.first, time.Since(d.start))
	}
	return err
}

func (d *jsonDriver) watch(ctx context.Context) error {
	defer context.AfterFunc(ctx, d.blocks.Close)()
	for last := int64(0); ; {
		block, err := d.blocks.Next()
		if err == nil && last > 0 && block.Height != last+1 {
			err = fmt.Errorf("it announced block %d in place of %d", block.Height, last+1)
		}
		if err == nil {
			last, err = block.Height, d.recorder.arrived(blockEvent{height: block.Height, at: time.Since(d.start), count: block.Txs})
		}
		if err != nil {
			return failed(d.nodes[0], "watching blocks", err)
		}
	}
}

func (d *jsonDriver) read(ctx context.Context, height int64) (c contents, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	txs, err := d.nodes[0].Txs(ctx, height)
	for _, tx := range txs {
		c.hashes = append(c.hashes, sum(tx))
	}
	if err == nil && d.load.Txs != nil {
		c.failed, err = d.nodes[0].Failures(ctx, height)
	}
	return c, failed(d.nodes[0], fmt.Sprint("reading block ", height), err)
}

func (d *jsonDriver) check(ctx context.Context, report *Report, _ []int) {
	report.Protocol = "JSON-RPC"
	if report.LastHeight == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, n := range d.nodes {
		hash, err := n.BlockHash(ctx, report.LastHeight)
		for err != nil && watch.Sleep(ctx, 5*pollInterval) == nil {
			hash, err = n.BlockHash(ctx, report.LastHeight)
		}
		switch {
		case err != nil:
			report.problem("%v", failed(n, fmt.Sprint("waiting for block ", report.LastHeight), err))
		case report.LastBlockHash == "":
			report.LastBlockHash = hash
		case hash != report.LastBlockHash:
			report.disagree("height %d: %s has block %q, but another has %q", report.LastHeight, n.URL, hash, report.LastBlockHash)
		}
	}
}
