package cluster

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"
)

// logTail is how much of a failed process's log is shown.
const logTail = 2000

// Process is a child, which ends with its parent.
type Process struct {
	cmd  *exec.Cmd
	log  string
	done chan struct{}
}

// command keeps the caller's own settings, which could name other addresses, away from the child.
func command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return slices.ContainsFunc([]string{"LIFEFIN_", "CMT", "TMHOME", "COSMOSD_"}, func(prefix string) bool { return strings.HasPrefix(entry, prefix) })
	})
	cmd.SysProcAttr = childAttributes()
	return cmd
}

func launch(cmd *exec.Cmd, log string) (*Process, error) {
	file, err := os.Create(log)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // the child has its own copy
	if cmd.Stderr = file; cmd.Stdout == nil {
		cmd.Stdout = file
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, log: log, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		_ = cmd.Wait() // failure reports how it ended
	}()
	return p, nil
}

func (p *Process) kill() {
	if p != nil {
		_ = p.cmd.Process.Kill() // it may have ended already
		<-p.done
	}
}

// failure returns nil while the process runs.
func (p *Process) failure() error {
	if p == nil {
		return nil
	}
	select {
	case <-p.done:
	default:
		return nil
	}
	var tail []byte
	if file, err := os.Open(p.log); err == nil {
		_, _ = file.Seek(-logTail, io.SeekEnd) // a shorter log is read whole
		tail, _ = io.ReadAll(file)
		_ = file.Close()
	}
	return fmt.Errorf("%s ended (%v):\n%s", filepath.Base(p.cmd.Path), p.cmd.ProcessState, tail)
}

// Stats are what a process has used.
type Stats struct {
	CPU          time.Duration
	RSS, PeakRSS uint64
	Files        int
}

// Stats needs Linux's /proc.
func (p *Process) Stats() (Stats, error) { return StatsOf(p.cmd.Process.Pid) }

// StatsOf is [Process.Stats] for any process.
func StatsOf(pid int) (Stats, error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return Stats{}, err
	}
	stat, statErr := proc.Stat()
	status, statusErr := proc.NewStatus()
	files, filesErr := proc.FileDescriptorsLen()
	return Stats{
		CPU: time.Duration(stat.CPUTime() * float64(time.Second)), RSS: status.VmRSS, PeakRSS: status.VmHWM, Files: files,
	}, errors.Join(statErr, statusErr, filesErr)
}
