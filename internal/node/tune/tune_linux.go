package tune

import (
	"os"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// hugeHeapBytes is how much of the heap gets huge pages. It is address space, and takes no memory.
	hugeHeapBytes = 512 << 20
	// The timer slack is how late the kernel may end a sleep.
	defaultSlack, timerSlack = 50 * time.Microsecond, time.Millisecond
)

func tuneKernel() {
	if hugePagesOnRequest() {
		askForHugePages()
	}
	relaxTimers()
}

func hugePagesOnRequest() bool {
	mode, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/enabled")
	return strings.Contains(string(mode), "[madvise]") && !strings.Contains(os.Getenv("GODEBUG"), "disablethp=1")
}

// askForHugePages marks the addresses that the heap grows into. In a virtual machine, faulting in a block's
// buffers 4 KiB at a time costs more than filling them. Go has no setting for this, but it reuses the
// lowest free addresses and leaves the mark.
func askForHugePages() {
	// The runtime would not survive a refusal.
	trial, err := unix.Mmap(-1, 0, 2*hugeHeapBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil || unix.Munmap(trial) != nil {
		return
	}
	for _, piece := range untouched(hugeHeapBytes) {
		_ = unix.Madvise(piece, unix.MADV_HUGEPAGE) // only speed depends on it
	}
	debug.FreeOSMemory()
}

// relaxTimers slows Go's monitor thread, which otherwise wakes every 70 µs for a while after each burst of
// work. Go's own timers are no finer than the new slack anyway. A build with cgo cannot reach every thread.
func relaxTimers() {
	if slack() == defaultSlack {
		_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
	}
}

func slack() time.Duration {
	nanoseconds, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	return time.Duration(nanoseconds)
}
