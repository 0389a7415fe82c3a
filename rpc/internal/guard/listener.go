package guard

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// maxRefusals are told why at a time, each within refusalTime. More are just closed.
	maxRefusals = 64
	refusalTime = time.Second
)

// Listen limits a listener's open connections. One past the limit is sent the refusal and closed at once,
// where a queue would leave its client to time out. secure may be nil.
func Listen(inner net.Listener, most int, secure *tls.Config, refusal []byte) net.Listener {
	return &listener{inner, semaphore.NewWeighted(int64(most)), semaphore.NewWeighted(maxRefusals), secure, refusal}
}

// HTTPRefusal returns a whole HTTP answer with a JSON body.
func HTTPRefusal(status int, body []byte) []byte {
	return fmt.Appendf(nil, "HTTP/1.1 %d %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nRetry-After: 1\r\nConnection: close\r\n\r\n%s",
		status, http.StatusText(status), len(body), body)
}

// DeadlineWriter limits each write. A server's own write timeout would also count the time of a call or a stream.
type DeadlineWriter struct {
	http.ResponseWriter
	Timeout time.Duration
}

func (w DeadlineWriter) Write(p []byte) (int, error) {
	if err := http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(w.Timeout)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(p)
}

// Unwrap lets a stream flush.
func (w DeadlineWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

type listener struct {
	net.Listener
	open, refusing *semaphore.Weighted
	secure         *tls.Config
	refusal        []byte
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		c, err := l.Listener.Accept()
		switch {
		case err != nil:
			return nil, err
		case l.open.TryAcquire(1):
			return l.secured(&conn{c, sync.OnceFunc(func() { l.open.Release(1) })}), nil
		case l.refusing.TryAcquire(1):
			go l.refuse(l.secured(c))
		default:
			_ = c.Close()
		}
	}
}

func (l *listener) secured(c net.Conn) net.Conn {
	if l.secure == nil {
		return c
	}
	return tls.Server(c, l.secure)
}

// refuse ignores failures, which mean that the client has left.
func (l *listener) refuse(c net.Conn) {
	defer l.refusing.Release(1)
	defer c.Close() //nolint:errcheck // see above
	_ = c.SetDeadline(time.Now().Add(refusalTime))
	// HTTP clients discard an answer that comes before their request.
	if _, err := c.Read(make([]byte, 1)); err != nil {
		return
	}
	_, _ = c.Write(l.refusal)
	// Closing over unread bytes would reset the connection, and could destroy the refusal.
	_, _ = io.CopyN(io.Discard, c, 1<<20)
}

type conn struct {
	net.Conn
	release func()
}

func (c *conn) Close() error {
	defer c.release()
	return c.Conn.Close()
}

// CloseWrite is how net/http gets a refusal to a client that is still sending.
func (c *conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}
