package abci

import (
	"time"

	"github.com/lifefin/lifefin/internal/base/rules"
)

// depth judges how many unexecuted batches the app needs to stay busy. More would only wait, and a
// transaction behind them with them: an app that takes 100 ms for any block would be max_lag times that late.
// It is local, and shapes only this validator's reports.
type depth struct {
	// executing is the recent time for a block, and ordering that from a vertex to its commit.
	executing, ordering time.Duration
	// full reports that the last batch left transactions waiting, so that larger blocks cannot make up for a pause.
	full bool
}

func (d *depth) executed(took time.Duration) { d.executing += (took - d.executing) / 4 }

// ordered is slow to believe a long time, as a vertex takes heartbeats when nothing hurries it.
func (d *depth) ordered(took time.Duration) {
	if change := max(took, 0) - d.ordering; change < 0 {
		d.ordering += change / 2
	} else {
		d.ordering += min(change, d.ordering+time.Millisecond) / 8
	}
}

// batches returns a number from 1 to max_lag.
func (d *depth) batches(settings rules.Blocks) int64 {
	if d.full || d.executing <= settings.MinBlockInterval || d.executing <= 0 {
		return settings.MaxLag
	}
	return min(1+int64(d.ordering/d.executing), settings.MaxLag)
}
