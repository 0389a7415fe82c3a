// Package tune fits Go's runtime and the kernel to a node's work. It changes the whole process, so only
// a command that runs nodes may call it. Whatever the operator has set stands.
package tune

import (
	"os"
	"runtime/debug"
	"sync"
)

// ballast is never touched, so it takes no memory. It spaces out the collections of a small heap.
var ballast [][]byte //nolint:unused // only the collector reads it

// Process tunes this process, once.
var Process = sync.OnceFunc(func() {
	// Most of a large heap is transactions, which hold no pointers, so collecting costs less than
	// faulting in new pages.
	if _, set := os.LookupEnv("GOGC"); !set {
		ballast = untouched(32 << 20)
		debug.SetGCPercent(50)
	}
	tuneKernel()
})

// untouched takes addresses from the heap, and next to no memory. It asks in pieces because Go clears the
// whole of an object if any of it was used before.
func untouched(bytes int) [][]byte {
	const piece = 4 << 20
	pieces := make([][]byte, bytes/piece)
	for i := range pieces {
		pieces[i] = make([]byte, piece)
	}
	return pieces
}
