package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/lifefin/lifefin/internal/tools/plot"
)

const (
	// A rate holds if this share of the offered load commits, with a median latency under the limit.
	heldShare   = 0.99
	medianLimit = 2 * time.Second
	// A figure below this share of its offered rate names that rate too.
	keptUpShare = 0.95
	// LadderDrain is the wait for a step's last commits: a rate that needs more does not hold.
	LadderDrain = 3 * medianLimit
	// resolution ends a ladder whose lowest failure is within this factor of its highest success.
	resolution = 1.1
	// extraSteps may be added while the limit has been seen from only one side.
	extraSteps = 3
)

// Holds reports whether the run's rate counts.
func (r *Report) Holds() bool {
	return float64(r.Committed) >= heldShare*float64(r.Offered+r.Unsent) && r.Committed > 0 &&
		r.Latency.P50 < float64(medianLimit.Milliseconds()) && r.Sound()
}

// Sound reports that the run found nothing wrong that too high a rate would not explain.
func (r *Report) Sound() bool { return !r.Forked && r.Repeated == 0 && r.Failed == 0 }

// Rate is the committed rate, but never more than was offered.
func (r *Report) Rate() float64 { return min(r.CommittedRate, float64(r.OfferedRate)) }

// Ladder is a search for the highest rate that holds.
type Ladder struct {
	Steps []*Report `json:"steps"`
}

// Best returns the step with the highest committed rate among those that hold, or nil.
func (l Ladder) Best() (best *Report) {
	for _, r := range l.Steps {
		if r.Holds() && (best == nil || r.Rate() > best.Rate()) {
			best = r
		}
	}
	return best
}

// Bounded reports that some rate was too high, so that the best is not merely the last one tried.
func (l Ladder) Bounded() bool {
	return slices.ContainsFunc(l.Steps, func(r *Report) bool { return !r.Holds() })
}

// Climb starts at the load's rate, and logs a line for each step. A node may drop its clients under
// too high a rate, so it goes on after one step that could not be made, and returns that error at the end.
func Climb(ctx context.Context, measure Measurer, load Load, steps int, log func(line string)) (l Ladder, failure error) {
	most := maxTxs
	if load.Txs != nil {
		most = len(load.Txs)
	}
	ceiling := int(float64(most) / load.Duration.Seconds())
	for load.Rate = min(load.Rate, ceiling); ; load.Seed++ {
		report, err := measure(ctx, load)
		if ctx.Err() != nil {
			return l, ctx.Err()
		}
		if err == nil && !report.Sound() {
			err = fmt.Errorf("the checks failed: %s", strings.Join(report.Problems, "; "))
		} else if err != nil {
			report = &Report{OfferedRate: load.Rate, Problems: []string{err.Error()}}
		}
		l.Steps = append(l.Steps, report)
		log(report.Line())
		if err != nil {
			again := failure != nil
			if failure = errors.Join(failure, fmt.Errorf("at %d tx/s: %w", load.Rate, err)); again || !report.Sound() {
				return l, failure
			}
		}
		load.Rate = min(l.next(), ceiling)
		tried := slices.ContainsFunc(l.Steps, func(r *Report) bool { return r.OfferedRate == load.Rate })
		if load.Rate < 1 || tried || len(l.Steps) >= steps+extraSteps || len(l.Steps) >= steps && l.Best() != nil && l.Bounded() {
			if failure == nil && l.Best() == nil {
				failure = errors.New("no rate held")
			}
			return l, failure
		}
	}
}

// next returns the rate to try, or 0 if the limit is known well enough.
func (l Ladder) next() int {
	var held, failed *Report
	for _, r := range l.Steps {
		if r.Holds() && (held == nil || r.OfferedRate > held.OfferedRate) {
			held = r
		} else if !r.Holds() && (failed == nil || r.OfferedRate < failed.OfferedRate) {
			failed = r
		}
	}
	switch {
	case failed == nil && held.Latency.P50 < float64(medianLimit.Milliseconds())/10:
		return roundRate(1.6 * float64(held.OfferedRate))
	case failed == nil:
		return roundRate(1.3 * float64(held.OfferedRate))
	case held == nil: // what an overloaded network commits is near its limit
		return roundRate(min(max(failed.CommittedRate, 0.4*float64(failed.OfferedRate)), 0.8*float64(failed.OfferedRate)))
	case float64(failed.OfferedRate) <= resolution*float64(held.OfferedRate):
		return 0
	}
	return roundRate(math.Sqrt(float64(held.OfferedRate) * float64(failed.OfferedRate)))
}

// roundRate keeps three digits.
func roundRate(rate float64) int {
	unit := max(1, math.Pow(10, math.Floor(math.Log10(rate))-2))
	return int(math.Round(rate/unit) * unit)
}

// Line plots each step's median latency over its committed rate.
func (l Ladder) Line(name string) plot.Line {
	line := plot.Line{Name: name}
	for _, r := range slices.SortedFunc(slices.Values(l.Steps), func(a, b *Report) int { return cmp.Compare(a.OfferedRate, b.OfferedRate) }) {
		if r.Committed > 0 {
			line.Points = append(line.Points, plot.Point{X: r.Rate(), Y: r.Latency.P50})
		}
	}
	return line
}

// Chart draws ladders' lines, and the limit on latency.
func Chart(title string, lines ...plot.Line) plot.Chart {
	limit, right := float64(medianLimit.Milliseconds()), 0.0
	for _, line := range lines {
		for _, p := range line.Points {
			right = max(right, p.X)
		}
	}
	reference := plot.Line{Name: "limit", Dashed: true, Points: []plot.Point{{Y: limit}, {X: right, Y: limit}}}
	return plot.Chart{Title: title, X: "committed, tx/s", Y: "median latency, ms", Lines: append(slices.Clone(lines), reference)}
}

// Line is the run in one line.
func (r *Report) Line() string {
	verdict := "holds"
	if !r.Holds() {
		verdict = "does not hold"
	}
	return fmt.Sprintf("offered %d tx/s: committed %.0f tx/s, %d of %d, p50 %.0f ms, p95 %.0f ms: %s",
		r.OfferedRate, r.CommittedRate, r.Committed, r.Offered, r.Latency.P50, r.Latency.P95, verdict)
}

// Figure describes the highest rate that held.
func (l Ladder) Figure() string {
	best := l.Best()
	if best == nil {
		return "no rate held"
	}
	text := humanize.Comma(int64(roundRate(best.Rate()))) + " tx/s"
	if !l.Bounded() {
		text += " or more"
	}
	// The backlog was growing, so a longer run might have settled higher, or not held.
	if best.Rate() < keptUpShare*float64(best.OfferedRate) {
		text += fmt.Sprintf(" (of %s offered)", humanize.Comma(int64(best.OfferedRate)))
	}
	return text
}
