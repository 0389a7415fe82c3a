package e2e

import (
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// requireRefusal sends a transaction over REST and over gRPC.
func (n *node) requireRefusal(tx string, httpStatus int, code codes.Code, text string) {
	n.t.Helper()
	_, err := n.submit(tx, false)
	var refused *refusal
	require.ErrorAs(n.t, err, &refused)
	require.Equal(n.t, httpStatus, refused.status, refused)
	require.Contains(n.t, refused.body.Message, text)

	conn, err := grpc.NewClient(n.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	require.NoError(n.t, err)
	defer func() { require.NoError(n.t, conn.Close()) }()
	_, err = lifefinv1.NewNodeServiceClient(conn).SubmitTx(n.t.Context(), &lifefinv1.SubmitTxRequest{Tx: []byte(tx)})
	require.Equal(n.t, code, status.Code(err), err)
	require.ErrorContains(n.t, err, text)
}

func TestRefusedTransactions(t *testing.T) {
	n, other := newPair(t, "--mempool.size", "2", "--mempool.max_tx_bytes", "1000")
	for _, body := range []string{`{"tx": `, `{"tx": "not base64!"}`} {
		var refused *refusal
		require.ErrorAs(t, n.call("/v1/txs", []byte(body), new(lifefinv1.TxStatus)), &refused)
		require.Equal(t, http.StatusBadRequest, refused.status)
		require.Equal(t, "malformed", refused.body.Reason)
	}
	n.requireRefusal("", http.StatusBadRequest, codes.InvalidArgument, "empty")
	n.requireRefusal("no equals sign", http.StatusBadRequest, codes.FailedPrecondition, "must be key=value")
	n.requireRefusal("big="+strings.Repeat("x", 997), http.StatusRequestEntityTooLarge, codes.InvalidArgument, "1000")
	n.commit("big=" + strings.Repeat("x", 996))

	other.awaitHeight(n.commit("once=1").Height)
	n.requireRefusal("once=1", http.StatusConflict, codes.AlreadyExists, "same transaction")
	other.requireRefusal("once=1", http.StatusConflict, codes.AlreadyExists, "same transaction")

	// Without a quorum, transactions stay in the pool.
	other.sidecar.stop(syscall.SIGTERM)
	var waiting []string
	for _, tx := range []string{"waits=1", "waits=2"} {
		accepted, err := n.submit(tx, false)
		require.NoError(t, err)
		waiting = append(waiting, accepted.Hash)
		n.requireRefusal("waits=1", http.StatusConflict, codes.AlreadyExists, "same transaction")
	}
	n.requireRefusal("waits=3", http.StatusTooManyRequests, codes.ResourceExhausted, "mempool is full")

	launch(t, lifefin, "start", "--home", other.home)
	n.awaitStatus("rid of its pool", func(s *lifefinv1.NodeStatus) bool { return s.PoolTxs == 0 })
	for _, hash := range waiting {
		fate := new(lifefinv1.TxStatus)
		require.NoError(t, n.call("/v1/txs/"+hash, nil, fate))
		require.Equal(t, "committed", fate.Status)
	}
	n.commit("waits=3")
}

func TestAnUnreachableApp(t *testing.T) {
	n := newSolo(t)
	n.appAddress = freeAddress(t)
	n.start("--app.connect_timeout", "300ms").requireFailure("cannot reach the ABCI app at tcp://"+n.appAddress, "connection refused", "--proxy_app")

	// An app that comes late, or is lost later, is waited for.
	n.start().awaitOutput("connection refused")
	for _, tx := range []string{"first=1", "second=2"} {
		n.awaitStatus("without its app", func(s *lifefinv1.NodeStatus) bool { return s.AppError != "" })
		n.requireRefusal(tx, http.StatusServiceUnavailable, codes.Unavailable, n.appAddress)
		n.startStockApp()
		n.awaitReady()
		require.Equal(t, "1", n.read("first", n.commit(tx).Height))
		n.app.kill()
	}
	n.sidecar.stop(syscall.SIGTERM)
}

func TestATakenPort(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { require.NoError(t, taken.Close()) }()
	address, n := taken.Addr().String(), newSolo(t)
	for _, flag := range []string{"--p2p.laddr", "--rest.laddr", "--grpc.laddr", "--rpc.laddr"} {
		n.start(flag, "tcp://"+address).requireFailure(address, "address already in use", flag)
	}
	launch(t, lifefin, "localnet", "--rest.laddr", address, "--grpc.laddr", "", "--rpc.laddr", "").requireFailure(address, "--rest.laddr")
}

func TestAHomeInUse(t *testing.T) {
	n := newSolo(t)
	n.start()
	n.awaitReady()
	newNode(t, n.home).start().requireFailure(n.home, "in use by another lifefin process")
	n.commit("still=running")
}

func TestABadHome(t *testing.T) {
	for _, c := range []struct{ file, from, to, want string }{
		{"genesis.json", `"chain_id":`, `"chain_id"`, "genesis.json:3:14: invalid character"},
		{"genesis.json", `"genesis_time"`, `"time"`, "genesis.json: genesis_time is missing"},
		{"genesis.json", `"pub_key": {`, `"key": {`, "genesis.json: validators[0].pub_key is missing"},
		{"lifefin.toml", "gc_depth", "gc_dept", "did you mean dag.gc_depth?"},
	} {
		n := newSolo(t)
		editFile(t, filepath.Join(n.home, "config", c.file), c.from, c.to)
		n.start().requireBadUsage(n.home, c.want)
	}
	newNode(t, t.TempDir()).start().requireBadUsage("is no home", "lifefin init")
}
