package sim

import (
	"bytes"
	"flag"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/inspect"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/internal/base/dagview"
)

var dumpSeeds = flag.Uint64("dump.seeds", 16, "how many seeds TestDumpsOrderAsTheNodeDid runs")

func (d *disk) Len(key []byte) (int, error) {
	value, err := d.Get(key)
	return len(value), err
}

// watch looks at the observer every so often, just after a flush whose work is done.
func watch(w *world, every time.Duration, look func(inspect.Inspector)) {
	p, since, life := w.observer, uint64(1), 0
	var tick func()
	tick = func() {
		switch {
		case p.core == nil:
		case p.life != life:
			since, life = p.core.Status().Committed+1, p.life
		case len(p.unsynced) > 0 || p.flushAt >= 0 && p.flushAt <= w.now+w.think:
			w.after(time.Millisecond, tick)
			return
		default:
			look(inspect.Inspector{Config: p.config(), Log: p.disk, Since: since})
		}
		w.after(every, tick)
	}
	w.after(every, tick)
}

var commitLabel = regexp.MustCompile(`(?m)^commit [A-Z]+(\d+)['\d]*:`)

// checkDump compares a dump, ordered, with the commits that the process has stored.
func checkDump(t *testing.T, p *process, commits []store.Commit, d *dagview.DAG) {
	if len(d.Rounds) == 0 {
		return
	}
	type key struct {
		round  uint64
		author int
		digest [4]byte
	}
	shown := map[key]dagview.Vertex{}
	all := slices.Clone(d.Earlier)
	for _, r := range d.Rounds {
		all = append(all, r.Vertices...)
	}
	for _, v := range all {
		shown[key{v.Round, v.Author, v.Digest}] = v
	}
	var want strings.Builder
	delivered := 0
	for _, c := range commits {
		if c.Round < d.Rounds[0].Number {
			continue
		}
		label := fmt.Sprintf("%d:", c.Round)
		if c.Closing != nil {
			label = "close:"
		}
		want.WriteString(label)
		for _, v := range c.Vertices {
			got := shown[key{v.Round, v.Author, [4]byte(v.Digest[:])}]
			require.Equal(t, []any{c.Round, len(v.Payload), len(v.Parents)}, []any{got.DeliveredIn, got.Size, len(got.Parents)})
			want.WriteString(" " + got.String())
			delivered++
		}
		want.WriteString("\n")
	}
	require.Len(t, slices.DeleteFunc(all, func(v dagview.Vertex) bool { return v.DeliveredIn == 0 }), delivered)
	var got bytes.Buffer
	text := d.Text()
	require.NoError(t, Order(strings.NewReader(text), &got), text)
	require.Equal(t, want.String(), commitLabel.ReplaceAllString(got.String(), "$1:"), "%s\n%s", p.w.asked.Command(), text)
}

func TestDumpsOrderAsTheNodeDid(t *testing.T) {
	t.Parallel()
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		const every = 330 * time.Millisecond
		reached := map[string]bool{}
		run := func(o Options, change func(*setup)) {
			w, looks := build(t, o, change), 0
			var cursor store.Cursor
			var commits []store.Commit
			watch(w, every, func(in inspect.Inspector) {
				looks++
				request := dagview.Request{Rounds: []int{1, 5, 12, 256}[looks%4], Orderable: true}
				d, err := in.Read(in.Look(w.observer.core, request), request)
				require.NoError(t, err)
				for cursor.Next < w.observer.commits {
					c, err := cursor.Read(w.observer.disk)
					require.NoError(t, err)
					cursor.Pass(&c)
					commits = append(commits, c)
				}
				checkDump(t, w.observer, commits, d)
				text := d.Text()
				for what, seen := range map[string]bool{
					// Only one vertex of a slot can enter Sailfish's DAG.
					"equivocations": protocol == consensus.Sailfish || strings.Contains(text, "'"),
					"fallbacks":     len(d.Closings) > 1, "earlier vertices": len(d.Earlier) > 0,
					"changes of leaders": strings.Count(text, "leaders") > 1, "two letters": strings.Contains(text, " AB"),
					"unequal powers":    slices.Max(w.powers) > slices.Min(w.powers),
					"uncertified votes": protocol != consensus.Sailfish || strings.Contains(text, "uncertified"),
				} {
					reached[what] = reached[what] || seen
				}
			})
			finish(t, w)

			unwatched := build(t, o, change)
			watch(unwatched, every, func(inspect.Inspector) {}) // a run ends at an event, so it needs the same
			finish(t, unwatched)
			require.Equal(t, unwatched.monitor.said, w.monitor.said, "looking changes nothing that is signed")
		}
		for seed := range *dumpSeeds {
			scenario := []string{"random", "equivocation", "twins", "starve"}[seed%4]
			run(Options{Scenario: scenario, Seed: seed, Protocol: protocol}, func(*setup) {})
		}
		run(Options{Scenario: "healthy", Protocol: protocol, Validators: 28, Crashed: 1}, func(s *setup) { s.loadEnds, s.rate = time.Second, 1000 })
		run(Options{Scenario: "healthy", Protocol: protocol}, func(s *setup) {
			s.loadEnds, s.rate, s.hop, s.distant, s.distance = 3*time.Second, 1000, 10*time.Millisecond, committee.SetOf(1), 100*time.Millisecond
		})
		for what, seen := range reached {
			require.True(t, seen, "no dump had %s", what)
		}
	})
}

func TestInspectionShowsWhatBecameOfEachLeader(t *testing.T) {
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "healthy", Protocol: protocol, Crashed: 1}, func(s *setup) { s.loadEnds = 5 * time.Second })
		var d *dagview.DAG
		watch(w, time.Second, func(in inspect.Inspector) {
			request := dagview.Request{Rounds: 256}
			var err error
			d, err = in.Read(in.Look(w.observer.core, request), request)
			require.NoError(t, err)
		})
		finish(t, w)

		live := []int{0, 1, 2}
		first, settled, last := d.Rounds[0], d.Rounds[d.CommittedRound-1], d.Rounds[len(d.Rounds)-1]
		require.Equal(t, [][]int{live, {3}, nil}, [][]int{first.Committed, first.Skipped, first.Undecided}, "at first all lead")
		require.Equal(t, [][]int{live, nil, nil}, [][]int{settled.Committed, settled.Skipped, settled.Undecided}, "the dead one is passed over")
		require.Equal(t, [][]int{nil, nil, live}, [][]int{last.Committed, last.Skipped, last.Undecided})
		require.Equal(t, dagview.Member{Power: 1}, d.Members[3])
		require.True(t, d.Members[0].Leader)
		require.Empty(t, settled.Vertices[0].Parents, "they were not asked for")
		require.Zero(t, last.Vertices[0].DeliveredIn)
		require.False(t, d.Truncated)
	})
}

func TestInspectionOfTheLargestCommitteeIsBounded(t *testing.T) {
	w := build(t, Options{Scenario: "healthy"}, func(s *setup) { s.loadEnds = 5 * time.Second })
	finish(t, w)
	// The limits go by the committee's size alone.
	in := inspect.Inspector{Config: w.observer.config()}
	var err error
	in.Config.Committee, err = committee.New(slices.Repeat([]int64{1}, committee.MaxSize))
	require.NoError(t, err)
	for request, want := range map[dagview.Request]uint64{{Rounds: 256}: 32, {Rounds: 256, Parents: true}: 4, {Rounds: 256, Orderable: true}: 4} {
		s := in.Look(w.observer.core, request)
		require.Equal(t, want, s.To-s.From+1)
	}
}
