package floodtest

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
)

const homeVariable = "FLOODTEST_HOME"

// TestMain runs the victim, when the test starts its own binary as that.
func TestMain(m *testing.M) {
	home := os.Getenv(homeVariable)
	if home == "" {
		os.Exit(m.Run())
	}
	if err := runVictim(home); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// runVictim prints its address and then its heights, until its input ends.
func runVictim(home string) error {
	cfg, err := config.Load(home, nil, new(pflag.FlagSet))
	if err != nil {
		return err
	}
	n, err := node.Open(cfg, node.Options{Logger: slog.New(slog.NewTextHandler(os.Stderr, nil))})
	if err != nil {
		return err
	}
	fmt.Println(n.P2P())
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel()
	}()
	go func() {
		for range time.Tick(50 * time.Millisecond) {
			fmt.Println(n.Chain().Status().Height)
		}
	}()
	return n.Run(ctx)
}

// victim is a validator in a process of its own, so that its memory can be measured.
type victim struct {
	address p2p.Address
	pid     int
	logPath string
	height  atomic.Int64
}

func startVictim(t *testing.T, home string) *victim {
	log, err := os.CreateTemp(t.TempDir(), "log")
	require.NoError(t, err)
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), homeVariable+"="+home), log
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	v := &victim{pid: cmd.Process.Pid, logPath: log.Name()}
	t.Cleanup(func() {
		require.NoError(t, in.Close())
		err := cmd.Wait()
		if t.Failed() || err != nil {
			t.Log(v.log(t))
		}
		require.NoError(t, err)
		require.NoError(t, log.Close())
	})
	lines := bufio.NewScanner(out)
	require.True(t, lines.Scan())
	v.address, err = p2p.ParseAddress(lines.Text())
	require.NoError(t, err)
	go func() {
		for height := int64(0); lines.Scan(); v.height.Store(height) {
			_, _ = fmt.Sscan(lines.Text(), &height)
		}
	}()
	return v
}

func (v *victim) log(t *testing.T) string {
	text, err := os.ReadFile(v.logPath)
	require.NoError(t, err)
	return string(text)
}

// peakBytes is the most memory that the process has had resident.
func (v *victim) peakBytes(t *testing.T) int64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", v.pid))
	require.NoError(t, err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	_, err = fmt.Sscan(rest, &kib)
	require.NoError(t, err)
	return kib << 10
}
