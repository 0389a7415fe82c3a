package main

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// paceSamples is how many looks at the node a rate is taken over.
const paceSamples = 10

// syncRate follows a node that syncs or replays.
type syncRate []syncSample

type syncSample struct {
	at             time.Time
	how            string
	height, target int64
}

// observe forgets the past once the node has arrived, has started over, or catches up in another way.
func (p *syncRate) observe(at time.Time, status *lifefinv1.NodeStatus) {
	now := syncSample{at, status.GetSync(), status.GetSyncHeight(), status.GetTargetHeight()}
	if now.how == "" {
		if !status.GetCatchingUp() {
			*p = nil
			return
		}
		now.how, now.height = "catching up", status.GetHeight()
	}
	if n := len(*p); n > 0 && (now.height < (*p)[n-1].height || now.how != (*p)[n-1].how) {
		*p = nil
	}
	*p = append((*p)[max(0, len(*p)-paceSamples+1):], now)
}

// String is empty for a node that is not catching up.
func (p syncRate) String() string {
	if len(p) == 0 {
		return ""
	}
	first, last := p[0], p[len(p)-1]
	text, left := client.Printable(last.how), last.target-last.height
	if last.how == "state sync" { // it takes a snapshot in one step
		if last.target > 0 {
			text += fmt.Sprintf(", to height %d", last.target)
		}
		return text
	}
	if left > 0 {
		text += fmt.Sprintf(", height %d of %d (%d%%)", last.height, last.target, int(100*float64(last.height)/float64(last.target)))
	}
	seconds := last.at.Sub(first.at).Seconds()
	if seconds <= 0 {
		return text
	}
	if last.height == first.height {
		return text + ", not advancing"
	}
	text += fmt.Sprintf(", %.1f blocks/s", float64(last.height-first.height)/seconds)
	// The chain moves too, so what counts is how fast the gap closes.
	if closed := first.target - first.height - left; left > 0 && closed > 0 {
		const longest = 1000 * time.Hour
		remaining := min(float64(left)/float64(closed)*seconds, longest.Seconds())
		text += fmt.Sprintf(", about %v left", time.Duration(max(1, remaining))*time.Second)
	}
	return text
}
