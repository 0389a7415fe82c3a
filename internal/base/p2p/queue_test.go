package p2p

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/lifefin/lifefin/consensus"
)

func TestQueueBounds(t *testing.T) {
	q := newQueue[int](t.Context(), queueConfig{maxBytes: 10 + itemBytes + flowBytes, maxItems: maxQueued})
	require.True(t, q.push(nil, 1, 9, nil))
	require.True(t, q.push(nil, 2, 100, nil))
	require.False(t, q.push(nil, 3, 0, nil))
	require.Equal(t, []int{1, 2}, q.takeAll())
	q.maxBytes = 1 << 30
	for range maxQueued {
		require.True(t, q.push(nil, 0, 0, nil))
	}
	require.False(t, q.push(nil, 0, 0, nil))
}

func TestALiarSpendsOnlyItsOwnPartOfAQueue(t *testing.T) {
	honest := path{"relay", "honest"}
	for name, lie := range map[string]func(i int) path{
		"under its name":       func(int) path { return path{"relay", "liar"} },
		"under invented names": func(i int) path { return path{"relay", "liar", consensus.Peer(fmt.Sprint(i))} },
		"under the honest one": func(int) path { return path{"relay", "liar", "honest"} },
		"by long paths": func(i int) path {
			return append(path{"liar"}, slices.Repeat(path{consensus.Peer(fmt.Sprint(i))}, fairHops)...)
		},
	} {
		for _, size := range []int{0, 100 << 10} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				q := newQueue[int](t.Context(), queueConfig{maxBytes: 1 << 20, maxItems: 1000})
				var want []int
				for i := range 3000 {
					if q.push(lie(i), -1, size, nil); i >= 2000 && i%10 == 0 {
						q.push(honest, i, 0, nil)
						want = append(want, i)
					}
					require.Less(t, q.root.bytes, q.maxBytes+size+itemBytes+(len(lie(i))+1)*flowBytes)
				}
				items := q.takeAll()
				require.LessOrEqual(t, slices.Index(items, want[len(want)-1]), 2*len(want), "it gets every other turn")
				require.Equal(t, want, slices.DeleteFunc(items, func(i int) bool { return i < 0 }))
			})
		}
	}
}

func TestAFlowCannotShedItsDebtByPausing(t *testing.T) {
	q := newQueue[string](t.Context(), queueConfig{maxBytes: 1 << 20, maxItems: 1000})
	q.push(path{"liar"}, "liar", 0, nil)
	for range 200 {
		q.push(path{"honest"}, "honest", 0, nil)
	}
	var last *flow[string]
	var cost int64
	turns := map[string]int{}
	for i := range 100 {
		var s sized[string]
		s, last, _ = q.pop(last, cost)
		if turns[s.item]++; s.item == "liar" {
			cost = 1000
		} else if cost = 1; i%2 == 0 {
			q.push(path{"liar"}, "liar", 0, nil)
		}
	}
	require.Equal(t, 1, turns["liar"])
}

// Whatever is pushed and popped, the sums are right, the bounds hold, and each flow keeps its order.
func TestQueueKeepsItsBooks(t *testing.T) {
	var sum func(t *rapid.T, f *flow[int]) (count, bytes int)
	sum = func(t *rapid.T, f *flow[int]) (count, bytes int) {
		for _, s := range f.items {
			count, bytes = count+1, bytes+s.size
		}
		for _, b := range f.branches {
			c, n := sum(t, b)
			count, bytes = count+c, bytes+n+flowBytes
		}
		require.Equal(t, count, f.count)
		return count, bytes
	}
	hop := rapid.SampledFrom(path{"a", "b", "c"})
	rapid.Check(t, func(t *rapid.T) {
		q := newQueue[int](t.Context(), queueConfig{maxBytes: 5000, maxItems: 8, dropOldest: rapid.Bool().Draw(t, "dropOldest")})
		var flows []string
		var from *flow[int]
		latest := map[string]int{}
		t.Repeat(map[string]func(*rapid.T){
			"push": func(t *rapid.T) {
				p := path(rapid.SliceOfN(hop, 0, 4).Draw(t, "path"))
				q.push(p, len(flows), rapid.IntRange(0, 2000).Draw(t, "size"), nil)
				flows = append(flows, fmt.Sprint(p))
			},
			"pop": func(t *rapid.T) {
				var s sized[int]
				if s, from, _ = q.pop(from, rapid.Int64Range(0, 9).Draw(t, "cost")); from != nil {
					require.GreaterOrEqual(t, s.item, latest[flows[s.item]])
					latest[flows[s.item]] = s.item + 1
				}
			},
			"": func(t *rapid.T) {
				count, bytes := sum(t, &q.root)
				require.Equal(t, bytes, q.root.bytes)
				require.LessOrEqual(t, count, q.maxItems)
				require.Less(t, bytes, q.maxBytes+2000+itemBytes+5*flowBytes)
			},
		})
	})
}
