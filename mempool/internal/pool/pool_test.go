package pool

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// harness plays the part of the pool's owner.
type harness struct {
	*Pool
	t         require.TestingT
	succeeded map[Hash]bool
	seq       uint64
	// disk holds the stored changes.
	disk []Change
}

func newHarness(t require.TestingT, size int) *harness {
	h := &harness{t: t, succeeded: map[Hash]bool{}}
	var err error
	h.Pool, err = New(Config{Size: size, MaxTxsBytes: 1000, MaxTxBytes: 50, CacheSize: 10_000}, func(hash Hash) bool { return h.succeeded[hash] })
	require.NoError(t, err)
	h.SetLimits(Limits{TxBytes: 60, BlockBytes: 100, BlockGas: 50, AheadBytes: 1000})
	return h
}

func txOf(text string) Tx { return Tx{Data: []byte(text), Hash: Sum([]byte(text))} }

func names(txs []Tx) (out []string) {
	for _, tx := range txs {
		out = append(out, string(tx.Data))
	}
	return out
}

func (h *harness) admit(txs ...string) {
	for _, tx := range txs {
		require.NoError(h.t, h.Reserve(txOf(tx)))
		require.NoError(h.t, h.Admit(txOf(tx).Hash, 10))
	}
}

func (h *harness) answer(txs ...string) {
	var answer [][]byte
	for _, tx := range txs {
		answer = append(answer, []byte(tx))
	}
	h.Prepared(h.Offer(), answer)
	h.store()
}

func (h *harness) store() {
	h.disk = append(h.disk, h.TakeChanges(nil)...)
	h.Stored(h.Version())
}

// restart loses the changes that were not stored.
func (h *harness) restart(size int) {
	h.Pool = newHarness(h.t, size).Pool
	h.Pool.succeeded = func(hash Hash) bool { return h.succeeded[hash] }
	for _, change := range h.disk {
		h.Restore(change)
	}
}

func (h *harness) propose() (txs []string) {
	h.seq++
	h.Propose(h.seq, func(tx Tx) bool {
		txs = append(txs, string(tx.Data))
		return true
	})
	return txs
}

// execute runs a block. A transaction marked with "!" fails.
func (h *harness) execute(txs ...string) {
	var hashes []Hash
	var results []*abcitypes.ExecTxResult
	for _, tx := range txs {
		tx, failed := strings.CutSuffix(tx, "!")
		hashes, results = append(hashes, txOf(tx).Hash), append(results, &abcitypes.ExecTxResult{})
		if failed {
			results[len(results)-1].Code = 1
		} else {
			h.succeeded[txOf(tx).Hash] = true
		}
	}
	h.Executed(hashes, results)
}

func (h *harness) recheck(failing ...string) {
	txs := h.Recheck()
	answers := make([]*abcitypes.ResponseCheckTx, len(txs))
	for i, tx := range txs {
		answers[i] = &abcitypes.ResponseCheckTx{}
		if slices.Contains(failing, string(tx.Data)) {
			answers[i] = &abcitypes.ResponseCheckTx{Code: 5, Log: "no funds" + strings.Repeat("\xff.", 1000)}
		}
	}
	h.Rechecked(txs, answers)
}

func (h *harness) fate(tx string) Fate {
	fate, _ := h.Fate(txOf(tx).Hash)
	return fate
}

func TestAdmission(t *testing.T) {
	h := newHarness(t, 2)
	require.ErrorIs(t, h.Reserve(txOf("")), ErrEmpty)
	require.Equal(t, &TooLargeError{Max: 50, Actual: 51}, h.Reserve(txOf(strings.Repeat("x", 51))))
	for _, gas := range []int64{-1, 51} {
		require.NoError(t, h.Reserve(txOf("a")))
		require.Zero(t, h.fate("a"))
		require.Equal(t, &GasError{Max: 50, Wanted: gas}, h.Admit(txOf("a").Hash, gas))
	}
	h.admit("a", "bb")
	require.ErrorIs(t, h.Reserve(txOf("a")), ErrDuplicate)
	require.Equal(t, &FullError{Txs: 2, MaxTxs: 2, Bytes: 3, MaxBytes: 1000}, h.Reserve(txOf("c")))
	h.execute("a", "bb!")
	require.ErrorIs(t, h.Reserve(txOf("a")), ErrDuplicate)
	h.admit("bb")

	h.SetLimits(Limits{TxBytes: 1, BlockBytes: 100, BlockGas: -1, AheadBytes: 1})
	require.Contains(t, h.fate("bb").Reason, "block limits have changed")
}

