package node

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/internal/node/config"
)

func bundledAppDir(cfg *config.Config) string { return filepath.Join(cfg.DataDir(), "lifefin-kvstore") }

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
