package cluster

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"

	"github.com/lifefin/lifefin/internal/base/watch"
)

// One direction of a connection holds up to 256 MiB, which is 5 GB/s at 50 ms: far above what loopback
// carries, so the proxy adds delay and takes no bandwidth.
const (
	chunkBytes = 64 << 10
	maxChunks  = 4096
)

// proxy passes TCP connections on to a target, and delays each byte, each way.
type proxy struct {
	listener net.Listener
	stop     context.CancelFunc
	running  sync.WaitGroup
}

func newProxy(target string, delay time.Duration) (*proxy, error) {
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &proxy{listener: listener, stop: stop}
	p.running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { carry(ctx, near, target, delay) })
		}
	})
	return p, nil
}

func (p *proxy) Close() error {
	p.stop()
	defer p.running.Wait()
	return p.listener.Close()
}

// carry returns, with both ends closed, once either direction has ended.
func carry(ctx context.Context, near net.Conn, target string, delay time.Duration) {
	far, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		_ = near.Close()
		return
	}
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	var pumps sync.WaitGroup
	for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
		chunks := make(chan chunk, maxChunks)
		pumps.Go(func() { take(ctx, ends[0], delay, chunks) })
		pumps.Go(func() {
			defer hangUp()
			deliver(ctx, ends[1], chunks)
		})
	}
	<-ctx.Done()
	_, _ = near.Close(), far.Close()
	pumps.Wait()
}

type chunk struct {
	data []byte
	due  time.Time
}

func take(ctx context.Context, from net.Conn, delay time.Duration, chunks chan<- chunk) {
	defer close(chunks)
	for buf := make([]byte, chunkBytes); ; {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		select {
		case chunks <- chunk{bytes.Clone(buf[:n]), time.Now().Add(delay)}:
		case <-ctx.Done():
			return
		}
	}
}

func deliver(ctx context.Context, to net.Conn, chunks <-chan chunk) {
	for c := range chunks {
		if wait := time.Until(c.due); wait > 0 && watch.Sleep(ctx, wait) != nil {
			return
		}
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}
