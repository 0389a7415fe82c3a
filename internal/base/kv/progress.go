package kv

import (
	"sync"
	"time"
)

// progressInterval is the time between two lines about one rebuild.
const progressInterval = 5 * time.Second

type progress struct {
	sync.Mutex
	next         time.Time
	shown, ended bool
}

func (db *DB) warn(cause error) {
	db.options.Logger.Warn("building an index again", "dir", db.dir, "cause", cause)
	db.progress.Lock()
	defer db.progress.Unlock()
	db.progress.shown, db.progress.ended = true, false
}

// Progress logs now and then how far an index has caught up with its source, until it has done so once.
func (db *DB) Progress(done, total int64) {
	p := &db.progress
	p.Lock()
	defer p.Unlock()
	switch {
	case p.ended:
	case done >= total:
		if p.ended = true; p.shown {
			db.options.Logger.Info("the index is built", "dir", db.dir)
		}
	case time.Now().After(p.next):
		if p.shown = p.shown || !p.next.IsZero(); p.shown {
			db.options.Logger.Info("building an index", "dir", db.dir, "percent", 100*done/max(total, 1))
		}
		p.next = time.Now().Add(progressInterval)
	}
}
