package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const lockTries, lockPause = 40, 5 * time.Millisecond

// lockHome keeps a second process off a home, as two with one key would sign twice. The lock is the
// kernel's, so it ends with the process, however that ends.
func lockHome(home string) (*os.File, error) {
	// Locking the directory of the keys also stops a process that is given another data directory.
	f, err := os.Open(filepath.Join(home, "config"))
	if err != nil {
		return nil, err
	}
	lock := func() error { return syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }
	// `lifefin doctor` takes the lock for an instant, to see whether it is free.
	err = lock()
	for try := 1; try < lockTries && errors.Is(err, syscall.EWOULDBLOCK); try++ {
		time.Sleep(lockPause)
		err = lock()
	}
	if err != nil {
		_ = f.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("the home %s is in use by another lifefin process", home)
		}
		return nil, fmt.Errorf("lock the home %s: %w", home, err)
	}
	return f, nil
}
