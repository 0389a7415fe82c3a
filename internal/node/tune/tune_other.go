//go:build !linux

package tune

func tuneKernel() {}
