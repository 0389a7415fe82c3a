package testnet

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// stopTimeout is how long a process may take over a clean shutdown before it is killed.
const stopTimeout = 30 * time.Second

// Process is a running program whose output goes to a file.
type Process struct {
	// Log is the file, which a later process of the same node continues.
	Log    string
	start  int64
	cmd    *exec.Cmd
	exited chan struct{}
}

// Launch starts a program in a process group of its own, so that a Ctrl-C reaches only the caller,
// which can then stop things in order.
func Launch(cmd *exec.Cmd, log string) (*Process, error) {
	out, err := os.OpenFile(log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = out.Close() }() // the child has its own descriptor
	info, err := out.Stat()
	if err != nil {
		return nil, err
	}
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = out, out, childAttributes()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{Log: log, start: info.Size(), cmd: cmd, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // the outcome is in ProcessState
		close(p.exited)
	}()
	return p, nil
}

// Output returns what this process has printed so far.
func (p *Process) Output() string {
	text, err := os.ReadFile(p.Log)
	if err != nil {
		return err.Error()
	}
	return string(text[min(p.start, int64(len(text))):])
}

// Running is false for a process that has ended, and for nil.
func (p *Process) Running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Stop interrupts the process if it is running, and fails unless it then ends with status 0.
func (p *Process) Stop() error {
	if !p.Running() {
		return nil
	}
	if err := p.cmd.Process.Signal(syscall.SIGINT); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	select {
	case <-p.exited:
	case <-time.After(stopTimeout):
		p.Kill()
	}
	if !p.cmd.ProcessState.Success() {
		return p.ended()
	}
	return nil
}

// Kill ends the process at once, if it is running.
func (p *Process) Kill() {
	if p.Running() {
		_ = p.cmd.Process.Kill() // it may have ended meanwhile
		<-p.exited
	}
}

func (p *Process) ended() error {
	return fmt.Errorf("%s ended with %v; see %s", filepath.Base(p.cmd.Path), p.cmd.ProcessState, p.Log)
}
