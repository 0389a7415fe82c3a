package main

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// paceSamples is how many looks at the node a rate is taken over.
const paceSamples = 10

// pace follows a node that syncs or replays.
type pace []paceSample

type paceSample struct {
	at             time.Time
	height, target int64
}

// observe forgets the past once the node has arrived, or has started over.
func (p *pace) observe(at time.Time, status *lifefinv1.NodeStatus) {
	if n := len(*p); !status.GetCatchingUp() || n > 0 && status.GetHeight() < (*p)[n-1].height {
		*p = nil
	}
	if status.GetCatchingUp() {
		*p = append((*p)[max(0, len(*p)-paceSamples+1):], paceSample{at, status.GetHeight(), status.GetTargetHeight()})
	}
}

// String is empty for a node that is not catching up.
func (p pace) String() string {
	if len(p) == 0 {
		return ""
	}
	first, last := p[0], p[len(p)-1]
	text, left := "catching up", last.target-last.height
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
