package rules

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func defaults() Settings {
	return Settings{consensus.DefaultRules(), Blocks{8, 256, 10_000, 8 << 20, 4, time.Second, 15 * time.Millisecond, 5 * time.Second, 2}}
}

func second() *Set { return Founding(defaults()).Amend([]Line{{versionName, "2"}}, 3, 1) }

func everybody(int) bool { return true }

// Epoch ids, signing domains and state summaries cover these lines.
func TestReleasedVersionsNeverChange(t *testing.T) {
	const settings = `protocol = mysticeti
gc_depth = 256
max_payload_bytes = 2097152
max_lag = 8
dedup_window = 256
epoch_length = 10000
credit_bytes = 8388608
credit_blocks = 4
empty_block_interval = 1000000000ns
min_block_interval = 15000000ns
attendance_window = 5000000000ns
max_power_drift_percent = 2`
	wished := defaults()
	wished.Consensus.GCWindow = time.Hour
	first := Founding(wished)
	require.Equal(t, "block format = 1\n"+settings, first.Text())
	require.Equal(t, consensus.DefaultRules(), first.Consensus)
	require.Equal(t, "block format = 2\n"+settings+"\nfirst height = 3\nfirst epoch = 1\nfirst remembered height = 0", second().Text())
	require.Equal(t, 20*time.Second, second().Consensus.GCWindow)
	require.Equal(t, consensus.LatestRules().GCWindow, versions[Latest].gcWindow)
}

func TestWhenTheVersionMoves(t *testing.T) {
	// A digit is the version that a validator votes for, "-" one that does not vote, and "x" a voter that is away.
	for _, c := range []struct {
		powers     []int64
		votes      string
		want       string
		bystanders bool
	}{
		{[]int64{1, 1, 1, 1}, "2222", "2", false},
		{[]int64{1, 1, 1, 1}, "222-", "", true},
		{[]int64{1, 1, 1, 1}, "222x", "2", true},
		{[]int64{1, 1, 1, 1}, "22xx", "", true},
		{[]int64{1, 1, 1}, "22x", "", true},
		{[]int64{50, 10}, "2-", "2", true},
		{[]int64{49, 11}, "2-", "", true},
		{[]int64{1, 1, 1, 1}, "2229", "2", false},
		{[]int64{1, 1, 1, 1}, "3332", "2", false},
		{[]int64{1, 1, 1, 1}, "3344", "3", false},
		{[]int64{1, 1, 1, 1}, "1111", "", true},
	} {
		tally := NewTally(Founding(defaults()), c.powers)
		for i, v := range strings.ReplaceAll(c.votes, "x", "2") {
			tally.Note(i, []byte(votePrefix+"block format = 2"))
			if tally.Note(i, nil); v != '-' {
				tally.Note(i, fmt.Appendf(nil, "%sblock format = %c", votePrefix, v))
			}
		}
		out := tally.Count(func(i int) bool { return c.votes[i] != 'x' })
		var want []Line
		if c.want != "" {
			want = []Line{{versionName, c.want}}
		}
		require.Equal(t, want, out.Agreed, c)
		require.Equal(t, c.bystanders, out.Bystanders, c)
	}
}

func TestEachSettingTakesAQuorum(t *testing.T) {
	wishes := make([]Wish, 4)
	for i := range wishes {
		wishes[i] = Wish{First, defaults()}
		if i < 3 {
			wishes[i].EmptyBlockInterval = time.Minute
		}
		if i > 0 {
			wishes[i].Consensus.Protocol = consensus.Sailfish
		}
		wishes[i].MaxLag = int64(9 + i/2)
	}
	count := func(set *Set) Outcome {
		tally := NewTally(set, []int64{1, 1, 1, 1})
		for i, w := range wishes {
			tally.Note(i, w.Vote(set))
		}
		return tally.Count(everybody)
	}
	require.Empty(t, count(Founding(defaults())).Agreed, "the first release could not follow")
	out := count(second())
	next := second().Amend(out.Agreed, 50, 4)
	require.NoError(t, next.Usable())
	require.Equal(t, []string{"protocol: mysticeti to sailfish", "blocks.empty_block_interval: 1s to 1m0s"}, next.Differences(second()))
	require.Empty(t, count(next).Agreed, "the minority cannot take it back")

	require.Equal(t, []Proposal{
		{Entry{"blocks.max_lag", "9"}, "8", true, 2},
		{Entry{"blocks.empty_block_interval", "1m0s"}, "1s", true, 3},
		{Entry{"protocol", "sailfish"}, "mysticeti", false, 3},
		{Entry{"blocks.max_lag", "10"}, "8", false, 2},
	}, NewReport(second(), wishes[0], out.Support, 4).Proposals)
}

