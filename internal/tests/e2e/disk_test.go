package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFailedWriteStopsTheNodeAndLosesNothing(t *testing.T) {
	n := newSolo(t)
	// The shell counts in blocks of 512 or 1,024 bytes. Past the limit, the kernel cuts a write short and fails the next.
	n.sidecar = launch(t, "/bin/sh", "-c", `ulimit -f 1024 && exec "$0" "$@"`, lifefin, "start", "--home", n.home, "--proxy_app", "kvstore",
		"--p2p.laddr", "tcp://"+n.p2p, "--rest.laddr", "tcp://"+n.rest, "--grpc.laddr", "", "--rpc.laddr", "")
	n.awaitReady()
	value := strings.Repeat("v", 40<<10)
	var heights []int64
	for {
		status, err := n.submit(fmt.Sprintf("k%d=%s", len(heights), value), true)
		if err != nil || status.Status != "committed" {
			break
		}
		heights = append(heights, status.Height)
		require.Less(t, len(heights), 100, "the limit has no effect")
	}
	require.Equal(t, 1, n.sidecar.wait())
	require.Regexp(t, `Error: .*write `+regexp.QuoteMeta(n.home)+`/data/\S+\.log: file too large`, n.sidecar.output())
	require.NotEmpty(t, heights)

	n.start()
	n.awaitReady()
	for i, height := range heights {
		require.Equal(t, value, n.read(fmt.Sprint("k", i), height))
	}
	n.commit("after=1")
}

func TestADamagedStoreStopsTheNode(t *testing.T) {
	n := newSolo(t)
	n.start()
	n.awaitNewestRules()
	n.commit("a=1")
	n.commit("b=1") // the first epoch's log goes with the certificate before this
	n.sidecar.stop(syscall.SIGTERM)
	for _, store := range []string{"dag/*", "blocks/log"} {
		files, err := filepath.Glob(filepath.Join(n.home, "data", "lifefin", store, "*.log"))
		require.NoError(t, err)
		content, err := os.ReadFile(files[0])
		require.NoError(t, err)
		content[len(content)/2] ^= 1
		require.NoError(t, os.WriteFile(files[0], content, 0o600))
		n.start().requireFailure(files[0] + " is damaged at offset")
	}
}
