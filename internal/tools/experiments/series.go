package experiments

import (
	"github.com/lifefin/lifefin/consensus/sim"
	"github.com/lifefin/lifefin/internal/tools/plot"
)

const megabyte = 1e6

func series(name string, r sim.Report, value func(sim.Sample) int64) plot.Line {
	line := plot.Line{Name: name}
	for _, s := range r.Series {
		line.Points = append(line.Points, plot.Point{X: float64(s.Second), Y: float64(value(s)) / megabyte})
	}
	return line
}

// Charts plots one run over time: its rates, and its backlog against the budget.
func Charts(title string, r sim.Report) []plot.Chart {
	budget := series("budget", r, func(sim.Sample) int64 { return r.BudgetBytes })
	budget.Dashed = true
	return []plot.Chart{
		{Title: title + ": rates", X: "seconds", Y: "MB/s", Lines: []plot.Line{
			series("committed", r, func(s sim.Sample) int64 { return s.CommittedBytes }),
			series("proposed", r, func(s sim.Sample) int64 { return s.ProposedBytes }),
		}},
		{Title: title + ": backlog", X: "seconds", Y: "MB", Lines: []plot.Line{
			series("uncommitted", r, func(s sim.Sample) int64 { return s.UncommittedBytes }), budget,
		}},
	}
}