func TestAGrownWindowReachesNoPrunedBlock(t *testing.T) {
	short := second().Amend([]Line{{"dedup_window", "10"}}, 500, 2)
	long := short.Amend([]Line{{"dedup_window", "1000"}}, 600, 3).Amend([]Line{{"max_lag", "4"}}, 700, 4)
	require.EqualValues(t, 490, short.Remembered(500))
	require.EqualValues(t, 590, long.Remembered(700))
	require.EqualValues(t, 1000, long.Remembered(2000))
}

func TestALaterReleasesRulesAreKeptAndRefused(t *testing.T) {
	for want, change := range map[string]Line{
		"from height 9 the chain has rules version 99": {versionName, "99"},
		`"mode = proposer", which this release`:        {"mode", "proposer"},
		"max_lag must be from 1 to 64":                 {"max_lag", "65"},
	} {
		set := second().Amend([]Line{change}, 9, 2)
		record, err := ParseRecord(NewRecord(Founding(defaults())).With(set).Lines())
		require.NoError(t, err)
		require.Equal(t, set.Text(), record.Latest.Text())
		require.ErrorContains(t, record.Latest.Usable(), want)
		require.ErrorIs(t, record.Latest.Usable(), ErrUnknown)
	}
}

func TestARecordKeepsTheLargestPayload(t *testing.T) {
	record := NewRecord(Founding(defaults()))
	require.Equal(t, record.Founding.Lines(), record.Lines(), "the first release must still open the home")
	raised := second().Amend([]Line{{"max_payload_bytes", "9000000"}}, 9, 2)
	record = record.With(raised).With(raised.Amend([]Line{{"max_payload_bytes", "5000"}}, 19, 3))
	parsed, err := ParseRecord(record.Lines())
	require.NoError(t, err)
	require.Equal(t, record, parsed)
	require.Equal(t, 9_000_000, parsed.PayloadBytes)
}

// A third of the power carries nothing and blocks no setting, whatever it writes. What parses, round-trips.
func FuzzVotesAndSets(f *testing.F) {
	f.Add(second().Text())
	f.Add("max_lag = 3\nmax_lag = 3\nfirst epoch = 0")
	f.Add(strings.Join(NewRecord(Founding(defaults())).With(second()).Lines(), "\n"))
	f.Fuzz(func(t *testing.T, text string) {
		tally, honest := NewTally(second(), []int64{67, 33}), Wish{2, defaults()}
		tally.Note(1, []byte(votePrefix+text))
		require.Empty(t, tally.Count(everybody).Agreed)
		honest.MaxLag = 5
		tally.Note(0, honest.Vote(second()))
		out := tally.Count(everybody)
		require.Equal(t, []Line{{"max_lag", "5"}}, out.Agreed)
		require.LessOrEqual(t, len(NewReport(second(), honest, out.Support, 100).Proposals), 1+maxReported)

		if set, err := Parse(text); err == nil {
			require.Equal(t, text, set.Text())
		}
		if record, err := ParseRecord(strings.Split(text, "\n")); err == nil && record.Moved() {
			again, err := ParseRecord(record.Lines())
			require.NoError(t, err)
			require.Equal(t, record.Lines(), again.Lines())
		}
	})
}
