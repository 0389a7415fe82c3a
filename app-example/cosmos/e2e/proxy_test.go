package e2e

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// slowLink returns an address that leads to a target, and holds every byte back in each direction.
func slowLink(t *testing.T, target string, delay time.Duration) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(far, near, delay)
			go carry(near, far, delay)
		}
	}()
	return listener.Addr().String()
}

// carry adds latency and leaves the rate alone. Closing one end ends the other direction as well.
func carry(to, from net.Conn, delay time.Duration) {
	queue := make(lateWriter, 4096)
	go func() {
		_, _ = io.Copy(queue, from) // however it ends, the link is over
		close(queue)
	}()
	for write := range queue {
		time.Sleep(time.Until(write.at.Add(delay)))
		_, _ = to.Write(write.data) // the other direction notices a failure
	}
	_ = to.Close()
}

type lateWrite struct {
	at   time.Time
	data []byte
}

type lateWriter chan lateWrite

func (w lateWriter) Write(data []byte) (int, error) {
	w <- lateWrite{time.Now(), append([]byte(nil), data...)}
	return len(data), nil
}
