package node

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/node/config"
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
	// `lifefin doctor` takes the lock for an instant, to see whether it is free.
	for range lockTries {
		if err = syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err == nil {
			return f, nil
		} else if !errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, errors.Join(fmt.Errorf("lock the home %s: %w", home, err), f.Close())
		}
		time.Sleep(lockPause)
	}
	return nil, errors.Join(fmt.Errorf("the home %s is in use by another lifefin process", home), f.Close())
}

// Rollback does [abci.Rollback] in the home of a stopped node.
func Rollback(cfg *config.Config) (int64, error) {
	genesis, err := cfg.LoadGenesis()
	if err != nil {
		return 0, err
	}
	lock, err := lockHome(cfg.Home)
	if err != nil {
		return 0, err
	}
	height, err := abci.Rollback(abci.Config{DataDir: cfg.DataDir(), Genesis: genesis, Settings: cfg.Blocks, Rules: cfg.Rules})
	return height, errors.Join(err, lock.Close())
}

// Reset deletes the chain and the bundled app's state from the home of a stopped node, and returns the
// directories that it has deleted. The keys, the settings and the signing state stay.
func Reset(cfg *config.Config) (deleted []string, err error) {
	lock, err := lockHome(cfg.Home)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	// The app goes first, as one that is ahead of the blocks would be refused.
	for _, dir := range []string{bundledAppDir(cfg), filepath.Join(cfg.DataDir(), "lifefin")} {
		// Renaming first means that an interruption cannot leave half a database for the node to open.
		doomed := dir + ".deleted"
		if err := os.RemoveAll(doomed); err != nil {
			return deleted, err
		}
		if err := os.Rename(dir, doomed); errors.Is(err, os.ErrNotExist) {
			continue
		} else if err != nil {
			return deleted, err
		}
		if err := os.RemoveAll(doomed); err != nil {
			return deleted, err
		}
		deleted = append(deleted, dir)
	}
	return deleted, nil
}
