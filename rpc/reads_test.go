package rpc

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/proto/tendermint/crypto"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/version"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func decode[M proto.Message](t *testing.T, into M, body string) M {
	t.Helper()
	require.NoError(t, protojson.Unmarshal([]byte(body), into), body)
	return into
}

// nextLine returns one field of a REST stream's next line.
func nextLine(t *testing.T, lines *bufio.Reader, field string) string {
	t.Helper()
	line, err := lines.ReadBytes('\n')
	require.NoError(t, err)
	var fields map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(line, &fields))
	require.Contains(t, fields, field, string(line))
	return string(fields[field])
}

func (h *harness) lines(path string) *bufio.Reader {
	h.t.Helper()
	code, body := h.open("GET", path, "")
	require.Equal(h.t, 200, code)
	return bufio.NewReader(body)
}

func TestQuerySpellings(t *testing.T) {
	h := start(t)
	for parameters, want := range map[string]string{
		"key=name": "name", "data=bmFtZQ==": "name", "data=bmFtZQ": "name", "hex=6e616D65": "name", "hex=0x6E616D65": "name",
		"data=+/8=": "\xfb\xff", "data=%2B%2F8%3D": "\xfb\xff", "data=-_8": "\xfb\xff", "key=%FB%FF": "\xfb\xff", "path=/info": "",
	} {
		got := decode(t, &lifefinv1.QueryResponse{}, h.get("/v1/query?"+parameters))
		require.Equal(t, want, string(got.Value), parameters)
		if want != "name" {
			want = ""
		}
		require.Equal(t, want, got.ValueText, parameters)
	}
	got := decode(t, &lifefinv1.QueryResponse{}, h.get("/v1/query?key=a&path=/store&height=4&prove=true"))
	require.Equal(t, "/store 4 true", fmt.Sprint(got.Info, " ", got.Height, " ", got.Log))
}

