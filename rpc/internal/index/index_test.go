package index

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// chain is a Source that has stopped growing, so that Run returns once it has caught up.
type chain struct {
	id              string
	first, earliest int64
	blocks          []*abcitypes.ResponseFinalizeBlock
	reads           int
	onResults       func()
	log             strings.Builder
}

func (c *chain) Heights() (int64, int64) { return c.earliest, c.first + int64(len(c.blocks)) - 1 }

func (c *chain) WaitHeight(_ context.Context, height int64) error {
	if _, latest := c.Heights(); height > latest {
		return context.Canceled
	}
	return nil
}

func (c *chain) Header(height int64) (*types.Header, error) {
	if earliest, latest := c.Heights(); height < earliest || height > latest {
		return nil, fmt.Errorf("no block %d", height)
	}
	return &types.Header{ChainID: c.id, Height: height, ValidatorsHash: []byte("set")}, nil
}

func (c *chain) Results(height int64) (*abcitypes.ResponseFinalizeBlock, error) {
	if _, err := c.Header(height); err != nil {
		return nil, err
	}
	if c.reads++; c.onResults != nil {
		c.onResults()
	}
	return c.blocks[height-c.first], nil
}

func (c *chain) grow(random *rand.Rand, blocks int) *chain {
	events := func() (list []abcitypes.Event) {
		for range random.IntN(3) {
			event := abcitypes.Event{Type: []string{"a", "b"}[random.IntN(2)]}
			for _, key := range []string{"x", "y"} {
				event.Attributes = append(event.Attributes, abcitypes.EventAttribute{Key: key, Value: strconv.Itoa(random.IntN(4) * 5), Index: random.IntN(5) > 0})
			}
			// Values that occur once fill a segment's pages.
			event.Attributes = append(event.Attributes, abcitypes.EventAttribute{Key: "id", Value: strconv.Itoa(random.Int()), Index: true})
			list = append(list, event)
		}
		return list
	}
	for range blocks {
		block := &abcitypes.ResponseFinalizeBlock{Events: events()}
		for range []int{0, 1, 3, 300}[random.IntN(4)] {
			block.TxResults = append(block.TxResults, &abcitypes.ExecTxResult{Events: events()})
		}
		c.blocks = append(c.blocks, block)
	}
	return c
}

func follow(t testing.TB, dir string, c *chain, events bool) *Index {
	t.Helper()
	x, err := c.open(dir, events)
	require.NoError(t, err)
	t.Cleanup(func() { _ = x.db.Close() }) // a test may have closed it
	require.NoError(t, x.Run(t.Context()))
	return x
}

func (c *chain) open(dir string, events bool) (*Index, error) {
	x, err := Open(dir, c, events, slog.New(slog.NewTextHandler(&c.log, nil)))
	if err == nil {
		x.maxBlocks = 7
		x.wanted <- struct{}{} // spares Run its rest
	}
	return x, err
}

func parse(t *testing.T, text string) syntax.Query {
	t.Helper()
	q, err := syntax.Parse(text)
	require.NoError(t, err)
	return q
}

var everything = Window{Limit: math.MaxInt}

// holds is the meaning of a condition, written without the index or CometBFT's matcher.
func holds(c syntax.Condition, value string) bool {
	have, _ := strconv.ParseFloat(value, 64)
	want, _ := strconv.ParseFloat(c.Arg.Value(), 64)
	return map[syntax.Token]bool{
		syntax.TExists: true, syntax.TEq: value == c.Arg.Value(), syntax.TContains: strings.Contains(value, c.Arg.Value()),
		syntax.TLt: have < want, syntax.TLeq: have <= want, syntax.TGt: have > want, syntax.TGeq: have >= want,
	}[c.Op]
}

func matches(q syntax.Query, height int64, events []abcitypes.Event) bool {
	var rest syntax.Query
	for _, c := range q {
		if !strings.HasSuffix(c.Tag, ".height") {
			rest = append(rest, c)
		} else if !holds(c, fmt.Sprint(height)) {
			return false
		}
	}
	return len(rest) == 0 || slices.ContainsFunc(events, func(e abcitypes.Event) bool {
		return !slices.ContainsFunc(rest, func(c syntax.Condition) bool {
			return !slices.ContainsFunc(e.Attributes, func(a abcitypes.EventAttribute) bool {
				return a.Index && e.Type+"."+a.Key == c.Tag && holds(c, a.Value)
			})
		})
	})
}

