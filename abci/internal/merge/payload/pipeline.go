package payload

import (
	"time"

	"github.com/lifefin/lifefin/internal/base/rules"
)

// Pipeline judges how many unexecuted batches the app needs to stay busy. More would only wait, and a
// transaction behind them with them: an app that takes 100 ms for any block would be max_lag times that late.
// It is local, and shapes only this validator's reports.
type Pipeline struct {
	// executing is the recent time for a block, and ordering that from a vertex to its commit.
	executing, ordering time.Duration
	// Full reports that the last batch left transactions waiting, so that larger blocks cannot make up for a pause.
	Full bool
}

// Executed takes the time that a block took.
func (p *Pipeline) Executed(took time.Duration) { p.executing += (took - p.executing) / 4 }

// Ordered takes a vertex's time. It is slow to believe a long one, as a vertex takes heartbeats when nothing hurries it.
func (p *Pipeline) Ordered(took time.Duration) {
	if change := max(took, 0) - p.ordering; change < 0 {
		p.ordering += change / 2
	} else {
		p.ordering += min(change, p.ordering+time.Millisecond) / 8
	}
}

// depth returns a number of batches from 1 to max_lag.
func (p *Pipeline) depth(settings rules.Blocks) int64 {
	if p.Full || p.executing <= settings.MinBlockInterval || p.executing <= 0 {
		return settings.MaxLag
	}
	return min(1+int64(p.ordering/p.executing), settings.MaxLag)
}
