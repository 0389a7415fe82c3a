package bench

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const (
	// Batches, over all nodes, are at least quickSpacing apart, and cheapSpacing from cheapRate on, where
	// the nodes need the CPU that each message costs.
	quickSpacing  = 1250 * time.Microsecond
	cheapSpacing  = 5 * time.Millisecond
	cheapRate     = 5000
	maxBatchTxs   = 2000
	maxBatchBytes = 2 << 20
	// maxTraced bounds the uncommitted transactions whose fate is asked for. The rest count as missing.
	maxTraced = 1000
)

// GRPC drives Lifefin nodes through the gRPC stream at these addresses.
type GRPC []string

type grpcDriver struct {
	*run
	nodes []*node
	// last is the watcher's until it has stopped.
	last *lifefinv1.Block
}

type txStream = grpc.BidiStreamingClient[lifefinv1.SubmitTxsRequest, lifefinv1.SubmitTxsResponse]

func (addresses GRPC) connect(ctx context.Context, r *run) (driver, error) {
	d := &grpcDriver{run: r}
	for _, address := range addresses {
		n, err := dial(ctx, address)
		if err != nil {
			d.close()
			return nil, err
		}
		d.nodes = append(d.nodes, n)
	}
	return d, nil
}

func (d *grpcDriver) lanes() int { return len(d.nodes) }

func (d *grpcDriver) close() {
	for _, n := range d.nodes {
		n.close()
	}
}

func (d *grpcDriver) offer(ctx context.Context, lane int) error {
	group, ctx := errgroup.WithContext(ctx)
	stream, err := d.nodes[lane].StreamTxs(ctx)
	if err == nil {
		var sent atomic.Int64
		group.Go(func() error { return d.send(ctx, stream, lane, &sent) })
		group.Go(func() error { return d.receive(stream, lane, &sent) })
		err = group.Wait()
	}
	if err != nil {
		return d.nodes[lane].failed("submitting transactions", err)
	}
	return nil
}

func (d *grpcDriver) send(ctx context.Context, stream txStream, lane int, sent *atomic.Int64) error {
	var (
		buf []byte
		txs [][]byte
	)
	spacing := quickSpacing
	if d.load.Rate >= cheapRate {
		spacing = cheapSpacing
	}
	err := d.schedule(ctx, lane, min(maxBatchTxs, maxBatchBytes/d.load.Size), spacing, func(b batch) error {
		buf, txs = buf[:0], txs[:0] // Send has encoded the last batch, and the connection has no stats handler
		for k := range b.count {
			from := len(buf)
			buf = d.txs.appendTx(buf, b.tx(k))
			txs = append(txs, buf[from:])
		}
		sent.Add(int64(b.count))
		return stream.Send(&lifefinv1.SubmitTxsRequest{Txs: txs})
	})
	switch {
	case errors.Is(err, io.EOF):
		return nil // the stream has failed, and the receiver learns why
	case err != nil:
		return err
	}
	return stream.CloseSend()
}

func (d *grpcDriver) receive(stream txStream, lane int, sent *atomic.Int64) error {
	var refusals []string
	for answered := 0; ; {
		response, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF) && answered == int(sent.Load()):
			return nil
		case errors.Is(err, io.EOF):
			return errors.New("it ended the stream without answering every transaction")
		case err != nil:
			return err
		}
		results := response.GetResults()
		if answered+len(results) > int(sent.Load()) {
			return errors.New("it answered more transactions than were sent")
		}
		refusals = refusals[:0]
		for _, result := range results {
			reason := result.GetError().GetReason()
			if result.GetError() != nil && reason == "" {
				reason = otherReason
			}
			refusals = append(refusals, reason)
		}
		d.recorder.answered(batch{lane + answered*d.lanes(), d.lanes(), len(results)}, refusals)
		answered += len(results)
	}
}

func (d *grpcDriver) watch(ctx context.Context) error {
	return d.nodes[0].failed("watching blocks", d.follow(ctx))
}

func (d *grpcDriver) follow(ctx context.Context) error {
	n := d.nodes[0]
	height := max(n.status.GetHeight()+1, n.status.GetInitialHeight())
	stream, err := n.blocks(ctx, height)
	if err != nil {
		return err
	}
	for ; ; height++ {
		block, err := stream.Recv()
		if err != nil {
			return err
		}
		if block.GetHeight() != height {
			return fmt.Errorf("it sent block %d in place of %d", block.GetHeight(), height)
		}
		a := blockEvent{height: height, at: time.Since(d.start), count: len(block.GetTxHashes())}
		a.hashes = make([]shortHash, a.count)
		for k, digits := range block.GetTxHashes() {
			hash := a.hashes[k][:]
			if n, err := hex.Decode(hash, []byte(digits[:min(len(digits), 2*len(hash))])); err != nil || n != len(hash) {
				return fmt.Errorf("block %d lists a malformed hash", height)
			}
		}
		if err := d.recorder.arrived(a); err != nil {
			return err
		}
		d.last = block
	}
}