func TestQueryPassesOnTheAppsAnswer(t *testing.T) {
	h := start(t, func(l *limits) { l.callTimeout = 10 * time.Millisecond })
	h.chain.update(func() {
		h.chain.query = func(ctx context.Context, q *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
			if q.Path == "slow" {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			return &abcitypes.ResponseQuery{
				Code: 6, Codespace: "s\xff", Log: "l\xff", Info: "i\xff", Index: 1, Key: []byte("k"), Height: 2,
				ProofOps: &crypto.ProofOps{Ops: []crypto.ProofOp{{Type: "t\xff", Key: []byte("k"), Data: []byte("d")}}},
			}, nil
		}
	})
	require.JSONEq(t, `{"code": 6, "codespace": "s\ufffd", "log": "l\ufffd", "info": "i\ufffd", "index": "1", "key": "aw==",
		"value": "", "value_text": "", "height": "2", "proof_ops": [{"type": "t\ufffd", "key": "aw==", "data": "ZA=="}]}`,
		h.get("/v1/query?key=k"))
	require.Equal(t, "timeout", h.fails(504, "GET", "/v1/query?path=slow", "").Reason)
}

func TestBlocks(t *testing.T) {
	h := start(t)
	require.Equal(t, "not_found", h.fails(404, "GET", "/v1/blocks/latest", "").Reason)
	h.chain.addBlock()
	h.chain.addBlock("a=b")
	require.JSONEq(t, fmt.Sprintf(`{"height": "2", "hash": "B002", "time": "1970-01-01T00:00:02Z", "proposer": "AD",
		"previous_hash": "B001", "app_hash": "AA", "certified": true, "tx_hashes": [%q], "txs": [], "tx_results": [], "events": []}`,
		hashOf("a=b")), h.get("/v1/blocks/latest?omit_txs=true&omit_results=true"))
	full := decode(t, &lifefinv1.Block{}, h.get("/v1/blocks/2"))
	require.Equal(t, [][]byte{[]byte("a=b")}, full.Txs)
	require.EqualValues(t, 1, full.TxResults[0].GasUsed)
	require.Equal(t, "end", full.Events[0].Type)
	require.Equal(t, "not_found", h.fails(404, "GET", "/v1/blocks/3", "").Reason)
}

func TestBlockStreamsResumeAndFollow(t *testing.T) {
	h := start(t)
	for range 3 {
		h.chain.addBlock("a=b")
	}
	resumed, err := h.grpc.StreamBlocks(h.ctx, &lifefinv1.StreamBlocksRequest{FromHeight: 2, OmitTxs: true})
	require.NoError(t, err)
	resumedREST, fresh := h.lines("/v1/blocks:stream?from_height=2"), h.lines("/v1/blocks:stream")
	for height := int64(2); height <= 4; height++ {
		if height == 4 {
			h.chain.addBlock("a=b")
		}
		block, err := resumed.Recv()
		require.NoError(t, err)
		require.Equal(t, height, block.Height)
		require.Empty(t, block.Txs)
		require.Len(t, block.TxResults, 1)
		require.Equal(t, height, decode(t, block, nextLine(t, resumedREST, "result")).Height)
		require.Len(t, block.Txs, 1)
	}
	require.EqualValues(t, 4, decode(t, &lifefinv1.Block{}, nextLine(t, fresh, "result")).Height)
}

func TestStatusAndValidators(t *testing.T) {
	h := start(t)
	h.chain.addBlock()
	h.chain.addBlock()
	h.chain.update(func() { h.chain.appError, h.chain.consensus.Protocol = errors.New("down\xff"), consensus.Mysticeti })
	require.JSONEq(t, `{"chain_id": "test", "node_id": "ab12", "moniker": "one", "protocol": "mysticeti", "height": "2",
		"block_hash": "", "block_time": null, "app_hash": "AA", "certified_height": "0", "initial_height": "1", "earliest_height": "0", "epoch": "0",
		"rules": {"version": 2, "known_version": 2, "since_height": "7", "settings": {"protocol": "sailfish"}, "total_power": "40",
			"proposals": [{"key": "blocks.max_lag", "value": "4", "in_force": "8", "wanted": true, "power": "10"}]},
		"epoch_start_height": "0", "address": "", "validator": false, "catching_up": false, "app_error": "down\ufffd",
		"pool_txs": 0, "ready": true, "not_ready_reason": "", "pool_bytes": "0", "sync": "replay", "sync_height": "3",
		"target_height": "9", "committed_txs": "7", "latency_count": "4", "latency_seconds_sum": 1.5, "version": "`+version.String()+`"}`, h.get("/v1/status"))

	require.JSONEq(t, fmt.Sprintf(`{"height": "2", "total_power": "20", "validators":
		[{"address": "%s", "pub_key_type": "ed25519", "pub_key": %q, "power": "20"}]}`,
		fakeKey.Address(), base64.StdEncoding.EncodeToString(fakeKey.Bytes())), h.get("/v1/validators"))
	require.EqualValues(t, 40, decode(t, &lifefinv1.ValidatorSet{}, h.get("/v1/validators?height=4")).TotalPower)
	require.Equal(t, "not_found", h.fails(404, "GET", "/v1/validators?height=5", "").Reason)
}

func TestFallbackAndItsStreams(t *testing.T) {
	h := start(t, func(l *limits) { l.fallbackInterval = time.Millisecond })
	idle := `{"mode": "optimistic", "view": 0, "completed": 0, "round": "0", "committed_round": "0",
		"backlog": {"bytes": "0", "rounds": "0"}, "budget": {"bytes": "0", "rounds": "0"}, "complained": [], "posts": [],
		"acs": {"phase": "", "posts_delivered": 0, "sets_delivered": 0, "iteration": 0, "round": 0},
		"coin": "", "recent": [], "validators": [], "protocol": "", "epoch": "0", "running": false}`
	require.JSONEq(t, idle, h.get("/v1/fallback"))
	lines := h.lines("/v1/fallback:stream")
	require.JSONEq(t, idle, nextLine(t, lines, "result"))
	stream, err := h.grpc.StreamFallback(h.ctx, &lifefinv1.StreamFallbackRequest{})
	require.NoError(t, err)
	got, err := stream.Recv()
	require.NoError(t, err)
	require.Equal(t, "optimistic", got.Mode)

	h.chain.update(func() {
		h.chain.consensus = abci.ConsensusStatus{
			Protocol: consensus.Mysticeti, Epoch: 2, Committee: []types.Address{{0xA0}, {0xA1}}, Running: true, Completed: 5,
			Engine: consensus.Status{
				Mode: consensus.Fallback, View: 1, Round: 9, CommittedRound: 6,
				BacklogBytes: 11, BudgetBytes: 10, BacklogRounds: 3, BudgetRounds: 4,
				Rounds: []uint64{9, 8}, Equivocators: []int{1}, Complained: []int{0, 1}, PoSTs: []int{1}, Coin: "keyless",
				Agreement: consensus.Agreement{Phase: "voting", PoSTsDelivered: 4, SetsDelivered: 3, Iteration: 2, Round: 1},
			},
			Recent: []abci.Fallback{{Epoch: 1, LeaderAddress: types.Address{0xA9}, FallbackRecord: consensus.FallbackRecord{
				View: 3, Cause: "bytes", Started: time.Unix(1, 0), Duration: 250 * time.Millisecond, BytesFreed: 7, Members: []int{0, 2, 9},
			}}},
		}
	})
	require.JSONEq(t, `{"mode": "fallback", "view": 1, "completed": 5, "round": "9", "committed_round": "6",
		"backlog": {"bytes": "11", "rounds": "3"}, "budget": {"bytes": "10", "rounds": "4"}, "complained": ["A0", "A1"], "posts": ["A1"],
		"acs": {"phase": "voting", "posts_delivered": 4, "sets_delivered": 3, "iteration": 2, "round": 1}, "coin": "keyless",
		"recent": [{"epoch": "1", "view": 3, "cause": "bytes", "started": "1970-01-01T00:00:01Z", "duration": "0.250s",
			"bytes_freed": "7", "leader": "A9", "posts_decided": 3}],
		"validators": [{"address": "A0", "round": "9", "equivocated": false}, {"address": "A1", "round": "8", "equivocated": true}],
		"protocol": "mysticeti", "epoch": "2", "running": true}`, nextLine(t, lines, "result"))
	got, err = stream.Recv()
	require.NoError(t, err)
	require.Equal(t, "fallback", got.Mode)
}
