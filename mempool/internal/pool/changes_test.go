package pool

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestAReplacementWaitsForTheDiskAndKeepsItsPlace(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a", "b", "c")
	offer := h.Offer()
	h.admit("d")
	h.Prepared(offer, [][]byte{[]byte("a"), []byte("B"), []byte("C")})
	require.Equal(t, []string{"a"}, h.propose())
	require.True(t, h.Unstored(txOf("a").Hash) && h.Unstored(txOf("b").Hash))
	h.store()
	require.False(t, h.Unstored(txOf("a").Hash) || h.Unstored(txOf("b").Hash))
	require.Equal(t, []string{"B", "C"}, h.propose())

	h.restart(10)
	require.Equal(t, []string{"a", "B", "C", "d"}, names(h.Recheck()))
	require.Equal(t, txOf("B").Hash, h.fate("b").ReplacedBy)
}

func TestRestoredPoolWaitsAndMayExceedItsSize(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a", "b", "c")
	h.store()
	h.restart(2)
	require.ErrorAs(t, h.Reserve(txOf("d")), new(*FullError))
	h.recheck("a")
	require.Empty(t, h.Offer())
	h.Reclaim(1, txOf("a").Hash)
	h.Resume()
	require.Equal(t, []string{"b", "c"}, names(h.Offer()))
	require.Equal(t, Pending, h.fate("a").Stage)
}

func TestBeingLateCostsNoTry(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a", "b")
	for range 2 * maxRetries {
		h.answer("a", "b")
		require.Equal(t, []string{"a", "b"}, h.propose())
		h.Expire(h.seq)
		h.recheck()
	}
}

// The model is a DAG log and a chain that outlive every crash, and an app with no replay protection that
// rewrites differently each time. Each acknowledged transaction runs once and in order, or keeps its reason.
func TestExactlyOnceAcrossRestarts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHarness(t, 12)
		var (
			unacknowledged, acknowledged, ran []string
			flights, blocks                   [][]string
			// noted counts the blocks that the disk knows of.
			noted, made, rewrites int
			reasons               = map[string]string{}
		)
		store := func() {
			h.store()
			acknowledged, unacknowledged, noted = append(acknowledged, unacknowledged...), nil, len(blocks)
			for _, tx := range acknowledged {
				if fate := h.fate(tx); fate.Stage == Dropped {
					reasons[tx] = fate.Reason
				}
			}
		}
		prepare := func() {
			offer := h.Offer()
			var answer [][]byte
			for _, tx := range names(offer) {
				if strings.HasSuffix(tx, "r") {
					rewrites++
					tx = fmt.Sprint(tx[:4], "-", rewrites)
				}
				answer = append(answer, []byte(tx))
			}
			h.Prepared(offer, answer)
		}
		land := func() {
			var block []string
			for _, tx := range flights[0] {
				ran = append(ran, tx[:4])
				if strings.HasSuffix(tx, "f") {
					tx += "!"
				}
				block = append(block, tx)
			}
			flights, blocks = flights[1:], append(blocks, block)
			h.execute(block...)
			h.Release(h.seq - uint64(len(flights)))
		}
		t.Repeat(map[string]func(*rapid.T){
			"submit": func(t *rapid.T) {
				made++
				if tx := fmt.Sprintf("%04d%s", made, rapid.SampledFrom([]string{"", "r", "f"}).Draw(t, "kind")); h.Screen(txOf(tx)) == nil {
					h.admit(tx)
					unacknowledged = append(unacknowledged, tx)
				}
			},
			"store":   func(*rapid.T) { store() },
			"rewrite": func(*rapid.T) { store(); h.disk = h.Snapshot() },
			"prepare": func(*rapid.T) { prepare() },
			"propose": func(*rapid.T) { flights = append(flights, h.propose()) },
			"block": func(*rapid.T) {
				if len(flights) > 0 {
					land()
				}
			},
			"recheck": func(t *rapid.T) { h.recheck(fmt.Sprintf("%04d", rapid.IntRange(0, made).Draw(t, "stale"))) },
			"epoch":   func(*rapid.T) { h.Requeue(); flights, h.seq = nil, 0 },
			"crash": func(t *rapid.T) {
				unacknowledged = nil
				h.restart(rapid.IntRange(1, 12).Draw(t, "size"))
				for _, block := range blocks[noted:] {
					h.execute(block...)
				}
				for i, flight := range flights {
					for _, tx := range flight {
						h.Reclaim(h.seq-uint64(len(flights)-1-i), txOf(tx).Hash)
					}
				}
				h.Resume()
			},
		})

		for range 14 {
			prepare()
			store()
			for flights = append(flights, h.propose()); len(flights) > 0; {
				land()
			}
			h.recheck()
		}
		require.Empty(t, h.Recheck())
		require.True(t, slices.IsSorted(ran), ran)
		require.Equal(t, slices.Compact(slices.Clone(ran)), ran)
		for _, tx := range acknowledged {
			require.Equal(t, reasons[tx], h.fate(tx).Reason, tx)
			require.Equal(t, !strings.Contains(reasons[tx], "recheck"), slices.Contains(ran, tx[:4]), "%s: %s", tx, reasons[tx])
		}
	})
}

// The first payload was rejected before the restart, and its block is matched only after it.
func TestARestoredTransactionBelongsToItsLastPayload(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a")
	h.store()
	h.restart(10)
	h.Reclaim(1, txOf("a").Hash)
	h.Reclaim(2, txOf("a").Hash)
	h.Resume()
	h.Release(1)
	h.recheck("a")
	require.Equal(t, Pending, h.fate("a").Stage)
	require.Empty(t, h.Offer())
}

// A validator may learn that its log is old, and start to forward, before it has read all of that log.
func TestNothingIsReclaimedAfterTheRecovery(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a", "b")
	h.store()
	h.restart(10)
	h.Resume()
	h.Reclaim(1, txOf("a").Hash)
	var unforwarded []Tx
	h.Unforwarded(func(tx Tx) bool { unforwarded = append(unforwarded, tx); return true })
	require.Equal(t, []string{"a", "b"}, names(unforwarded))
}

// Calling it a duplicate would acknowledge one that is not on its way to the disk.
func TestScreenDoesNotVouchForOneThatIsBeingChecked(t *testing.T) {
	h := newHarness(t, 10)
	require.NoError(t, h.Reserve(txOf("a")))
	require.NoError(t, h.Screen(txOf("a")))
	require.ErrorIs(t, h.Reserve(txOf("a")), ErrDuplicate)
	require.NoError(t, h.Admit(txOf("a").Hash, 1))
	require.ErrorIs(t, h.Screen(txOf("a")), ErrDuplicate)
}
