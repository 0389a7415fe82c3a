package app

import (
	"context"
	"errors"
	"math"
	"net"
	"sync/atomic"

	"github.com/cometbft/cometbft/abci/types"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

// useGRPC runs all calls over raw. gRPC must not dial again, or it would reach a restarted app that
// has had no handshake.
func (c *Client) useGRPC(raw net.Conn) {
	var used atomic.Bool
	channel, err := grpc.NewClient("passthrough:///abci",
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32), grpc.MaxCallSendMsgSize(math.MaxInt32)),
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if used.Swap(true) {
				c.end(lost(errors.New("the server went away")))
				return nil, errClosed
			}
			return watchedConn{raw, c.end}, nil
		}))
	if err != nil {
		c.end(err)
	}
	context.AfterFunc(c.ctx, func() {
		if channel != nil {
			_ = channel.Close()
		}
		_ = raw.Close()
	})
	c.grpc = types.NewABCIClient(channel)
}

// watchedConn ends the session when the app hangs up, even between calls.
type watchedConn struct {
	net.Conn
	end context.CancelCauseFunc
}

func (w watchedConn) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if err != nil {
		w.end(lost(err))
	}
	return n, err
}
