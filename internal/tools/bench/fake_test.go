package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// fate is what the fake network does with a transaction.
type fate int

const (
	commit fate = iota
	refuse
	drop
	lose
	repeat
)

// fakeNetwork is one chain behind several servers. It cuts a block whenever a stream wants one.
type fakeNetwork struct {
	// fateOf gets the number of transactions that came before.
	fateOf func(int) fate
	// forked gives the last node other block hashes, and hangUp makes it fail its stream.
	forked, hangUp bool
	// stall delays each node's first answer.
	stall time.Duration

	mu       sync.Mutex
	arrived  int
	perNode  []int
	waiting  []string
	blocks   [][]string
	dropped  map[string]bool
	complete uint32
}

func (f *fakeNetwork) start(t *testing.T, nodes int) (addresses []string) {
	f.perNode, f.dropped, f.complete = make([]int, nodes), map[string]bool{}, 3
	for i := range nodes {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		server := grpc.NewServer()
		lifefinv1.RegisterNodeServiceServer(server, &fakeNode{net: f, index: i, last: i == nodes-1})
		go func() { _ = server.Serve(listener) }()
		t.Cleanup(server.Stop)
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}

type fakeNode struct {
	lifefinv1.UnimplementedNodeServiceServer
	net   *fakeNetwork
	index int
	last  bool
}

func (n *fakeNode) GetStatus(context.Context, *lifefinv1.GetStatusRequest) (*lifefinv1.NodeStatus, error) {
	return &lifefinv1.NodeStatus{Protocol: "mysticeti", InitialHeight: 1}, nil
}

func (n *fakeNode) GetFallback(context.Context, *lifefinv1.GetFallbackRequest) (*lifefinv1.FallbackStatus, error) {
	n.net.mu.Lock()
	defer n.net.mu.Unlock()
	// One fallback happens as the load begins.
	return &lifefinv1.FallbackStatus{Completed: n.net.complete + uint32(min(n.net.arrived, 1))}, nil
}

func (n *fakeNode) GetTx(_ context.Context, request *lifefinv1.GetTxRequest) (*lifefinv1.TxStatus, error) {
	n.net.mu.Lock()
	defer n.net.mu.Unlock()
	if n.net.dropped[fmt.Sprint(n.index, request.Hash)] {
		return &lifefinv1.TxStatus{Status: "dropped", Reason: "recheck"}, nil
	}
	return nil, status.Error(codes.NotFound, "unknown")
}

func (n *fakeNode) StreamTxs(stream grpc.BidiStreamingServer[lifefinv1.SubmitTxsRequest, lifefinv1.SubmitTxsResponse]) error {
	if n.last && n.net.hangUp {
		return status.Error(codes.Unavailable, "going away")
	}
	select {
	case <-time.After(n.net.stall):
	case <-stream.Context().Done():
	}
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := stream.Send(n.admit(request.Txs)); err != nil {
			return err
		}
	}
}

func (n *fakeNode) admit(txs [][]byte) *lifefinv1.SubmitTxsResponse {
	f := n.net
	f.mu.Lock()
	defer f.mu.Unlock()
	response := &lifefinv1.SubmitTxsResponse{}
	for _, tx := range txs {
		result := &lifefinv1.TxStatus{Hash: mempool.Sum(tx).String()}
		fate := commit
		if f.fateOf != nil {
			fate = f.fateOf(f.arrived)
		}
		switch fate {
		case commit:
			f.waiting = append(f.waiting, result.Hash)
		case repeat:
			f.waiting = append(f.waiting, result.Hash, result.Hash)
		case refuse:
			result.Error = &lifefinv1.Error{Reason: "pool_full"}
		case drop:
			f.dropped[fmt.Sprint(n.index, result.Hash)] = true
		case lose:
		}
		f.arrived++
		f.perNode[n.index]++
		response.Results = append(response.Results, result)
	}
	return response
}

func (n *fakeNode) StreamBlocks(request *lifefinv1.StreamBlocksRequest, stream grpc.ServerStreamingServer[lifefinv1.Block]) error {
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	f := n.net
	for height := request.FromHeight; ; height++ {
		f.mu.Lock()
		if int64(len(f.blocks)) < height {
			stranger := mempool.Sum(fmt.Append(nil, height)).String()
			f.blocks, f.waiting = append(f.blocks, append(f.waiting, stranger)), nil
		}
		block := &lifefinv1.Block{Height: height, Hash: fmt.Sprint(height, n.last && f.forked), TxHashes: f.blocks[height-1]}
		f.mu.Unlock()
		if err := stream.Send(block); err != nil {
			return err
		}
		<-ticker.C
	}
}
