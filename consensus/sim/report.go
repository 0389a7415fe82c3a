package sim

import (
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Report is what a run measured. Peaks are the highest at any correct validator.
type Report struct {
	Scenario   string             `json:"scenario"`
	Seed       uint64             `json:"seed"`
	Protocol   consensus.Protocol `json:"protocol"`
	Validators int                `json:"validators"`
	Coin       string             `json:"coin"`
	// Violation is the first check that failed, with the command that replays it; or empty.
	Violation string  `json:"violation"`
	Seconds   float64 `json:"simulated_seconds"`

	Commits int `json:"commits"`
	// IndirectCommits were made through a later leader or a fallback's decision.
	IndirectCommits int `json:"indirect_commits"`
	Payloads        int `json:"payloads_delivered"`
	Fallbacks       int `json:"fallbacks"`
	// Iterations is the most that any agreement took.
	Iterations int `json:"acs_iterations"`
	Crashes    int `json:"crashes"`

	BudgetBytes           int64 `json:"budget_bytes"`
	PeakUncommittedBytes  int64 `json:"peak_uncommitted_bytes"`
	FinalUncommittedBytes int64 `json:"final_uncommitted_bytes"`
	// PeakHeldBytes adds the vertices that wait to enter the DAG; HeldBoundBytes is its limit.
	PeakHeldBytes  int64 `json:"peak_held_bytes"`
	HeldBoundBytes int64 `json:"held_bound_bytes"`

	// Medians: from signing a leader, or any vertex, to its commit, and from a view's first complaint
	// to its close.
	LeaderCommitMillis   float64 `json:"leader_commit_ms"`
	VertexCommitMillis   float64 `json:"vertex_commit_ms"`
	FallbackCommitMillis float64 `json:"fallback_commit_ms"`
	// FallbackBytes is the most fallback traffic that one validator received in one view.
	FallbackBytes int64 `json:"fallback_bytes"`

	// Messages counts what correct validators sent, once however many received it.
	Messages Messages `json:"messages"`
	// Series follows one correct validator.
	Series []Sample `json:"series"`
}

// Messages counts messages by purpose.
type Messages struct {
	// DAG is vertices and, in Sailfish, echoes, timeouts and no-votes.
	DAG      int `json:"dag"`
	Fallback int `json:"fallback"`
	// Recovery is requests, their answers, and resends, after the first second: every start asks once.
	Recovery int `json:"recovery"`
}

// Sample describes the second that ends at Second.
type Sample struct {
	Second           int   `json:"second"`
	ProposedBytes    int64 `json:"proposed_bytes"`
	CommittedBytes   int64 `json:"committed_bytes"`
	UncommittedBytes int64 `json:"uncommitted_bytes"`
}

// meter gathers the report during a run.
type meter struct {
	Report
	second                      Sample
	leaders, vertices, closings []time.Duration
	complainedAt                map[uint32]time.Duration
}

func (w *world) measureCommit(p *process, c *store.Commit) {
	m := &w.meter
	age := func(v *wire.Vertex) time.Duration { return w.now - time.Unix(0, v.Time).Sub(genesis) }
	if c.Closing != nil {
		if at, ok := m.complainedAt[c.View]; ok {
			m.closings = append(m.closings, w.now-at)
		}
	} else if !c.Indirect {
		m.leaders = append(m.leaders, age(c.Vertices[len(c.Vertices)-1]))
	}
	if p == w.observer {
		for _, v := range c.Vertices {
			m.second.CommittedBytes += int64(len(v.Payload))
			m.vertices = append(m.vertices, age(v))
		}
	}
}

func (w *world) sample() {
	m := &w.meter
	m.second.Second = int(w.now / time.Second)
	if w.observer.core != nil {
		m.second.UncommittedBytes = w.observer.core.Backlog()
	}
	m.Series, m.second = append(m.Series, m.second), Sample{}
	w.after(time.Second, w.sample)
}

func (w *world) report() Report {
	r := w.meter.Report
	r.Scenario, r.Seed, r.Protocol, r.Coin = w.asked.Scenario, w.asked.Seed, w.protocol, w.coin
	r.Validators, r.Seconds, r.BudgetBytes = len(w.powers), w.now.Seconds(), w.budget
	r.LeaderCommitMillis, r.FallbackCommitMillis = medianMillis(w.meter.leaders), medianMillis(w.meter.closings)
	r.VertexCommitMillis = medianMillis(w.meter.vertices)
	for _, p := range w.correct {
		if p.core != nil {
			r.FinalUncommittedBytes = max(r.FinalUncommittedBytes, p.core.Backlog())
		}
	}
	return r
}

func medianMillis(all []time.Duration) float64 {
	if len(all) == 0 {
		return 0
	}
	all = slices.Sorted(slices.Values(all))
	return float64(all[len(all)/2].Microseconds()) / 1000
}