func TestPrepareProposalAnswers(t *testing.T) {
	long := strings.Repeat("L", 96)
	for name, test := range map[string]struct {
		inFlight, offer, answer, proposed []string
		// reasons holds a part of the reason of each dropped transaction. The other offered ones stay.
		reasons map[string]string
	}{
		"unchanged": {offer: []string{"a", "b"}, answer: []string{"a", "b"}, proposed: []string{"a", "b"}},
		"reordered": {offer: []string{"a", "b"}, answer: []string{"b", "a"}, proposed: []string{"b", "a"}},
		"rewritten": {
			offer: []string{"a", "b", "c"}, answer: []string{"a", "B", "c"}, proposed: []string{"a", "B", "c"},
			reasons: map[string]string{"b": "rewrote it as " + txOf("B").Hash.String()},
		},
		"rewritten as another": {
			offer: []string{"A", "a"}, answer: []string{"A", "A"}, proposed: []string{"A"},
			reasons: map[string]string{"a": "rewrote it as " + txOf("A").Hash.String()},
		},
		"rewritten too large": {
			offer: []string{"a"}, answer: []string{long},
			reasons: map[string]string{"a": "rewrote it", long: "no block can hold it"},
		},
		"removed": {
			offer: []string{"a", "b"}, answer: []string{"b"}, proposed: []string{"b"},
			reasons: map[string]string{"a": "removed it"},
		},
		"all removed": {offer: []string{"a"}, reasons: map[string]string{"a": "removed it"}},
		"merged": {
			offer: []string{"a", "b"}, answer: []string{"ab"}, proposed: []string{"ab"},
			reasons: map[string]string{"a": "removed or rewrote", "b": "removed or rewrote"},
		},
		"cut short":           {offer: []string{"a", "b"}, answer: []string{"a"}, proposed: []string{"a"}},
		"app-side pool":       {inFlight: []string{"x"}, offer: []string{"a"}, answer: []string{"x", "a"}, proposed: []string{"a"}},
		"full app-side pool":  {inFlight: []string{"x"}, offer: []string{"a"}, answer: []string{"x"}},
		"needs one in flight": {inFlight: []string{"x"}, offer: []string{"a"}},
		"no room left": {
			offer: []string{"a", "b"}, answer: []string{long[:48], long[:47] + "M", "b"}, proposed: []string{long[:48], long[:47] + "M"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t, 10)
			h.admit(test.inFlight...)
			h.answer(test.inFlight...)
			h.propose()
			h.admit(test.offer...)
			require.Equal(t, test.offer, names(h.Offer()))
			h.answer(test.answer...)
			require.Equal(t, test.proposed, h.propose())
			for tx, reason := range test.reasons {
				require.Contains(t, h.fate(tx).Reason, reason)
			}

			var stay []string
			for _, tx := range test.offer {
				if test.reasons[tx] == "" && !slices.Contains(test.proposed, tx) {
					stay = append(stay, tx)
				}
			}
			if test.inFlight != nil {
				require.Empty(t, h.Offer(), "nothing is offered twice while it cannot help")
			}
			h.execute(slices.Concat(test.inFlight, test.proposed)...)
			require.Equal(t, stay, names(h.Offer()))
		})
	}
}

func TestRecheckSparesWhatIsProposed(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a")
	h.answer("a")
	h.propose()
	h.admit("b", "c")
	require.Equal(t, []string{"a", "b", "c"}, names(h.Recheck()))
	h.recheck("a", "b")
	require.Equal(t, Pending, h.fate("a").Stage)
	require.Contains(t, h.fate("b").Reason, "recheck with code 5: no funds")
	require.LessOrEqual(t, len(h.fate("b").Reason), maxReasonBytes)
	h.Ordered(1)
	require.Equal(t, Ordered, h.fate("a").Stage)
	require.Equal(t, Pending, h.fate("c").Stage)
}

func TestFailuresOutOfTurnAreRetried(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("0", "1", "2", "3")
	h.answer("0", "1", "2", "3")
	h.propose()
	h.admit("4")
	h.answer("4")

	// A liar put 1 ahead of 0, so 2 and 3 fail as well. 3 no longer passes a recheck.
	h.execute("1!", "0", "2!", "3!")
	h.Release(1)
	require.Empty(t, h.propose())
	require.True(t, h.Retrying())
	h.recheck("3")
	require.Equal(t, []string{"1", "2", "4"}, h.propose())
	require.Zero(t, h.fate("3"), "its failure in the block is its fate")

	// A failure in turn is final.
	h.execute("1!", "2!", "4!")
	size, _ := h.Size()
	require.Zero(t, size)
}

func TestRetriesAreBounded(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("first", "victim")
	h.answer("first", "victim")
	for range maxRetries + 1 {
		require.Contains(t, h.propose(), "victim")
		h.execute("victim!")
		// Keep an earlier transaction waiting, as no correct run would.
		first := h.entries[txOf("first").Hash]
		h.setSuspect(first, true)
		h.Release(h.seq)
		h.recheck()
	}
	require.Equal(t, []string{"first"}, h.propose())
}

