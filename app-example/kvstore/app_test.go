package kvstore

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	stock "github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

type chain struct {
	*App
	t   testing.TB
	dir string
}

func validator(i byte, power int64) abci.ValidatorUpdate {
	return abci.Ed25519ValidatorUpdate(bytes.Repeat([]byte{i}, 32), power)
}

// valTx is written by CometBFT's own helper.
func valTx(i byte, power int64) string {
	return string(stock.MakeValSetChangeTx(validator(i, power).PubKey, power))
}

func newChain(t testing.TB) *chain {
	c := &chain{t: t, dir: t.TempDir()}
	var err error
	c.App, err = Open(c.dir)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	_, err = c.InitChain(t.Context(), &abci.RequestInitChain{Validators: []abci.ValidatorUpdate{validator(1, 10)}})
	require.NoError(t, err)
	return c
}

func (c *chain) restart() {
	require.NoError(c.t, c.Close())
	var err error
	c.App, err = Open(c.dir)
	require.NoError(c.t, err)
}

func (c *chain) info() *abci.ResponseInfo {
	info, err := c.Info(c.t.Context(), nil)
	require.NoError(c.t, err)
	return info
}

func (c *chain) finalize(txs ...string) *abci.ResponseFinalizeBlock {
	req := &abci.RequestFinalizeBlock{Height: c.info().LastBlockHeight + 1}
	for _, tx := range txs {
		req.Txs = append(req.Txs, []byte(tx))
	}
	res, err := c.FinalizeBlock(c.t.Context(), req)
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
	c := newChain(t)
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
		res := c.commit(txs...)
		for _, r := range res.TxResults {
			if r.Code != 0 {
				refused[r.Log[len(r.Log)-12:]] = true
			}
		}
		updates, err := types.PB2TM.ValidatorUpdates(res.ValidatorUpdates)
		require.NoError(t, err)
		require.NoError(t, set.UpdateWithChangeSet(updates))
		if height%50 == 0 {
			c.restart()
			require.Equal(t, res.AppHash, c.info().LastBlockAppHash)
		}
	}
	require.Len(t, refused, 3, "an unknown validator, the last one, and too much power")

	// The same contents, written in one block, have the same hash.
	txs := []string{valTx(1, 1), valTx(9, 1), valTx(1, 0)}
	for key, value := range values {
		require.Equal(t, value, c.get(key))
		txs = append(txs, key+"="+value)
	}
	validators := strings.Fields(string(c.query(abci.RequestQuery{Path: "/validators"}).Value))
	require.Len(t, validators, set.Size())
	other := newChain(t)
	txs = append(append(txs, validators[0], valTx(9, 0)), validators[1:]...)
	require.Equal(t, c.info().LastBlockAppHash, other.commit(txs...).AppHash)
	require.NotEqual(t, c.info().LastBlockAppHash, other.commit("k1=changed").AppHash)
}

func TestAFullStoreRefusesOnlyNewKeys(t *testing.T) {
	c := newChain(t)
	c.store.maxKeys = 2
	res := c.commit("a=1", "b=1", "a=2")
	require.Equal(t, codeFull, res.TxResults[1].Code)
	require.Equal(t, "2", c.get("a"))
}

func TestALostEntryIsNoticed(t *testing.T) {
	c := newChain(t)
	c.commit("a=1")
	key := dbKey(2, kindEntry)
	require.NoError(t, c.store.db.Delete(key[:], nil))
	require.NoError(t, c.Close())
	_, err := Open(c.dir)
	require.ErrorIs(t, err, errDamaged)
}

func TestLtHashAddsSixteenBitNumbers(t *testing.T) {
	var h ltHash
	var want [ltHashBytes / 2]uint16
	for i := range 20 {
		sign := uint16(1)
		if member := sha256.Sum256([]byte{byte(i)}); i%3 == 0 {
			h.remove(member)
			sign = 0xffff
		} else {
			h.add(member)
		}
		for j := range want {
			want[j] += sign * binary.LittleEndian.Uint16(h.scratch[2*j:])
			require.Equal(t, want[j], uint16(h.words[j/4]>>(16*(j%4))))
		}
	}
}

func FuzzFinalizeBlock(f *testing.F) {
	for _, tx := range []string{"a=b", "=", "val=", "val=ed25519!!", valTx(1, 0), valTx(2, 3), "\x00\xff"} {
		f.Add(tx)
	}
	f.Fuzz(func(t *testing.T, tx string) {
		c := newChain(t)
		res := c.commit(tx, tx)
		c.restart()
		require.Equal(t, res.AppHash, c.info().LastBlockAppHash)
	})
}

// An operation is one transaction of 512 bytes, in blocks of 500.
func BenchmarkExecute(b *testing.B) {
	for _, keys := range []uint64{100_000, 1 << 40} {
		b.Run(fmt.Sprint(keys, "keys"), func(b *testing.B) {
			c := newChain(b)
			rng := rand.New(rand.NewPCG(1, 2))
			req := new(abci.RequestFinalizeBlock)
			for range 500 {
				req.Txs = append(req.Txs, bytes.Repeat([]byte("v"), 512))
			}
			b.ResetTimer()
			for done := 0; done < b.N; done += len(req.Txs) {
				for _, tx := range req.Txs {
					_ = fmt.Appendf(tx[:0], "%016x=", rng.Uint64N(keys))
				}
				req.Height++
				_, err := c.FinalizeBlock(b.Context(), req)
				require.NoError(b, err)
				_, err = c.Commit(b.Context(), nil)
				require.NoError(b, err)
			}
		})
	}
}
