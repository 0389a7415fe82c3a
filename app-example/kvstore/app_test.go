package kvstore

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	stock "github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

type chain struct {
	*App
	t    testing.TB
	dir  string
	disk *faultfs.FS
}

// tiny makes a few blocks fill pages and segments, and need compaction.
var tiny = limits{keys: 1000, pageBytes: 100, slackBytes: 6000, segmentBytes: 1000, indexBuffer: 2 << 10}

func validator(i byte, power int64) abci.ValidatorUpdate {
	return abci.Ed25519ValidatorUpdate(bytes.Repeat([]byte{i}, 32), power)
}

// valTx is written by CometBFT's own helper.
func valTx(i byte, power int64) string {
	return string(stock.MakeValSetChangeTx(validator(i, power).PubKey, power))
}

func newChain(t testing.TB) *chain { return newChainWith(t, Options{}, defaultLimits) }

func newChainWith(t testing.TB, options Options, limits limits) *chain {
	c := &chain{t: t, dir: t.TempDir()}
	c.disk = faultfs.Mount(t, c.dir)
	c.open(options, limits)
	t.Cleanup(func() { _ = c.Close() })
	_, err := c.InitChain(t.Context(), genesis)
	require.NoError(t, err)
	return c
}

var genesis = &abci.RequestInitChain{Validators: []abci.ValidatorUpdate{validator(1, 10)}}

func (c *chain) open(options Options, limits limits) {
	app, err := open(c.dir, options, limits)
	require.NoError(c.t, err)
	c.App = app
}

func (c *chain) restart() {
	require.NoError(c.t, c.Close())
	c.open(c.options, c.store.limits)
}

// settle waits for the work in the background.
func (a *App) settle() {
	a.store.tidying.Lock()
	defer a.store.tidying.Unlock()
}

func (c *chain) info() *abci.ResponseInfo {
	info, err := c.Info(c.t.Context(), nil)
	require.NoError(c.t, err)
	return info
}

func request(height int64, txs []string) *abci.RequestFinalizeBlock {
	req := &abci.RequestFinalizeBlock{Height: height}
	for _, tx := range txs {
		req.Txs = append(req.Txs, []byte(tx))
	}
	return req
}

func (c *chain) finalize(txs ...string) *abci.ResponseFinalizeBlock {
	res, err := c.FinalizeBlock(c.t.Context(), request(c.info().LastBlockHeight+1, txs))
	require.NoError(c.t, err)
	return res
}

func (c *chain) commit(txs ...string) *abci.ResponseFinalizeBlock {
	res := c.finalize(txs...)
	_, err := c.Commit(c.t.Context(), nil)
	require.NoError(c.t, err)
	return res
}

func (c *chain) query(req abci.RequestQuery) *abci.ResponseQuery {
	res, err := c.Query(c.t.Context(), &req)
	require.NoError(c.t, err)
	return res
}

func (c *chain) get(key string) string {
	return string(c.query(abci.RequestQuery{Data: []byte(key)}).Value)
}

func TestSetAndQuery(t *testing.T) {
	c := newChain(t)
	res := c.commit("name=first", "name=life=fin")
	require.Equal(t, []abci.Event{{Type: "kv", Attributes: []abci.EventAttribute{{Key: "key", Value: "name", Index: true}}}}, res.TxResults[1].Events)
	require.Empty(t, res.ValidatorUpdates)
	require.Equal(t, "life=fin", c.get("name"))
	require.Equal(t, "does not exist", c.query(abci.RequestQuery{Data: []byte("other")}).Log)
	for _, req := range []abci.RequestQuery{{Path: "/nowhere"}, {Height: 7}, {Prove: true}} {
		require.Equal(t, codeBadQuery, c.query(req).Code)
	}
}

func TestMalformedTransactions(t *testing.T) {
	c := newChain(t)
	empty := c.commit().AppHash
	for tx, log := range map[string]string{
		"":                              `has no "="`,
		"a:b":                           `has no "="`,
		"=b":                            "key is empty",
		"a=":                            "value is empty",
		"\xff=b":                        "UTF-8",
		strings.Repeat("k", 257) + "=v": "the limit is 256",
		"val=5":                         "val=ed25519!<base64 key>!<power>",
		"val=ed25519!AAAA!1":            "32 bytes",
		valTx(2, -1):                    "power must be",
		valTx(2, 1<<62):                 "power must be",
	} {
		check, err := c.CheckTx(t.Context(), &abci.RequestCheckTx{Tx: []byte(tx)})
		require.NoError(t, err)
		require.Equal(t, codeMalformed, check.Code, tx)
		require.Contains(t, check.Log, log)
		res := c.commit(tx)
		require.Equal(t, codeMalformed, res.TxResults[0].Code)
		require.Equal(t, empty, res.AppHash)
	}
}

func TestFinalizeBlockCanBeRepeated(t *testing.T) {
	c := newChain(t)
	for range 2 { // the first block also holds the genesis validators
		first := c.finalize("a=1", valTx(2, c.info().LastBlockHeight+1))
		c.finalize("a=2", "b=2", valTx(3, 1))
		require.Empty(t, c.get("b"))
		require.Equal(t, first, c.commit("a=1", valTx(2, c.info().LastBlockHeight+1)))
		c.restart()
		require.Equal(t, first.AppHash, c.info().LastBlockAppHash)
	}
	_, err := c.Commit(t.Context(), nil)
	require.ErrorContains(t, err, "no block is finalized")
	_, err = c.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Height: 9})
	require.ErrorContains(t, err, "height 9 after height 2")
}

