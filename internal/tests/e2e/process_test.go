package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience bounds every wait. It is far above what a loaded machine needs.
const patience = 60 * time.Second

// await polls until check returns nil, and fails with its last error.
func await(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
	}
}

// portsTried counts the ports that have been handed out or found taken.
var portsTried atomic.Int32

// freeAddress returns a loopback address below the ports that the system hands out, so that no
// outgoing connection takes it while its node is down.
func freeAddress(t *testing.T) string {
	t.Helper()
	address, _ := freeAddressPair(t)
	return address
}

// freeAddressPair returns two addresses that are 100 ports apart, as those of a testnet's nodes are.
func freeAddressPair(t *testing.T) (first, second string) {
	t.Helper()
	const lowest, pairs = 10_000, 7_000
	isFree := func(address string) bool {
		l, err := net.Listen("tcp", address)
		return err == nil && l.Close() == nil
	}
	for range pairs {
		// The process id keeps two runs on one machine apart.
		i := (os.Getpid()*499 + int(portsTried.Add(1))) % pairs
		port := lowest + i/100*200 + i%100
		if first, second = fmt.Sprint("127.0.0.1:", port), fmt.Sprint("127.0.0.1:", port+100); isFree(first) && isFree(second) {
			return first, second
		}
	}
	t.Fatal("no port is free")
	return "", ""
}

type process struct {
	t       *testing.T
	cmd     *exec.Cmd
	logPath string
	exited  chan struct{}
	// succeeded marks a short command whose output could not explain a failure.
	succeeded bool
}

// launch starts a program, which is killed at the end of the test. If that has failed, the end of
// the program's output is shown.
func launch(t *testing.T, program string, args ...string) *process {
	t.Helper()
	dir := t.TempDir()
	p := &process{t: t, cmd: exec.Command(program, args...), logPath: filepath.Join(dir, "output"), exited: make(chan struct{})}
	out, err := os.Create(p.logPath)
	require.NoError(t, err)
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = out, out, childAttributes()
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "LIFEFIN_") || strings.HasPrefix(v, "CMT") })
	p.cmd.Env = append(p.cmd.Env, "TMPDIR="+dir, "HOME="+dir)
	require.NoError(t, p.cmd.Start())
	require.NoError(t, out.Close())
	go func() {
		_ = p.cmd.Wait() // the exit code is in ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.kill()
		if t.Failed() && !p.succeeded {
			lines := strings.SplitAfter(p.output(), "\n")
			t.Logf("%s %s (%v)\n%s", filepath.Base(program), strings.Join(args, " "), p.cmd.ProcessState, strings.Join(lines[max(0, len(lines)-60):], ""))
		}
	})
	return p
}

// run runs a program to its end, which must be a success, and returns its output.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	p := launch(t, program, args...)
	require.Zero(t, p.wait())
	p.succeeded = true
	return p.output()
}

func (p *process) output() string {
	text, err := os.ReadFile(p.logPath)
	require.NoError(p.t, err)
	return string(text)
}

func (p *process) awaitOutput(text string) {
	p.t.Helper()
	await(p.t, func() error {
		ended := p.hasExited()
		if strings.Contains(p.output(), text) {
			return nil
		}
		require.False(p.t, ended, "the program ended without printing %q", text)
		return fmt.Errorf("the program has not printed %q", text)
	})
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// wait returns the exit code.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%v has not ended", p.cmd.Args)
	}
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.exited
}

// stop asks for a clean shutdown, and requires one.
func (p *process) stop(signal syscall.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(signal))
	require.Zero(p.t, p.wait())
}

// requireFailure requires exit code 1, with one last line that holds all the texts.
func (p *process) requireFailure(texts ...string) {
	p.t.Helper()
	p.requireExit(1, texts...)
}

// requireBadUsage is requireFailure for what a restart cannot mend, which has exit code 2.
func (p *process) requireBadUsage(texts ...string) {
	p.t.Helper()
	p.requireExit(2, texts...)
}

func (p *process) requireExit(code int, texts ...string) {
	p.t.Helper()
	require.Equal(p.t, code, p.wait())
	output, _, _ := strings.Cut(p.output(), "\nRun 'lifefin") // the pointer to help
	lines := strings.Split(strings.TrimSpace(output), "\n")
	for _, text := range append(texts, "Error: ") {
		require.Contains(p.t, lines[len(lines)-1], text)
	}
}
