package listener

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestOnlyANewSocketReplaces(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux lists its sockets")
	}
	first, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	address := first.Addr().String()
	before := At("tcp://" + address)
	require.NotEmpty(t, before)
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	require.False(t, At("tcp://"+address).Replaces(before))
	require.NoError(t, conn.Close())
	require.NoError(t, first.Close())
	require.False(t, At("tcp://"+address).Replaces(before))

	second, err := net.Listen("tcp", address)
	require.NoError(t, err)
	defer func() { require.NoError(t, second.Close()) }()
	require.True(t, At("tcp://"+address).Replaces(before))
	require.False(t, At(address).Replaces(before), "another address may lead to the same app")
	require.False(t, At(address).Replaces(""))
}

// Sockets in temporary directories are often touched, to keep cleaners away.
func TestTouchingASocketFileDoesNotReplaceIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	socket, err := net.Listen("unix", path)
	require.NoError(t, err)
	defer func() { require.NoError(t, socket.Close()) }()
	if _, known := born(path); !known {
		t.Skip("this system does not tell when a file was made")
	}
	before := At("unix://" + path)
	require.NotEmpty(t, before)
	require.NoError(t, os.Chtimes(path, time.Time{}, time.Now().Add(time.Hour)))
	require.False(t, At("unix://"+path).Replaces(before))
}

const table = `  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode
   0: 00000000:6822 00000000:0000 0A 00000000:00000000 00:00000000 00000000     0        0 11 1
   1: 00000000:6823 00000000:0000 0A 00000000:00000000 00:00000000 00000000     0        0 12 1
   2: 7F00007F:6822 0100007F:9C40 01 00000000:00000000 00:00000000 00000000     0        0 13 1
   3: 7F00007F:6822 00000000:0000 0A 00000000:00000000 00:00000000 00000000     0        0 14 1
`

func TestTable(t *testing.T) {
	require.Equal(t, []string{"11"}, listening(table, "127.0.0.1", "26658"))
	require.Equal(t, []string{"11", "14"}, listening(table, "127.0.0.127", "26658"))
	require.Empty(t, listening(table, "192.0.2.1", "26658"), "another machine's socket is not in this table")
}

func FuzzTable(f *testing.F) {
	f.Add(table, "localhost", "26658")
	f.Fuzz(func(t *testing.T, table, host, port string) {
		inodes := listening(table, host, port)
		require.LessOrEqual(t, len(inodes), strings.Count(table, "0A"))
		id := ID(strings.Join(append([]string{host}, inodes...), "\n"))
		require.False(t, id.Replaces(id))
	})
}
