package abci

import (
	"errors"
	"fmt"
	"os"

	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/session"
)

// Rollback undoes, in the data of a stopped node, all that its app did and no certificate vouches for. It
// returns the last height whose results remain, or 0. The app must be restarted at that height or below.
// Only config's DataDir, Genesis, Settings and Rules are read. Doing it twice changes nothing more.
func Rollback(config Config) (int64, error) {
	if config.DataDir == "" || config.Genesis == nil {
		return 0, errors.New("a data directory and a genesis are required")
	}
	if err := config.completeGenesis(); err != nil {
		return 0, fmt.Errorf("bad genesis: %w", err)
	}
	dir := config.dir()
	if _, err := os.Stat(dir); err != nil {
		return 0, fmt.Errorf("there are no blocks to roll back: %w", err)
	}
	record, err := LoadRules(config)
	if err != nil {
		return 0, err
	}
	db, err := config.openStore(record)
	if err != nil {
		return 0, err
	}
	tips, err := db.Tips()
	if err == nil && tips.Saved > tips.Certified {
		err = epoch.NoteUndone(db, record.Founding, tips.Certified)
	}
	if err == nil {
		err = db.Rollback(tips)
	}
	// The last block is in flight again, but an app that has gone back from it has surely restarted.
	if err == nil && tips.Executed >= tips.Certified {
		err = session.NoteRollback(db)
	}
	if err := errors.Join(err, db.Close()); err != nil {
		return 0, fmt.Errorf("cannot roll back %s: %w", dir, err)
	}
	if tips.Certified <= config.Genesis.InitialHeight {
		return 0, nil
	}
	return tips.Certified - 1, nil
}
