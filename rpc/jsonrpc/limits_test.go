package jsonrpc

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/internal/guard"
	"github.com/lifefin/lifefin/rpc/internal/index"
)

const infoJSON = `{"id":1,"method":"net_info"}`

// connect sends the start of a request.
func (n *testNode) connect(text string) net.Conn {
	conn, err := net.Dial("tcp", n.address)
	require.NoError(n.t, err)
	n.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(n.t, conn.SetDeadline(time.Now().Add(patience)))
	_, err = io.WriteString(conn, text)
	require.NoError(n.t, err)
	return conn
}

func (n *testNode) post(body string) string {
	n.t.Helper()
	_, text := n.request(http.MethodPost, body, nil)
	return text
}

func (n *testNode) awaitAnswer(body, want string) {
	n.t.Helper()
	require.Eventually(n.t, func() bool { return strings.Contains(n.post(body), want) }, patience, time.Millisecond)
}

func (s testSocket) requireClose(code int, reason string) {
	s.t.Helper()
	_, _, err := s.ReadMessage()
	require.Equal(s.t, &websocket.CloseError{Code: code, Text: reason}, err)
}

func TestRequestsPastALimitAreRefusedByName(t *testing.T) {
	n := startNode(t, func(s *setup) { s.server.Settings.MaxBodyBytes, s.server.Settings.MaxHeaderBytes = 2000, 1000 })
	deep := strings.Repeat("[", guard.MaxDepth+1) + strings.Repeat("]", guard.MaxDepth+1)
	nested, long := `{"id":1,"method":"status","params":{"a":`+deep+`}}`, infoJSON+strings.Repeat(" ", 2000)
	for body, want := range map[string]string{
		long[:2000]: `"result"`,
		long[:2001]: "rpc.max_body_bytes is 2000",
		nested:      "the limit is 64 levels",
		"[" + strings.Repeat(infoJSON+",", 9) + infoJSON + "]":                                                 `"result"`,
		"[" + strings.Repeat("{},", 10) + "{}]":                                                                "exceeds maximum (10)",
		"[" + strings.Repeat(broadcastJSON(1, "sync", "a")+",", 10) + broadcastJSON(1, "sync", "a") + "]":      "exceeds maximum (10)",
		`{"id":1,"method":"tx_search","params":{"query":"a.b='` + strings.Repeat("x", maxQueryLength) + `'"}}`: "maximum query length",
		`{"id":1,"method":"tx_search","params":{"query":"((a.b=1))"}}`:                                         "invalid input",
	} {
		require.Contains(t, n.post(body), want)
	}
	for request, want := range map[string]string{
		"GET /broadcast_evidence?evidence=" + url.QueryEscape(deep) + " HTTP/1.0\r\n\r\n": "the limit is 64 levels",
		"GET /status HTTP/1.0\r\nLong: " + strings.Repeat("x", 10_000) + "\r\n\r\n":       "431 Request Header Fields Too Large",
	} {
		answer, err := io.ReadAll(n.connect(request))
		require.NoError(t, err)
		require.Contains(t, string(answer), want)
	}

	answer, err := io.ReadAll(n.connect("POST /broadcast_evidence?evidence=" + url.QueryEscape(deep) +
		" HTTP/1.0\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 10\r\n\r\nevidence=1"))
	require.NoError(t, err)
	require.Contains(t, string(answer), "the limit is 64 levels", "a form must not hide the URL's value")

	socket := n.dial()
	require.NoError(t, socket.WriteMessage(websocket.TextMessage, []byte(nested)))
	require.Contains(t, socket.next().Error.Data, "the limit is 64 levels")
	require.Contains(t, socket.call("subscribe", "a.b='"+strings.Repeat("x", maxQueryLength)+"'"), "maximum query length")
	require.NoError(t, socket.WriteMessage(websocket.TextMessage, fmt.Appendf(nil, `{"id":"%0513d","method":"subscribe","params":["a.b=1"]}`, 0)))
	require.Contains(t, socket.next().Error.Data, "its limit is 512 bytes")
	require.NoError(t, socket.WriteMessage(websocket.TextMessage, []byte(long)))
	socket.requireClose(websocket.CloseMessageTooBig, "request body too large")
}

func TestConnectionsPastTheLimitAreRefused(t *testing.T) {
	n := startNode(t, func(s *setup) { s.server.Settings.MaxOpenConnections = 1 })
	first := n.dial()
	require.Contains(t, n.post(infoJSON), "rpc.max_open_connections is 1")
	require.NoError(t, first.Close())
	n.awaitAnswer(infoJSON, `"result"`)
}

func TestSlowRequestsAreEnded(t *testing.T) {
	n := startNode(t, func(s *setup) { s.limits.read = time.Second })
	conn, socket := n.connect("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 10\r\n\r\n{"), n.dial()
	half, err := socket.NextWriter(websocket.TextMessage)
	require.NoError(t, err)
	_, err = half.Write(make([]byte, 10_000)) // more than the client buffers
	require.NoError(t, err)
	answer, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.Contains(t, string(answer), "did not arrive within 1s")
	_, _, err = socket.ReadMessage()
	require.True(t, websocket.IsCloseError(err, websocket.CloseAbnormalClosure), err)
}

