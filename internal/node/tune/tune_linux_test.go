package tune

import (
	"fmt"
	"os"
	"runtime"
	"runtime/metrics"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"github.com/prometheus/procfs"
)

var (
	slackAtStart = slack()
	garbage      []byte
)

// The heap's end has been used before, as it often has when a node starts.
func TestMain(m *testing.M) {
	garbage = make([]byte, 48<<20)
	runtime.KeepAlive(garbage)
	garbage = nil
	runtime.GC()
	Process()
	os.Exit(m.Run())
}

func TestTheRequestTakesNoMemory(t *testing.T) {
	self, err := procfs.Self()
	if err != nil {
		t.Fatal(err)
	}
	status, err := self.NewStatus()
	if err != nil || status.VmHWM > hugeHeapBytes/2 {
		t.Errorf("the process has held %d bytes (%v)", status.VmHWM, err)
	}
}

// A change in how Go lays out its heap would silently undo the request.
func TestTheHeapGrowsIntoHugePages(t *testing.T) {
	if !hugePagesOnRequest() {
		t.Skip("this kernel does not give huge pages on request")
	}
	block := make([]byte, 64<<20)
	at := uintptr(unsafe.Pointer(&block[len(block)/2]))
	mappings, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Fatal(err)
	}
	var from, to uintptr
	var flags string
	for line := range strings.Lines(string(mappings)) {
		if strings.HasPrefix(line, "VmFlags:") && from <= at && at < to {
			flags = line
		} else if first, _, _ := strings.Cut(line, " "); strings.Contains(first, "-") {
			_, _ = fmt.Sscanf(first, "%x-%x", &from, &to)
		}
	}
	if !strings.Contains(flags, " hg") {
		t.Errorf("a new block lies in a mapping without the mark: %q", flags)
	}
	runtime.KeepAlive(block)
}

func TestTheRequestLeavesNoLargeHeap(t *testing.T) {
	goal := []metrics.Sample{{Name: "/gc/heap/goal:bytes"}}
	if metrics.Read(goal); goal[0].Value.Uint64() > hugeHeapBytes/2 {
		t.Errorf("the next collection is at %d bytes", goal[0].Value.Uint64())
	}
}

func TestTimersAreRelaxed(t *testing.T) {
	if _, _, err := syscall.AllThreadsSyscall(syscall.SYS_GETPID, 0, 0, 0); err != 0 {
		t.Skip("this build has cgo")
	}
	want := timerSlack
	if slackAtStart != defaultSlack {
		want = slackAtStart
	}
	if slack() != want {
		t.Errorf("the slack is %v, want %v", slack(), want)
	}
}
