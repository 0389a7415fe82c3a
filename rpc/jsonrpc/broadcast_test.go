package jsonrpc

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/mempool"
)

func broadcastJSON(id int, mode, tx string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"broadcast_tx_%s","params":{"tx":%q}}`, id, mode, base64.StdEncoding.EncodeToString([]byte(tx)))
}

func batchJSON(requests ...string) string { return "[" + strings.Join(requests, ",") + "]" }

// The fast decoder may decline anything. What it takes, the general one must read the same way, and the
// answers must have the same bytes.
func FuzzBroadcastJSON(f *testing.F) {
	for _, body := range []string{
		broadcastJSON(-1, "sync", "a=b"), batchJSON(broadcastJSON(1, "async", "ab"), broadcastJSON(2, "commit", "a")),
		` [ { "params" : [ "" ] , "method" : "broadcast_tx_commit" , "id" : "<a>" } ] `,
		`{"id":1,"id":-0,"method":"broadcast_tx_sync","params":["YR=="]}`, `{"id":1.5,"method":"broadcast_tx_sync","params":["YQ=="]}`,
		`{"id":1,"method":"broadcast_tx_sync","params":["YQ==","YQ=="]}`, `{"id":1,"method":"broadcast_tx_sync","params":["YWJj\/w=="]}`,
		`{"id":9007199254740993,"method":"broadcast_tx_sync","params":["YQ=="]}`, "{\"id\":1,\"method\":\"broadcast_tx_sync\",\"params\":[\"YQ\n\n\n\n==\"]}",
		`{"id":1,"method":"broadcast_tx_sync","params":["===="]}`, `{"id":1,"method":"broadcast_tx_sync","params":["YWJjYWJjYWJjYWJj===="]}`,
		`{"id":1,"method":"status"}`, `[{},null]`,
	} {
		f.Add([]byte(body), "a <log>\xff\u2028", int64(-7), uint8(len(body)))
		f.Add([]byte(body), "", int64(0), uint8(0))
	}
	s := newServer(Config{}, defaultLimits())
	f.Fuzz(func(t *testing.T, body []byte, text string, number int64, shape uint8) {
		requests, err := parseRequests(body, 3)
		calls, ok := scanBroadcasts(body, 3)
		if !ok {
			require.LessOrEqual(t, len(s.leadingBroadcasts(requests)), 3)
			return
		}
		require.NoError(t, err)
		general := s.leadingBroadcasts(requests)
		require.Len(t, requests, len(calls))
		require.Len(t, general, len(calls))
		for i, call := range calls {
			require.Equal(t, general[i].request, call.request)
			require.Equal(t, general[i].commit, call.commit)
			require.Equal(t, string(general[i].tx), string(call.tx))
			r := oddReceipt(text, number, shape)
			want, err := json.Marshal(generalAnswer(&call, &r))
			require.NoError(t, err)
			require.Equal(t, string(want), string(appendAnswer(nil, &call, &r)))
		}
	})
}

func oddReceipt(text string, number int64, shape uint8) receipt {
	var data []byte
	if shape&1 != 0 {
		data = []byte(text)
	}
	var events []abcitypes.Event
	for i := range int(shape >> 1 & 3) {
		events = append(events, abcitypes.Event{Type: text})
		for j := range i {
			events[i].Attributes = append(events[i].Attributes, abcitypes.EventAttribute{Key: text, Value: text + "v", Index: j == 0})
		}
	}
	r := receipt{
		hash: mempool.Sum([]byte(text)), height: number,
		check:  &abcitypes.ResponseCheckTx{Code: uint32(number), Data: data, Log: text, Info: "i", GasWanted: number, GasUsed: 1, Events: events, Codespace: text + "c"},
		result: &abcitypes.ExecTxResult{Code: 3, Data: data, Log: "l", Info: text, GasWanted: 2, GasUsed: number, Events: events, Codespace: text},
	}
	if shape&24 == 24 {
		r.err = errors.New("failed: " + text)
	}
	return r
}

func generalAnswer(call *broadcast, r *receipt) rpctypes.RPCResponse {
	if r.err != nil {
		return rpctypes.RPCInternalError(call.request.ID, r.err)
	}
	if call.commit {
		result, _ := r.committed()
		return rpctypes.NewRPCSuccessResponse(call.request.ID, result)
	}
	result, _ := r.admitted()
	return rpctypes.NewRPCSuccessResponse(call.request.ID, result)
}

func TestABatchIsAnsweredAsItsCallsAloneWouldBe(t *testing.T) {
	var requests []string
	for i, tx := range []string{"one", "bad", "one", "bad", "", "far too many bytes", "two", "three", "four", "five"} {
		requests = append(requests, broadcastJSON(i, []string{"sync", "async"}[i%2], tx))
	}
	answers := make(chan string, 3)
	t.Run("each", func(t *testing.T) {
		for name, bodies := range map[string][]string{
			"alone": requests, "plain": {batchJSON(requests...)}, "escaped": {strings.ReplaceAll(batchJSON(requests...), "2.0", `2\u002e0`)},
		} {
			t.Run(name, func(t *testing.T) {
				n := startNode(t, func(s *setup) {
					oneBlockOnly(s)
					s.chain.Mempool.MaxTxBytes = 10
				})
				var texts []string
				for _, body := range bodies {
					_, text := n.request(http.MethodPost, body, nil)
					texts = append(texts, text)
				}
				if len(texts) > 1 {
					texts[0] = "[" + strings.Join(texts, "\n,") + "\n]"
				}
				answers <- texts[0]
				require.Equal(t, [][]byte{[]byte("one"), []byte("two"), []byte("three"), []byte("four"), []byte("five")}, n.chain.Pending(10))
			})
		}
	})
	first := <-answers
	require.Equal(t, 2, strings.Count(first, `"code":5`), first)
	require.Equal(t, first, <-answers)
	require.Equal(t, first, <-answers)
}

func TestAMixedBatchKeepsItsOrder(t *testing.T) {
	n := startNode(t, nil)
	_, text := n.request(http.MethodPost, batchJSON(
		broadcastJSON(0, "sync", "a"), broadcastJSON(1, "commit", "b"), broadcastJSON(2, "commit", "bad"), `{"id":3,"method":"broadcast_tx_sync","params":[1]}`,
		fmt.Sprintf(`{"id":4,"method":"tx","params":{"hash":%q}}`, base64.StdEncoding.EncodeToString(types.Tx("a").Hash())), broadcastJSON(5, "commit", "c"),
	), nil)
	var responses []rpctypes.RPCResponse
	require.NoError(t, json.Unmarshal([]byte(text), &responses))
	require.Len(t, responses, 6)
	for i, response := range responses {
		require.Equal(t, rpctypes.JSONRPCIntID(i), response.ID)
		require.Equal(t, i == 3, response.Error != nil, text)
	}
	require.Contains(t, string(responses[2].Result), `"height":"0"`)
}

// BenchmarkBroadcast takes batches of 512-byte transactions through the handler and a real chain, which
// executes them, or whose pool is full.
func BenchmarkBroadcast(b *testing.B) {
	const batch = 200
	for _, full := range []bool{false, true} {
		b.Run(fmt.Sprint("full=", full), func(b *testing.B) {
			var cfg *Config
			n := startNode(b, func(s *setup) {
				if cfg, s.server.Settings.MaxRequestBatchSize = &s.server, 0; full {
					oneBlockOnly(s)
					s.chain.Mempool.Size = 1
				}
			})
			n.send("first")
			var requests []string
			for i := range batch {
				requests = append(requests, broadcastJSON(i, "sync", fmt.Sprintf("@@@@@@@@@%0503d", i)))
			}
			s, body := newServer(*cfg, defaultLimits()), batchJSON(requests...)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if !full {
					body = strings.ReplaceAll(batchJSON(requests...), "QEBAQEBAQEBA", fmt.Sprintf("%012d", i))
				}
				w := httptest.NewRecorder()
				w.Body = nil
				s.serveRequest(w, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)))
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*batch), "ns/tx")
		})
	}
}

// BenchmarkJSON compares this package's JSON with CometBFT's, and with package json on plain structs, for a
// batch of 512-byte transactions.
func BenchmarkJSON(b *testing.B) {
	const batch = 200
	body := []byte(batchJSON(slices.Repeat([]string{broadcastJSON(1000, "async", strings.Repeat("a", 512))}, batch)...))
	s, r := newServer(Config{}, defaultLimits()), receipt{check: new(abcitypes.ResponseCheckTx)}
	calls, _ := scanBroadcasts(body, batch)
	run := func(name string, step func() bool) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				require.True(b, step())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*batch), "ns/tx")
		})
	}
	run("read/own", func() bool {
		_, ok := scanBroadcasts(body, batch)
		return ok
	})
	run("read/library", func() bool {
		requests, _ := parseRequests(body, batch)
		return len(s.leadingBroadcasts(requests)) == batch
	})
	run("read/structs", func() bool {
		var requests []struct {
			ID     int
			Method string
			Params struct{ Tx []byte }
		}
		return json.Unmarshal(body, &requests) == nil
	})
	var out []byte
	run("write/own", func() bool {
		for i := range calls {
			out = appendAnswer(out[:0], &calls[i], &r)
		}
		return len(out) > 0
	})
	run("write/library", func() bool {
		for i := range calls {
			out, _ = json.Marshal(generalAnswer(&calls[i], &r))
		}
		return len(out) > 0
	})
}
