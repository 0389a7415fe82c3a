package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/lifefin/lifefin/internal/tools/localnet"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// startNode returns a context that bounds the test, and a node's gRPC address.
func startNode(t *testing.T) (context.Context, string) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	network, err := localnet.Start(ctx, localnet.Options{Validators: 1})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, network.Close()) })
	return ctx, network.Nodes[0].GRPC()
}

func TestClientRuns(t *testing.T) {
	ctx, address := startNode(t)
	var out strings.Builder
	require.NoError(t, run(ctx, address, 2, log.New(&out, "", 0)))
	var value string
	var height int
	_, err := fmt.Sscanf(out.String(), "committed greeting=%s at height %d", &value, &height)
	require.NoError(t, err, &out)
	for _, want := range []string{
		fmt.Sprintf("greeting is %q\n", value),
		fmt.Sprintf("it is still at height %d\n", height),
		"the app rejected a bad transaction",
		fmt.Sprintf("block %d: 1 transactions", height),
		fmt.Sprintf("block %d: 0 transactions", height+1),
	} {
		require.Contains(t, out.String(), want)
	}
}

func TestFollowResumesAfterABreak(t *testing.T) {
	ctx, address := startNode(t)
	dialed := make(chan net.Conn, maxRetries)
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			c, err := new(net.Dialer).DialContext(ctx, "tcp", address)
			if err == nil {
				dialed <- c
			}
			return c, err
		}))
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close()) }()
	node := lifefinv1.NewNodeServiceClient(conn)

	var seen, last int64
	require.NoError(t, follow(ctx, node, 1, func(block *lifefinv1.Block) bool {
		seen++
		require.Equal(t, seen, block.Height)
		if seen == 1 {
			// This block is made after the break, so the first stream cannot have brought it.
			require.NoError(t, (<-dialed).Close())
			done, err := commit(ctx, node, []byte("missed=block"))
			require.NoError(t, err)
			last = done.Height
		}
		return seen < last
	}))
	require.Equal(t, last, seen)
}
