package bench

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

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

// awaitBlock returns a block as soon as the node has executed it.
func (n *node) awaitBlock(ctx context.Context, height int64) (*lifefinv1.Block, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := n.blocks(ctx, height)
	if err != nil {
		return nil, err
	}
	return stream.Recv()
}