// requireSameAsScanning compares random searches with a scan of every block.
func requireSameAsScanning(t *testing.T, random *rand.Rand, x *Index, c *chain) {
	t.Helper()
	earliest, latest := c.Heights()
	nonEmpty := 0
	for i := range 150 {
		search, heightTag := x.Txs, "tx.height"
		if i%3 == 0 {
			search, heightTag = x.Blocks, "block.height"
		}
		var parts []string
		for range 1 + random.IntN(3) {
			op, tag := []string{"=", "=", "<", "<=", ">", ">="}[random.IntN(6)], []string{"a.x", "a.y", "a.x", "b.x"}[random.IntN(4)]
			parts = append(parts, []string{
				fmt.Sprintf("%s %s %d%s", heightTag, op, c.first+random.Int64N(latest-c.first+2), []string{"", "", ".5"}[random.IntN(3)]),
				fmt.Sprintf("%s %s %d", tag, op, random.IntN(4)*5), tag + " = '5'", tag + " CONTAINS '1'", tag + " EXISTS",
			}[random.IntN(5)])
		}
		q := parse(t, strings.Join(parts, " AND "))
		var want []Match
		for height := earliest; height <= latest; height++ {
			block := c.blocks[height-c.first]
			if heightTag == "block.height" {
				block = &abcitypes.ResponseFinalizeBlock{TxResults: []*abcitypes.ExecTxResult{{Events: block.Events}}}
			}
			for i, result := range block.TxResults {
				if matches(q, height, result.Events) {
					want = append(want, Match{height, uint32(i)})
				}
			}
		}
		window := Window{Skip: random.IntN(len(want) + 1), Limit: 1 + random.IntN(100), Descending: random.IntN(2) == 0}
		if window.Descending {
			slices.Reverse(want)
		}
		found, err := search(t.Context(), q, window)
		require.NoError(t, err)
		require.Equal(t, len(want), found.Total, "%v", q)
		require.True(t, slices.Equal(want[window.Skip:min(len(want), window.Skip+window.Limit)], found.Matches), "%v %+v", q, window)
		nonEmpty += min(1, len(found.Matches))
	}
	require.Greater(t, nonEmpty, 50)
	for height := c.first; height <= latest+1; height++ {
		found, err := x.HeightOf(t.Context(), (&types.Header{ChainID: c.id, Height: height, ValidatorsHash: []byte("set")}).Hash())
		require.NoError(t, err)
		require.Equal(t, height >= earliest && height <= latest, found == height, height)
	}
}

func TestSearchesAgreeWithAScanThroughCrashesAndPruning(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	c := (&chain{first: 1000, earliest: 1000}).grow(random, 40)
	x := follow(t, dir, c, true)
	requireSameAsScanning(t, random, x, c)

	// A crash loses the open segment, and only that is read again.
	require.NoError(t, x.db.Close())
	c.reads = 0
	x = follow(t, dir, c, true)
	require.Equal(t, 40%7, c.reads)
	requireSameAsScanning(t, random, x, c)

	require.NoError(t, x.Close())
	c.grow(random, 10)
	c.earliest, c.reads = 1020, 0
	x = follow(t, dir, c, true)
	require.Equal(t, 10, c.reads)
	requireSameAsScanning(t, random, x, c)
	stored, err := x.list()
	require.NoError(t, err)
	require.EqualValues(t, 1014, stored[0].first, "the segments of pruned blocks are gone")
	require.Empty(t, c.log.String())
}

func TestASearchNeverAnswersFromAnIndexThatIsBehind(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	c := (&chain{first: 1, earliest: 1}).grow(random, 3)
	x := follow(t, t.TempDir(), c, true)
	c.grow(random, 2)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err := x.Blocks(ctx, parse(t, "block.height > 0"), everything)
	require.ErrorContains(t, err, "only reached height 3 of 5")

	done := make(chan error)
	go func() { done <- x.Run(t.Context()) }()
	found, err := x.Blocks(t.Context(), parse(t, "block.height > 0"), everything)
	require.NoError(t, err)
	require.Equal(t, 5, found.Total)
	require.NoError(t, <-done)
}

func TestASearchStopsWhenItsClientLeaves(t *testing.T) {
	c := (&chain{first: 1, earliest: 1}).grow(rand.New(rand.NewPCG(9, 10)), 30)
	x := follow(t, t.TempDir(), c, true)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	c.reads, c.onResults = 0, cancel
	_, err := x.Txs(ctx, parse(t, "a.x CONTAINS '1'"), everything)
	require.ErrorIs(t, err, context.Canceled)
	require.Equal(t, 1, c.reads)
}

// BenchmarkIndexing uses the bundled kvstore's events, with one unique attribute, and the stock kvstore's,
// with six of which two are unique.
func BenchmarkIndexing(b *testing.B) {
	const blocks, txs = 600, 1000
	for name, events := range map[string]func(n int) []abcitypes.Event{
		"bundled": func(n int) []abcitypes.Event {
			return []abcitypes.Event{{Type: "kv", Attributes: []abcitypes.EventAttribute{{Key: "key", Value: fmt.Sprintf("%016x", n), Index: true}}}}
		},
		"stock": func(n int) (list []abcitypes.Event) {
			for _, creator := range []string{"Cosmoshi Netowoko", "Cosmoshi"} {
				list = append(list, abcitypes.Event{Type: "app", Attributes: []abcitypes.EventAttribute{
					{Key: "creator", Value: creator, Index: true},
					{Key: "key", Value: fmt.Sprint(creator, n), Index: true},
					{Key: "index_key", Value: "index is working", Index: true},
				}})
			}
			return list
		},
	} {
		b.Run(name, func(b *testing.B) {
			c := &chain{first: 1, earliest: 1}
			for height := range blocks {
				if height >= 300 { // a segment's worth, so that the results take little memory
					c.blocks = append(c.blocks, c.blocks[height-300])
					continue
				}
				block := new(abcitypes.ResponseFinalizeBlock)
				for i := range txs {
					block.TxResults = append(block.TxResults, &abcitypes.ExecTxResult{Events: events(height*txs + i)})
				}
				c.blocks = append(c.blocks, block)
			}
			b.ReportAllocs()
			runtime.GC()
			start := cpuTime(b)
			for b.Loop() {
				x, err := Open(b.TempDir(), c, true, slog.New(slog.DiscardHandler))
				require.NoError(b, err)
				require.NoError(b, x.Run(b.Context()))
				require.NoError(b, x.Close())
			}
			b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N*blocks*txs), "cpu-ns/tx")
		})
	}
}

func cpuTime(b *testing.B) int64 {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return usage.Utime.Nano() + usage.Stime.Nano()
}
