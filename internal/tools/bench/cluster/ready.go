package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/tools/bench/cometrpc"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

var errNoBlock = errors.New("it commits no blocks yet")

// ready fails until a node commits, with all validators taking part.
func (c *Cluster) ready(ctx context.Context, n *Node) error {
	switch {
	case c.spec.App == NoApp:
		if err := n.pipe.SetReadDeadline(time.Now().Add(pollInterval)); err != nil {
			return err
		}
		_, err := n.Out.Peek(1)
		return errors.Join(err, n.pipe.SetReadDeadline(time.Time{}))
	case c.spec.Engine != Lifefin:
		return c.cometReady(ctx, n)
	}
	conn, err := grpc.NewClient("passthrough:///"+n.GRPC, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	node := lifefinv1.NewNodeServiceClient(conn)
	status, err := node.GetStatus(ctx, &lifefinv1.GetStatusRequest{})
	if err != nil {
		return err
	}
	if status.GetHeight() == 0 || status.GetCatchingUp() || !status.GetValidator() {
		return errNoBlock
	}
	dag, err := node.GetFallback(ctx, &lifefinv1.GetFallbackRequest{})
	for _, v := range dag.GetValidators() {
		if v.GetRound() == 0 {
			return fmt.Errorf("it has no vertex of validator %s", v.GetAddress())
		}
	}
	return err
}

func (c *Cluster) cometReady(ctx context.Context, n *Node) error {
	client, err := cometrpc.New(n.JSONRPC)
	if err != nil {
		return err
	}
	defer client.Close()
	status, err := client.Status(ctx)
	if err != nil {
		return err
	}
	if status.Height < 2 || status.CatchingUp { // block 1 is shown before it is executed
		return errNoBlock
	}
	peers, err := client.Peers(ctx)
	if err == nil && peers < len(c.Nodes)-1 {
		return fmt.Errorf("it has only %d peers", peers)
	}
	return err
}

func listening(address string) error {
	conn, err := net.DialTimeout("tcp", address, time.Second)
	if err != nil {
		return err
	}
	return conn.Close()
}

// await polls until check passes. If a process ends first, Close says why.
func (c *Cluster) await(ctx context.Context, check func() error) error {
	for {
		err := check()
		if err == nil {
			return nil
		}
		if c.failure() != nil {
			return errors.New("a process has ended")
		}
		if watch.Sleep(ctx, pollInterval) != nil {
			return fmt.Errorf("%w: %w", context.Cause(ctx), err)
		}
	}
}