// The app is compared with a map, and its validator updates are applied to CometBFT's own set.
func TestRandomHistories(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	c, twin := newChainWith(t, Options{}, tiny), newChainWith(t, Options{SnapshotInterval: 7, RetainBlocks: 2}, tiny)
	values := make(map[string]string)
	first, err := types.PB2TM.ValidatorUpdates([]abci.ValidatorUpdate{validator(1, 10)})
	require.NoError(t, err)
	set := types.NewValidatorSet(first)
	refused := make(map[string]bool)
	for height := range 300 {
		var txs []string
		for range rng.IntN(6) {
			if rng.IntN(2) == 0 {
				txs = append(txs, valTx(byte(rng.IntN(3)), []int64{0, 0, 0, 5, types.MaxTotalVotingPower - 5}[rng.IntN(5)]))
				continue
			}
			key, value := fmt.Sprint("k", rng.IntN(20)), fmt.Sprint(rng.IntN(5))
			txs, values[key] = append(txs, key+"="+value), value
		}
		c.finalize("k1=undone", "new=undone", valTx(7, 1))
		res := c.commit(txs...)
		require.Equal(t, res, twin.commit(txs...), "neither restarts nor options may show")
		for key, value := range values {
			require.Equal(t, value, c.get(key))
		}
		for _, r := range res.TxResults {
			if r.Code != 0 {
				refused[r.Log[len(r.Log)-12:]] = true
			}
		}
		updates, err := types.PB2TM.ValidatorUpdates(res.ValidatorUpdates)
		require.NoError(t, err)
		require.NoError(t, set.UpdateWithChangeSet(updates))
		if height%10 == 0 {
			c.restart()
			require.Equal(t, res.AppHash, c.info().LastBlockAppHash)
		}
	}
	require.Len(t, refused, 3, "an unknown validator, the last one, and too much power")

	require.Greater(t, c.store.tail, uint64(200), "compaction has taken pages")
	require.JSONEq(t, `{"keys":20,"repeatable_finalize":true}`, c.info().Data)
	var want []string
	for _, v := range set.Validators {
		want = append(want, valTx(v.PubKey.Bytes()[0], v.VotingPower))
	}
	require.ElementsMatch(t, want, strings.Fields(string(c.query(abci.RequestQuery{Path: "/validators"}).Value)))
}

// The hash is worked out here as the package's comment defines it.
func TestTheAppHashIsAsDocumented(t *testing.T) {
	c, zero := newChain(t), strings.Repeat("\x00", 32)
	sum := func(s string) string { h := sha256.Sum256([]byte(s)); return string(h[:]) }
	first := sum(zero + "\x01" + string(rune(len(valTx(1, 10)))) + valTx(1, 10) + "\x03a=1")
	require.Equal(t, sum(zero+first), string(c.commit("a=1", "bad").AppHash))
	require.Equal(t, sum(zero+sum(first+"\x02\x03a=2\x04b=22")), string(c.commit("a=2", "b=22").AppHash))
}

func TestAFullStoreRefusesOnlyNewKeys(t *testing.T) {
	c := newChain(t)
	c.store.limits.keys = 1
	res := c.commit("a=1", "b=1", "a=2")
	require.Equal(t, codeFull, res.TxResults[1].Code)
	require.Equal(t, "2", c.get("a"))
}

// An operation is one transaction of 512 bytes. cpu-ns/op includes the kernel and the background.
func BenchmarkExecute(b *testing.B) {
	for name, load := range map[string]struct {
		keys uint64
		txs  int
	}{"new keys": {1 << 40, 500}, "100,000 keys": {100_000, 500}, "one a block": {1 << 40, 1}} {
		b.Run(name, func(b *testing.B) {
			app, err := Open(b.TempDir(), Options{})
			require.NoError(b, err)
			rng := rand.New(rand.NewPCG(1, 2))
			req := new(abci.RequestFinalizeBlock)
			for range load.txs {
				req.Txs = append(req.Txs, append([]byte("0123456789abcdef="), bytes.Repeat([]byte("v"), 495)...))
			}
			b.ReportAllocs()
			b.ResetTimer()
			start := cpuTime(b)
			for done := 0; done < b.N; done += len(req.Txs) {
				for _, tx := range req.Txs {
					strconv.AppendUint(tx[:0], 1<<60|rng.Uint64N(load.keys), 16)
				}
				req.Height++
				if _, err = app.FinalizeBlock(b.Context(), req); err == nil {
					_, err = app.Commit(b.Context(), nil)
				}
				if err != nil {
					b.Fatal(err)
				}
			}
			require.NoError(b, app.Close())
			b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
		})
	}
}

// An operation is one key, with 512 bytes in its entry.
func BenchmarkOpen(b *testing.B) {
	dir := b.TempDir()
	app, err := Open(dir, Options{})
	require.NoError(b, err)
	for height := 0; height*1000 < b.N; height++ {
		req := &abci.RequestFinalizeBlock{Height: int64(height + 1)}
		for i := height * 1000; i < min(b.N, (height+1)*1000); i++ {
			req.Txs = append(req.Txs, fmt.Appendf(make([]byte, 0, 512), "%016x=", i)[:512])
		}
		_, err = app.FinalizeBlock(b.Context(), req)
		require.NoError(b, err)
		_, err = app.Commit(b.Context(), nil)
		require.NoError(b, err)
	}
	require.NoError(b, app.Close())
	b.ResetTimer()
	start := cpuTime(b)
	app, err = Open(dir, Options{})
	require.NoError(b, err)
	b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
	b.StopTimer()
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	b.ReportMetric(float64(memory.HeapAlloc)/1e6, "heap-MB")
	require.NoError(b, app.Close())
}

func cpuTime(b *testing.B) int64 {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return usage.Utime.Nano() + usage.Stime.Nano()
}
