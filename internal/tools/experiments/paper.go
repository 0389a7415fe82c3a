package experiments

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/sim"
	"github.com/lifefin/lifefin/internal/tools/plot"
)

var protocols = []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish}

// paper keeps the first error, and every claim that a run did not bear out.
type paper struct {
	ctx      context.Context
	dir      string
	progress func(command string)
	tables   strings.Builder
	err      error
	missed   []error
}

// Paper repeats the experiments of the Lifefin paper for both protocols. It writes their plots to
// dir, and returns their tables as Markdown. The error names any result that misses its claim.
func Paper(ctx context.Context, dir string, progress func(command string)) (string, error) {
	p := &paper{ctx: ctx, dir: dir, progress: progress, err: os.MkdirAll(dir, 0o755)}
	p.inflation()
	p.latency()
	p.fallbackData()
	p.overhead()
	if p.err != nil {
		return "", p.err
	}
	return p.tables.String(), errors.Join(p.missed...)
}

func (p *paper) run(o sim.Options) (r sim.Report) {
	if p.err = cmp.Or(p.err, p.ctx.Err()); p.err != nil {
		return r
	}
	o.Seed = 1
	p.progress(o.Command())
	if r, p.err = sim.Run(o); r.Violation != "" {
		p.err = errors.New(r.Violation)
	}
	return r
}

func (p *paper) claim(holds bool, r sim.Report, claim string) {
	if !holds {
		p.missed = append(p.missed, fmt.Errorf("%s with %s and %d validators misses the claim that %s", r.Scenario, r.Protocol, r.Validators, claim))
	}
}

func (p *paper) plot(name string, charts ...plot.Chart) {
	if p.err == nil {
		p.err = plot.Write(filepath.Join(p.dir, name+".svg"), charts...)
	}
}

func (p *paper) table(headings ...string) {
	fmt.Fprintf(&p.tables, "\n| %s |\n|%s\n", strings.Join(headings, " | "), strings.Repeat("---|", len(headings)))
}

func (p *paper) inflation() {
	p.table("Protocol", "Run", "Peak backlog / budget", "Backlog at the end", "Committed from second 20", "Fallbacks")
	for _, protocol := range protocols {
		var charts []plot.Chart
		for _, run := range []struct {
			name string
			sim.Options
		}{
			{"unprotected", sim.Options{Scenario: "inflation", Protocol: protocol, NoFallback: true}},
			{"protected", sim.Options{Scenario: "inflation", Protocol: protocol}},
			{"endless attack", sim.Options{Scenario: "inflation-endless", Protocol: protocol}},
		} {
			r := p.run(run.Options)
			var committed int64
			for _, s := range r.Series {
				if s.Second > 20 {
					committed += s.CommittedBytes
				}
			}
			peak := float64(r.PeakUncommittedBytes) / float64(r.BudgetBytes)
			if run.NoFallback {
				p.claim(peak > 3, r, "the unprotected backlog passes 3 times the budget")
			} else {
				p.claim(peak < 1.25 && committed > 3*r.BudgetBytes, r, "the backlog stays under 1.25 times the budget, and drains")
			}
			fmt.Fprintf(&p.tables, "| %s | %s | %.2f | %.1f MB | %.0f MB | %d |\n",
				protocol, run.name, peak, float64(r.FinalUncommittedBytes)/megabyte, float64(committed)/megabyte, r.Fallbacks)
			charts = append(charts, Charts(fmt.Sprintf("%s, %s", protocol, run.name), r)...)
		}
		p.plot("inflation-"+string(protocol), charts...)
	}
}

func (p *paper) latency() {
	p.table("Protocol", "Validators", "Crashed", "Leader commit", "Fallback commit, keyless", "Fallback commit, threshold")
	bySize := plot.Chart{Title: "Commit latency by committee size", X: "validators", Y: "ms"}
	byCrashed := plot.Chart{Title: "Commit latency with crashes, of 10", X: "validators crashed", Y: "ms"}
	for _, protocol := range protocols {
		lines := func() []plot.Line {
			return []plot.Line{{Name: string(protocol) + " leader"}, {Name: string(protocol) + " fallback"}}
		}
		sizes, crashes := lines(), lines()
		for _, c := range []struct{ n, crashed int }{{4, 0}, {10, 0}, {20, 0}, {10, 1}, {10, 3}} {
			o := sim.Options{Scenario: "healthy", Protocol: protocol, Validators: c.n, Crashed: c.crashed}
			leader := p.run(o).LeaderCommitMillis
			o.Scenario = "drill"
			keyless := p.run(o).FallbackCommitMillis
			o.Coin = "threshold"
			fmt.Fprintf(&p.tables, "| %s | %d | %d | %.0f ms | %.0f ms | %.0f ms |\n", protocol, c.n, c.crashed, leader, keyless, p.run(o).FallbackCommitMillis)
			for i, y := range []float64{leader, keyless} {
				if c.crashed == 0 {
					sizes[i].Points = append(sizes[i].Points, plot.Point{X: float64(c.n), Y: y})
				}
				if c.n == 10 {
					crashes[i].Points = append(crashes[i].Points, plot.Point{X: float64(c.crashed), Y: y})
				}
			}
		}
		bySize.Lines, byCrashed.Lines = append(bySize.Lines, sizes...), append(byCrashed.Lines, crashes...)
	}
	p.plot("latency", bySize, byCrashed)
}

func (p *paper) fallbackData() {
	p.table("Validators", "Mysticeti", "Sailfish", "The paper")
	reported := map[int]float64{20: 1, 100: 18}
	chart := plot.Chart{Title: "Fallback data at one validator", X: "validators", Y: "MB", Lines: []plot.Line{
		{Name: string(protocols[0])}, {Name: string(protocols[1])},
		{Name: "the paper's two figures", Dashed: true, Points: []plot.Point{{X: 20, Y: reported[20]}, {X: 100, Y: reported[100]}}},
	}}
	for _, n := range []int{4, 10, 20, 50, 100} {
		fmt.Fprintf(&p.tables, "| %d |", n)
		limit, stated := reported[n]
		for i, protocol := range protocols {
			r := p.run(sim.Options{Scenario: "drill", Protocol: protocol, Validators: n})
			size := float64(r.FallbackBytes) / megabyte
			p.claim(!stated || size < limit, r, "the fallback's data is smaller than the paper's")
			chart.Lines[i].Points = append(chart.Lines[i].Points, plot.Point{X: float64(n), Y: size})
			fmt.Fprintf(&p.tables, " %.2f MB |", size)
		}
		if stated {
			fmt.Fprintf(&p.tables, " %.0f MB", limit)
		}
		p.tables.WriteString(" |\n")
	}
	p.plot("fallback-data", chart)
}

func (p *paper) overhead() {
	p.table("Protocol", "DAG messages, unprotected", "DAG messages, protected", "Fallback messages", "Resends and fetches")
	for _, protocol := range protocols {
		bare := p.run(sim.Options{Scenario: "healthy", Protocol: protocol, Validators: 10, NoFallback: true}).Messages
		r := p.run(sim.Options{Scenario: "healthy", Protocol: protocol, Validators: 10})
		p.claim(r.Messages == sim.Messages{DAG: bare.DAG}, r, "no extra message is sent when nothing is wrong")
		fmt.Fprintf(&p.tables, "| %s | %d | %d | %d | %d |\n", protocol, bare.DAG, r.Messages.DAG, r.Messages.Fallback, r.Messages.Recovery)
	}
}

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
