package main

import (
	"os"
	"runtime/debug"
)

// ballast is never touched, so it takes no memory. It spaces out the collections of a small heap.
var ballast []byte

// tuneCollector keeps a large heap close to what is live, unless the operator has set GOGC. Most of it
// is transactions, which hold no pointers, so collecting costs less than faulting in new pages.
func tuneCollector() {
	if _, set := os.LookupEnv("GOGC"); !set && ballast == nil {
		ballast = make([]byte, 32<<20)
		debug.SetGCPercent(50)
	}
}
