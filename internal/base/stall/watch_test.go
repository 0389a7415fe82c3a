package stall

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// script feeds a watch one sample a second.
type script struct {
	Watch
	out strings.Builder
	now time.Time
}

func newScript() *script {
	s := &script{now: time.Unix(1e9, 0)}
	s.Watch = Watch{Patience: 7 * time.Second, Log: slog.New(slog.NewTextHandler(&s.out, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey || a.Key == slog.LevelKey {
				return slog.Attr{}
			}
			return a
		},
	}))}
	return s
}

// run returns the lines of those seconds.
func (s *script) run(seconds int, sample func(second int64) Sample) []string {
	s.out.Reset()
	for i := range int64(seconds) {
		s.now = s.now.Add(time.Second)
		s.Step(s.now, sample(i))
	}
	return strings.FieldsFunc(s.out.String(), func(r rune) bool { return r == '\n' })
}

func stuck(cause Cause, text string) func(int64) Sample {
	return func(int64) Sample { return Sample{Unready: cause.Mark(errors.New(text)), Certified: 99} }
}

func TestAStallHasALineRareRemindersAndAnEnd(t *testing.T) {
	s := newScript()
	require.Empty(t, s.run(100, func(i int64) Sample { return Sample{Certified: i} }))
	require.Equal(t, []string{`msg="blocks have stopped" cause=no_quorum height=99 stopped_for=7s reason="A is silent"`},
		s.run(30, stuck(NoQuorum, "A is silent")))
	require.Equal(t, []string{`msg="blocks are still stopped" cause=no_peers height=99 stopped_for=31s reason=alone`},
		s.run(30, stuck(NoPeers, "alone")))
	require.Len(t, s.run(3540, stuck(NoPeers, "alone")), 6, "after 1, 3, 7, 15, 31 and 47 minutes")
	require.Equal(t, []string{`msg="blocks have resumed" height=100 cause=no_peers stopped_for=1h0m1s`},
		s.run(100, func(i int64) Sample { return Sample{Certified: 100 + i} }))
}

func TestAFlappingCauseCannotFillTheLog(t *testing.T) {
	lines := newScript().run(600, func(i int64) Sample { return stuck([]Cause{NoPeers, NoQuorum}[i%2], "")(i) })
	require.LessOrEqual(t, len(lines), 60)
}

func TestWhatIsNoStall(t *testing.T) {
	s := newScript()
	require.Empty(t, s.run(1000, stuck(Genesis, "later")))
	require.Empty(t, s.run(3, stuck(NoQuorum, "the first block")))
	require.Empty(t, s.run(1, func(int64) Sample { return Sample{Certified: 100} }))
	require.Empty(t, s.run(3, stuck(AppDown, "a quick restart")))
}

func TestAnAppsTextStaysOnItsLine(t *testing.T) {
	lines := newScript().run(8, stuck(AppDown, "x\nlevel=INFO msg=\"fine\"\x1b[2J"))
	require.Len(t, lines, 1)
	require.NotContains(t, lines[0], "\x1b")
}

func TestProgress(t *testing.T) {
	behind := Syncing.Mark(errors.New("behind"))
	t.Run("of blocks", func(t *testing.T) {
		s := newScript()
		replay := func(i int64) Sample {
			return Sample{Unready: behind, Certified: 9000, Sync: Sync{Kind: "replay", Height: 100 * min(i, 12), Target: 9000}}
		}
		require.Equal(t, []string{
			`msg="catching up" by=replay height=200 target=9000 blocks_per_second=100 time_left=1m28s`,
			`msg="catching up" by=replay height=1200 target=9000 blocks_per_second=100 time_left=1m18s`,
			`msg="blocks have stopped" cause=syncing height=9000 stopped_for=30s reason=behind`,
		}, s.run(50, replay))
		require.Empty(t, s.run(2, func(int64) Sample { return Sample{Unready: behind, Certified: 9000} }))
		require.Contains(t, s.run(1, func(int64) Sample { return Sample{Certified: 9001} }), `msg="caught up" height=9001 took=52s`)
	})
	t.Run("of chunks, which may start over", func(t *testing.T) {
		line := `msg="catching up" by="state sync" chunks=4/10 target=500 chunks_per_second=2 time_left=3s`
		require.Equal(t, []string{line}, newScript().run(8, func(i int64) Sample {
			return Sample{Unready: behind, Sync: Sync{Kind: "state sync", Target: 500, Chunks: 10, ChunksDone: 2 * (i % 4)}}
		}))
	})
}
