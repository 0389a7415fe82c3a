package cluster

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// through returns the two ends of a connection that crosses a proxy.
func through(t *testing.T, delay time.Duration) (near, far net.Conn) {
	target, err := net.Listen("tcp", anyPort)
	require.NoError(t, err)
	p, err := newProxy(target.Addr().String(), delay)
	require.NoError(t, err)
	near, err = net.Dial("tcp", p.listener.Addr().String())
	require.NoError(t, err)
	far, err = target.Accept()
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, p.Close())
		_, _, _ = near.Close(), far.Close(), target.Close()
	})
	return near, far
}

func TestTheProxyDelaysEachWayAndPassesAllOn(t *testing.T) {
	const delay = 30 * time.Millisecond
	near, far := through(t, delay)
	for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
		start := time.Now()
		_, err := ends[0].Write([]byte{1})
		require.NoError(t, err)
		_, err = ends[1].Read(make([]byte, 1))
		require.NoError(t, err)
		require.GreaterOrEqual(t, time.Since(start), delay)
	}

	sent := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = near.Write(sent)
		_ = near.Close()
	}()
	got, err := io.ReadAll(far)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got))
}

func TestTheProxyTakesDataWhileEarlierDataWaits(t *testing.T) {
	near, _ := through(t, time.Hour)
	require.NoError(t, near.SetWriteDeadline(time.Now().Add(time.Minute)))
	_, err := near.Write(make([]byte, 32<<20)) // far more than the kernel buffers
	require.NoError(t, err)
}