func TestBytesInFlightAreBounded(t *testing.T) {
	n := startNode(t, func(s *setup) {
		oneBlockOnly(s)
		s.limits.requestBytes, s.server.Settings.MaxBodyBytes = 0, 50_000 // room for two
	})
	padding := strings.Repeat(" ", 45_000)
	var waiting []net.Conn
	for i := range 2 {
		body := broadcastJSON(i, "commit", fmt.Sprint(i)) + padding
		waiting = append(waiting, n.connect(fmt.Sprintf("POST / HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", len(body), body)))
	}
	require.Eventually(t, func() bool { return n.chain.Status().PoolTxs == 2 }, patience, time.Millisecond)
	require.Contains(t, n.post(infoJSON+padding), "up to 100000 bytes")
	require.Contains(t, n.post(infoJSON), `"result"`)
	socket := n.dial()
	require.NoError(t, socket.WriteMessage(websocket.TextMessage, []byte(infoJSON+padding)))
	socket.requireClose(websocket.CloseTryAgainLater, "too many bytes in flight")

	require.NoError(t, waiting[0].Close())
	for range 3 {
		n.awaitAnswer(infoJSON+padding, `"result"`)
	}
}

func TestBroadcastsOnASocketKeepTheirOrder(t *testing.T) {
	n := startNode(t, oneBlockOnly)
	socket := n.dial()
	var want [][]byte
	for i := range 200 {
		request := infoJSON
		if i%50 != 1 {
			request, want = broadcastJSON(i, "sync", fmt.Sprint(i)), append(want, fmt.Append(nil, i))
		}
		require.NoError(t, socket.WriteMessage(websocket.TextMessage, []byte(request)))
	}
	for i := range 200 {
		response := socket.next()
		require.Nil(t, response.Error)
		require.True(t, i%50 == 1 || response.ID == rpctypes.JSONRPCIntID(i))
	}
	require.Equal(t, want, n.chain.Pending(200))
}

type recorder struct{ *httptest.ResponseRecorder }

func (recorder) SetWriteDeadline(time.Time) error { return nil }

// Any text, as a POST, a URL, a WebSocket's message or an event query, gets JSON for an answer, panics
// nothing, and leaves nothing in flight.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		infoJSON, batchJSON(infoJSON, broadcastJSON(1, "sync", "a"), `{"id":"a","method":"block","params":["1"]}`), "[[[{\"\\\"\":[]}]]]",
		`{"id":1,"method":"tx_search","params":{"query":"app.text='a' AND tx.height>=1","page":"1","prove":true}}`,
		`{"id":1,"method":"subscribe","params":["tm.event='Tx'"]}`, `{"id":1,"method":"abci_query","params":["","00","0",false]}`,
		`{"id":1,"method":"broadcast_evidence","params":[{"type":"tendermint/DuplicateVoteEvidence","value":{"vote_a":{},"vote_b":{}}}]}`,
		"block?height=1", `broadcast_tx_sync?tx="a"`, "tx?hash=0x00&prove=true", `block_search?query="load.txs<1.5"`, "genesis_chunked?chunk=0",
		"validators?height=1&page=-1", "tm.event='Tx' AND a.b CONTAINS 'c'", "a.b>TIME 2020-01-01T00:00:00Z AND a.b EXISTS", "a.b<DATE 2020-01-01",
	} {
		f.Add(seed)
	}
	var cfg *Config
	n := startNode(f, func(s *setup) { cfg = &s.server })
	n.commit("a")
	n.stop() // what is stored can still be read, and nothing waits
	s := newServer(*cfg, defaultLimits())
	var err error
	s.index, err = index.Open(cfg.IndexDir, n.chain, true, s.Logger)
	require.NoError(f, err)
	f.Cleanup(func() { require.NoError(f, s.index.Close()) })
	f.Fuzz(func(t *testing.T, text string) {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
		defer cancel()
		post := httptest.NewRequestWithContext(ctx, http.MethodPost, "/", strings.NewReader(text))
		get := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil)
		path, query, _ := strings.Cut(text, "?")
		get.URL = &url.URL{Path: "/" + path, RawQuery: query}
		for _, r := range []*http.Request{post, get} {
			w := recorder{httptest.NewRecorder()}
			s.ServeHTTP(w, r)
			if answer := w.Body.Bytes(); w.Header().Get("Content-Type") == "application/json" {
				require.True(t, json.Valid(answer), "%s", answer)
				require.False(t, bytes.Contains(answer, []byte(errPanic.Error())), "%s", answer)
			}
		}
		require.NoError(t, s.inFlight.Resize(0, defaultLimits().requestBytes))
		require.NoError(t, s.inFlight.Resize(defaultLimits().requestBytes, 0))

		if request := new(rpctypes.RPCRequest); request.UnmarshalJSON([]byte(text)) == nil && request.ID != nil {
			c := &socket{server: s, ctx: ctx, subscriptions: make(map[string]*subscription)}
			defer c.dropSubscriptions()
			if response := s.answer(&rpctypes.Context{JSONReq: request, WSConn: c}); response.Error != nil {
				require.NotEqual(t, errPanic.Error(), response.Error.Data)
			}
		}
		if q, err := parseQuery(text); err == nil {
			_, _ = q.Matches(map[string][]string{"a.b": {"1", "x", "", "1.5stake", "2020-01-01"}, "tm.event": kindsFor(q)})
		}
		var list []json.RawMessage
		if items, err := guard.CheckJSON([]byte(text)); err == nil && json.Unmarshal([]byte(text), &list) == nil {
			require.Len(t, list, items)
		}
	})
}
