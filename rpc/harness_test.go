package rpc

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// patience only bounds a failing test.
const patience = 30 * time.Second

// harness is a server over a fake chain, with a client for each transport.
type harness struct {
	t          *testing.T
	ctx        context.Context
	chain      *fakeChain
	restAddr   string
	grpcAddr   string
	httpClient *http.Client
	conn       *grpc.ClientConn
	grpc       lifefinv1.NodeServiceClient
	stop       func() error
}

func listen(t testing.TB) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	return listener
}

func start(t *testing.T, tweaks ...func(*limits)) *harness {
	lim := defaultLimits()
	for _, tweak := range tweaks {
		tweak(&lim)
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	h := &harness{t: t, ctx: ctx, chain: newFakeChain(), httpClient: &http.Client{Transport: &http.Transport{}}}
	cfg := Config{Peers: fakePeers, ValidatorNames: fakeNames, REST: listen(t), GRPC: listen(t), NodeID: "ab12", Moniker: "one"}
	h.restAddr, h.grpcAddr = cfg.REST.Addr().String(), cfg.GRPC.Addr().String()

	life, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() { served <- serve(life, h.chain, cfg, lim) }()
	h.stop = sync.OnceValue(func() error {
		stop()
		return <-served
	})

	var err error
	// A fixed window keeps the client from buffering for a test that does not read.
	h.conn, err = grpc.NewClient(h.grpcAddr,
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10))
	require.NoError(t, err)
	h.grpc = lifefinv1.NewNodeServiceClient(h.conn)
	t.Cleanup(func() {
		h.httpClient.CloseIdleConnections()
		require.NoError(t, h.conn.Close())
		require.NoError(t, h.stop())
	})
	return h
}

// open sends a request as curl -d does. The test's end closes the body.
func (h *harness) open(method, path, body string) (int, io.Reader) {
	h.t.Helper()
	request, err := http.NewRequestWithContext(h.ctx, method, "http://"+h.restAddr+path, strings.NewReader(body))
	require.NoError(h.t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := h.httpClient.Do(request)
	require.NoError(h.t, err)
	h.t.Cleanup(func() { _ = response.Body.Close() })
	return response.StatusCode, response.Body
}

func (h *harness) do(method, path, body string) (int, string) {
	h.t.Helper()
	code, reader := h.open(method, path, body)
	answer, err := io.ReadAll(reader)
	require.NoError(h.t, err)
	return code, string(answer)
}

func (h *harness) ok(method, path, body string) string {
	h.t.Helper()
	code, answer := h.do(method, path, body)
	require.Equal(h.t, http.StatusOK, code, answer)
	return answer
}

func (h *harness) get(path string) string {
	h.t.Helper()
	return h.ok(http.MethodGet, path, "")
}

func (h *harness) fails(wantCode int, method, path, body string) *lifefinv1.Error {
	h.t.Helper()
	code, answer := h.do(method, path, body)
	require.Equal(h.t, wantCode, code, answer)
	var e lifefinv1.Error
	require.NoError(h.t, protojson.Unmarshal([]byte(answer), &e))
	return &e
}

func (h *harness) awaitAccepted(n int) {
	h.t.Helper()
	require.NoError(h.t, h.chain.until(h.ctx, func() bool { return len(h.chain.accepted) >= n }))
}

// startWaiter returns once the call is waiting.
func (h *harness) startWaiter(tx string) func() (*lifefinv1.TxStatus, error) {
	var (
		answer *lifefinv1.TxStatus
		err    error
		call   sync.WaitGroup
	)
	before := h.chain.Status().PoolTxs
	call.Go(func() { answer, err = h.grpc.SubmitTx(h.ctx, &lifefinv1.SubmitTxRequest{Tx: []byte(tx), Wait: true}) })
	h.awaitAccepted(before + 1)
	return func() (*lifefinv1.TxStatus, error) {
		call.Wait()
		return answer, err
	}
}

func detailOf(t *testing.T, err error) *lifefinv1.Error {
	t.Helper()
	s := status.Convert(err)
	require.Len(t, s.Details(), 1, "%v", err)
	detail := s.Details()[0].(*lifefinv1.Error)
	require.EqualValues(t, s.Code(), detail.Code)
	require.Equal(t, s.Message(), detail.Message)
	return detail
}

func txBody(tx, more string) string {
	return fmt.Sprintf(`{"tx": %q%s}`, base64.StdEncoding.EncodeToString([]byte(tx)), more)
}

func hashOf(tx string) string { return mempool.Sum([]byte(tx)).String() }

func batchOf(txs ...string) *lifefinv1.SubmitTxsRequest {
	request := &lifefinv1.SubmitTxsRequest{}
	for _, tx := range txs {
		request.Txs = append(request.Txs, []byte(tx))
	}
	return request
}
