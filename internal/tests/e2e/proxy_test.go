package e2e

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// delayProxy returns an address that leads to the target, with a delay in each direction.
func delayProxy(t *testing.T, target string, delay time.Duration) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for {
			in, err := l.Accept()
			if err != nil {
				return
			}
			out, err := net.Dial("tcp", target)
			if err != nil {
				_ = in.Close()
				continue
			}
			go copyLate(out, in, delay)
			go copyLate(in, out, delay)
		}
	}()
	return l.Addr().String()
}

// copyLate delays bytes without limiting their rate, up to 4,096 reads in flight.
func copyLate(to, from net.Conn, delay time.Duration) {
	type chunk struct {
		due  time.Time
		data []byte
	}
	inFlight := make(chan chunk, 4096)
	go func() {
		defer close(inFlight)
		buf := make([]byte, 32<<10)
		for {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			inFlight <- chunk{time.Now().Add(delay), append([]byte(nil), buf[:n]...)}
		}
	}()
	for c := range inFlight {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil {
			_ = from.Close()
		}
	}
	_ = to.Close()
}