func (d *grpcDriver) read(context.Context, int64) (contents, error) { return contents{}, nil }

func (d *grpcDriver) check(ctx context.Context, report *Report, uncommitted []int) {
	report.Protocol, report.LastBlockHash = d.nodes[0].status.GetProtocol(), d.last.GetHash()
	d.traceUncommitted(ctx, report, uncommitted[:min(len(uncommitted), maxTraced)])
	for _, n := range d.nodes {
		if err := d.checkNode(ctx, report, n); err != nil {
			report.problem("%v", err)
		}
	}
}

// traceUncommitted asks each transaction's node about it. Those that time does not allow are missing.
func (d *grpcDriver) traceUncommitted(ctx context.Context, report *Report, uncommitted []int) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	for _, i := range uncommitted {
		if ctx.Err() != nil {
			break
		}
		hash := mempool.Sum(d.txs.appendTx(nil, i))
		status, err := d.nodes[i%len(d.nodes)].GetTx(ctx, &lifefinv1.GetTxRequest{Hash: hash.String()})
		if err == nil && (status.GetStatus() == mempool.Dropped.String() || status.GetReplacedBy() != "") {
			report.Dropped++
			tally(report.DropReasons).add(status.GetReason())
		}
	}
}

// checkNode counts a node's fallbacks, and compares its block with the last one that was watched.
func (d *grpcDriver) checkNode(ctx context.Context, report *Report, n *node) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	completed, err := n.completedFallbacks(ctx)
	if err != nil {
		return n.failed("counting fallbacks", err)
	}
	if completed > n.fallbacks {
		report.Fallbacks = max(report.Fallbacks, completed-n.fallbacks)
	}
	want := d.last
	if want == nil {
		return nil
	}
	got, err := n.awaitBlock(ctx, want.GetHeight())
	if err != nil {
		return n.failed(fmt.Sprintf("waiting for block %d", want.GetHeight()), err)
	}
	if got.GetHash() != want.GetHash() || got.GetAppHash() != want.GetAppHash() {
		report.disagree("height %d: %s has block %q and app hash %q, but %s has %q and %q",
			want.GetHeight(), n.address, got.GetHash(), got.GetAppHash(), d.nodes[0].address, want.GetHash(), want.GetAppHash())
	}
	return nil
}

const (
	callTimeout = 30 * time.Second
	// maxBlockBytes bounds a block's message, which holds only hashes.
	maxBlockBytes = 256 << 20
)

// node is a connection, and what its node said before the run.
type node struct {
	lifefinv1.NodeServiceClient
	address   string
	conn      *grpc.ClientConn
	status    *lifefinv1.NodeStatus
	fallbacks uint32
}

func dial(ctx context.Context, address string) (*node, error) {
	target := strings.TrimPrefix(address, "tcp://")
	if _, _, err := net.SplitHostPort(target); err != nil {
		return nil, fmt.Errorf("%q is not a node's gRPC address: give host:port", address)
	}
	conn, err := grpc.NewClient("passthrough:///"+target,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxBlockBytes)))
	if err != nil {
		return nil, fmt.Errorf("connecting to %q: %w", address, err)
	}
	n := &node{NodeServiceClient: lifefinv1.NewNodeServiceClient(conn), address: address, conn: conn}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if n.status, err = n.GetStatus(ctx, &lifefinv1.GetStatusRequest{}); err == nil {
		n.fallbacks, err = n.completedFallbacks(ctx)
	}
	if err != nil {
		n.close()
		return nil, n.failed("cannot reach it (is it running, and is that its gRPC address?)", err)
	}
	return n, nil
}

func (n *node) close() { _ = n.conn.Close() } // it fails only if it is closed already

func (n *node) failed(doing string, err error) error {
	return fmt.Errorf("the node at %s: %s: %s", n.address, doing, client.Printable(status.Convert(err).Message()))
}

func (n *node) completedFallbacks(ctx context.Context) (uint32, error) {
	fallback, err := n.GetFallback(ctx, &lifefinv1.GetFallbackRequest{})
	return fallback.GetCompleted(), err
}

func (n *node) blocks(ctx context.Context, from int64) (grpc.ServerStreamingClient[lifefinv1.Block], error) {
	return n.StreamBlocks(ctx, &lifefinv1.StreamBlocksRequest{FromHeight: from, OmitTxs: true, OmitResults: true})
}

// awaitBlock returns a block as soon as the node has executed it. Its stream stays open until ctx ends.
func (n *node) awaitBlock(ctx context.Context, height int64) (*lifefinv1.Block, error) {
	stream, err := n.blocks(ctx, height)
	if err != nil {
		return nil, err
	}
	return stream.Recv()
}