func TestARejectedPartLosesOnlyItsCulprits(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a")
	// Each time, a double spend travels with it, and another waits behind it.
	for i := range 2 * maxRetries {
		stale, later := fmt.Sprint("stale", i), fmt.Sprint("later", i)
		h.admit(stale)
		h.answer("a", stale)
		require.Equal(t, []string{"a", stale}, h.propose())
		h.admit(later)
		h.answer(later)

		h.Release(h.seq)
		require.Empty(t, h.propose())
		require.True(t, h.Retrying())
		h.recheck(stale, later)
		require.Contains(t, h.fate(stale).Reason, "failed a recheck")
		require.Contains(t, h.fate(later).Reason, "failed a recheck")
		require.Equal(t, []string{"a"}, names(h.Offer()))
	}
}

func TestRejectionsWithoutACulpritAreBounded(t *testing.T) {
	h := newHarness(t, 10)
	h.admit("a")
	for range maxRetries + 1 {
		require.Equal(t, Pending, h.fate("a").Stage)
		h.answer("a")
		require.Equal(t, []string{"a"}, h.propose())
		h.Release(h.seq)
		h.recheck()
	}
	require.Contains(t, h.fate("a").Reason, "ProcessProposal rejected")
}

// Whatever the app, the DAG and a liar do, no accepted transaction vanishes, and those that this node
// proposes go in arrival order.
func TestProperties(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHarness(t, 12)
		var accepted []string
		var flights [][]string
		executed := map[string]bool{}
		execute := func(txs []string) {
			h.execute(txs...)
			for _, tx := range txs {
				executed[strings.TrimSuffix(tx, "!")] = true
			}
		}
		some := func(t *rapid.T, txs []string) (chosen []string) {
			for _, tx := range txs {
				if rapid.IntRange(0, 4).Draw(t, "choose") == 0 {
					chosen = append(chosen, tx)
				}
			}
			return chosen
		}
		// land executes the oldest payload, with some of it failing or left out.
		land := func(failing, rejected []string) {
			var block []string
			for _, tx := range flights[0] {
				switch {
				case h.succeeded[txOf(tx).Hash] || slices.Contains(rejected, tx):
				case slices.Contains(failing, tx):
					block = append(block, tx+"!")
				default:
					block = append(block, tx)
				}
			}
			execute(block)
			flights = flights[1:]
			h.Release(h.seq - uint64(len(flights)))
		}
		propose := func() {
			txs := h.propose()
			require.True(t, slices.IsSorted(txs), txs)
			flights = append(flights, txs)
		}

		t.Repeat(map[string]func(*rapid.T){
			"submit": func(t *rapid.T) {
				tx := fmt.Sprintf("%04d%s", len(accepted), strings.Repeat(".", rapid.IntRange(0, 40).Draw(t, "size")))
				if h.Screen(txOf(tx)) == nil {
					h.admit(tx)
					accepted = append(accepted, tx)
				}
			},
			"prepare": func(t *rapid.T) {
				offer := names(h.Offer())
				h.answer(offer[:rapid.IntRange(0, len(offer)).Draw(t, "kept")]...)
			},
			"propose": func(*rapid.T) { propose() },
			"block": func(t *rapid.T) {
				if len(flights) > 0 {
					land(some(t, flights[0]), some(t, flights[0]))
				}
			},
			"copy": func(t *rapid.T) {
				for _, tx := range some(t, names(h.Recheck())) {
					execute([]string{tx + rapid.SampledFrom([]string{"", "!"}).Draw(t, "outcome")})
				}
			},
			"recheck": func(t *rapid.T) { h.recheck(some(t, names(h.Recheck()))...) },
			"epoch": func(*rapid.T) {
				h.Requeue()
				flights, h.seq = nil, 0
			},
			"": func(t *rapid.T) {
				live := h.Recheck()
				require.True(t, slices.IsSorted(names(live)), names(live))
				size, bytes := h.Size()
				require.Len(t, live, size)
				require.LessOrEqual(t, size, 12)
				require.EqualValues(t, len(strings.Join(names(live), "")), bytes)
				for _, tx := range accepted {
					fate := h.fate(tx)
					require.True(t, fate.Stage != 0 || executed[tx], "%s vanished", tx)
					require.Equal(t, fate.Stage == Dropped, fate.Reason != "")
					require.False(t, fate.Stage != 0 && h.succeeded[txOf(tx).Hash], "%s outlived its success", tx)
				}
			},
		})

		// Once all goes well, the pool drains.
		for range 14 {
			h.answer(names(h.Offer())...)
			for propose(); len(flights) > 0; {
				land(nil, nil)
			}
			h.recheck()
		}
		require.Empty(t, h.Recheck())
		require.Zero(t, h.suspects)
	})
}
