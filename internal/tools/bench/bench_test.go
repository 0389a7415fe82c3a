package bench

import (
	"context"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// shortLoad is 200 transactions.
func shortLoad() Load {
	return Load{Rate: 2000, Size: 64, Duration: 100 * time.Millisecond, Drain: 30 * time.Second, Seed: 1}
}

func measure(t *testing.T, network *fakeNetwork, load Load) *Report {
	t.Helper()
	report, err := Run(t.Context(), GRPC(network.start(t, 3)), load, Hooks{})
	require.NoError(t, err)
	return report
}

func TestAHealthyRun(t *testing.T) {
	network := &fakeNetwork{fateOf: func(i int) fate {
		if i%10 == 0 {
			return refuse
		}
		return commit
	}}
	r := measure(t, network, shortLoad())
	require.Empty(t, r.Problems)
	require.Equal(t, []int{200, 180, 20, 180}, []int{r.Offered, r.Accepted, r.Refused, r.Committed})
	require.Equal(t, map[string]int{"pool_full": 20}, r.RefusalReasons)
	require.EqualValues(t, 1, r.Fallbacks)
	require.Positive(t, r.Latency.P50)
	network.mu.Lock()
	defer network.mu.Unlock()
	require.Equal(t, []int{67, 67, 66}, network.perNode)
}

func TestLostDroppedAndRepeatedTransactionsAreFound(t *testing.T) {
	fates := map[int]fate{3: drop, 4: drop, 5: drop, 6: lose, 7: lose, 8: repeat}
	load := shortLoad()
	load.Drain = 2 * time.Second
	var progress []Progress
	network := &fakeNetwork{fateOf: func(i int) fate { return fates[i] }}
	r, err := Run(t.Context(), GRPC(network.start(t, 3)), load, Hooks{Progress: func(p Progress) { progress = append(progress, p) }})
	require.NoError(t, err)
	require.Equal(t, []string{
		"3 accepted transactions were dropped",
		"2 accepted transactions were not seen in a block in time",
		"1 transactions were committed more than once",
	}, r.Problems)
	require.Equal(t, map[string]int{"recheck": 3}, r.DropReasons)
	require.Equal(t, 195, r.Committed)
	require.Equal(t, 200, progress[len(progress)-1].Sent)
}

func TestAForkIsFound(t *testing.T) {
	r := measure(t, &fakeNetwork{forked: true}, shortLoad())
	require.Len(t, r.Problems, 1)
	require.Contains(t, r.Problems[0], "the nodes disagree at height")
}

func TestAStallCountsAsLatency(t *testing.T) {
	// The load is more than flow control lets through, so most of it is sent after the stall.
	load := shortLoad()
	load.Size = 64 << 10
	r := measure(t, &fakeNetwork{stall: 400 * time.Millisecond}, load)
	require.Empty(t, r.Problems)
	require.GreaterOrEqual(t, r.Latency.P50, 300.0)
	require.LessOrEqual(t, r.CommittedRate, 200/0.4)
}

func TestASilentNodeEndsTheRunAfterTheDrain(t *testing.T) {
	load := shortLoad()
	load.Drain = 50 * time.Millisecond
	r := measure(t, &fakeNetwork{stall: time.Hour}, load)
	require.Equal(t, []string{"200 transactions got no answer in time", "no transaction was committed"}, r.Problems)
}

func TestFailuresNameTheNode(t *testing.T) {
	addresses := (&fakeNetwork{hangUp: true}).start(t, 2)
	_, err := Run(t.Context(), GRPC(addresses), shortLoad(), Hooks{})
	require.EqualError(t, err, fmt.Sprintf("the node at %s: submitting transactions: going away", addresses[1]))

	closed, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, closed.Close())
	_, err = Run(t.Context(), GRPC{closed.Addr().String()}, shortLoad(), Hooks{})
	require.ErrorContains(t, err, closed.Addr().String()+": cannot reach it")

	_, err = Run(t.Context(), GRPC{"nonsense"}, shortLoad(), Hooks{})
	require.ErrorContains(t, err, "give host:port")
}

func TestCancellingEndsTheRun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	load := shortLoad()
	load.Duration = time.Minute
	network := &fakeNetwork{fateOf: func(int) fate {
		cancel()
		return commit
	}}
	_, err := Run(ctx, GRPC(network.start(t, 1)), load, Hooks{})
	require.ErrorIs(t, err, context.Canceled)
}

func TestSummaryUsesTheScheduleAndTheSteadyWindow(t *testing.T) {
	load := Load{Rate: 10, Duration: 10 * time.Second, Warmup: 2 * time.Second}
	l := newRecorder(load.total())
	for i := range l.entries {
		// Transaction i is due at 100i ms, and commits at 110i+10.
		l.entries[i] = entry{accepted: true, committed: true, committedAt: time.Duration(110*i+10) * time.Millisecond}
	}
	r, uncommitted := summarize(load, l)
	require.Empty(t, uncommitted)
	require.Equal(t, Latency{P50: 500, P90: 900, P95: 950, P99: 990, Max: 1000}, r.Latency)
	require.InDelta(t, 1/0.110, r.CommittedRate, 1e-9)
}

func TestTransactionsAreUniqueAndSeeded(t *testing.T) {
	const seed = ^uint64(0) // the longest key
	for _, size := range []int{minSize, 512} {
		g, same, other := newGenerator(Load{Seed: seed, Size: size}), newGenerator(Load{Seed: seed, Size: size}), newGenerator(Load{Seed: 2, Size: size})
		keys := map[string]bool{}
		for i := maxTxs - 500; i < maxTxs; i++ {
			tx := g.appendTx(nil, i)
			require.Len(t, tx, size)
			require.Regexp(t, `^[a-z0-9-]+=[A-Za-z0-9]+$`, string(tx))
			require.Equal(t, tx, same.appendTx([]byte("x"), i)[1:])
			require.NotEqual(t, tx, other.appendTx(nil, i))
			keys[string(tx[:len(g.prefix)+8])] = true
		}
		require.Len(t, keys, 500)
	}
}

func TestValidateNamesTheSetting(t *testing.T) {
	for want, spoil := range map[string]func(*Load){
		"the rate":            func(l *Load) { l.Rate = 0 },
		"the size":            func(l *Load) { l.Size = minSize - 1 },
		"the duration must":   func(l *Load) { l.Duration = 0 },
		"the warm-up":         func(l *Load) { l.Warmup = l.Duration },
		"the drain":           func(l *Load) { l.Drain = 0 },
		"rate times duration": func(l *Load) { l.Rate = 1 << 30 },
	} {
		load := shortLoad()
		spoil(&load)
		require.ErrorContains(t, load.Validate(), want)
	}
}

func TestReasonsAreBounded(t *testing.T) {
	reasons := tally{}
	for i := range maxReasons + 5 {
		reasons.add(fmt.Sprint(i))
	}
	require.Len(t, reasons, maxReasons+1)
	require.Equal(t, 5, reasons["other"])
}

func TestAPunctualLoadCountsWhatItCouldNotSend(t *testing.T) {
	// The load is more than flow control lets through before the stall ends.
	load := shortLoad()
	load.Size, load.Punctual = 64<<10, true
	r := measure(t, &fakeNetwork{stall: 400 * time.Millisecond}, load)
	require.Positive(t, r.Unsent)
	require.Equal(t, 200, r.Unsent+r.Offered)
	require.Equal(t, r.Offered, r.Committed)
}
