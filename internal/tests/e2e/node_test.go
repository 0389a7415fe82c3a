package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// node is a home, with the processes that run on it.
type node struct {
	t                    *testing.T
	home, id             string
	p2p, rest, grpc, rpc string
	// appAddress is empty for the bundled kvstore.
	appAddress string
	// program is empty for the lifefin under test.
	program      string
	flags        []string
	sidecar, app *process
}

func newNode(t *testing.T, home string, flags ...string) *node {
	return &node{t: t, home: home, p2p: freeAddress(t), rest: freeAddress(t), grpc: freeAddress(t), rpc: freeAddress(t), flags: flags}
}

// start starts the sidecar. Later flags beat earlier ones.
func (n *node) start(flags ...string) *process {
	n.t.Helper()
	app := "kvstore"
	if n.appAddress != "" {
		app = "tcp://" + n.appAddress
	}
	args := []string{
		"start", "--home", n.home, "--proxy_app", app, "--p2p.persistent_peers", "",
		"--p2p.laddr", "tcp://" + n.p2p, "--rest.laddr", "tcp://" + n.rest, "--grpc.laddr", "tcp://" + n.grpc,
		"--rpc.laddr", "tcp://" + n.rpc,
	}
	n.sidecar = launch(n.t, cmp.Or(n.program, lifefin), append(append(args, n.flags...), flags...)...)
	return n.sidecar
}

// startStockApp starts CometBFT's kvstore, which keeps its state in memory.
func (n *node) startStockApp() {
	n.t.Helper()
	n.app = launch(n.t, abciCLI, "kvstore", "--address", "tcp://"+n.appAddress, "--log_level", "info")
	n.app.awaitOutput("Waiting for new connection")
}

// refusal is a REST call's error.
type refusal struct {
	status int
	body   *lifefinv1.Error
}

func (r *refusal) Error() string { return fmt.Sprintf("HTTP %d: %v", r.status, r.body) }

var httpClient = &http.Client{Timeout: 2 * patience, Transport: &http.Transport{DisableKeepAlives: true}}

// call sends a GET, or a POST if there is a body.
func (n *node) call(path string, body []byte, answer proto.Message) error {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(n.t.Context(), method, "http://"+n.rest+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	res, err := httpClient.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = res.Body.Close() }()
	text, err := io.ReadAll(res.Body)
	if err != nil {
		return err
	}
	if res.StatusCode == http.StatusOK {
		return protojson.Unmarshal(text, answer)
	}
	refused := &refusal{status: res.StatusCode, body: new(lifefinv1.Error)}
	if err := protojson.Unmarshal(text, refused.body); err != nil {
		return fmt.Errorf("HTTP %d: %s", res.StatusCode, text)
	}
	return refused
}

func (n *node) submit(tx string, wait bool) (*lifefinv1.TxStatus, error) {
	body, err := json.Marshal(struct {
		Tx   []byte `json:"tx"`
		Wait bool   `json:"wait"`
	}{[]byte(tx), wait})
	if err != nil {
		return nil, err
	}
	status := new(lifefinv1.TxStatus)
	return status, n.call("/v1/txs", body, status)
}

// commit sends a transaction, which must succeed.
func (n *node) commit(tx string) *lifefinv1.TxStatus {
	n.t.Helper()
	status, err := n.submit(tx, true)
	require.NoError(n.t, err, tx)
	require.Equal(n.t, "committed", status.Status, status)
	require.Zero(n.t, status.Result.GetCode(), status)
	return status
}

// awaitStatus waits until the node's status passes a check, and returns it.
func (n *node) awaitStatus(what string, check func(*lifefinv1.NodeStatus) bool) *lifefinv1.NodeStatus {
	n.t.Helper()
	status := new(lifefinv1.NodeStatus)
	await(n.t, func() error {
		require.False(n.t, n.sidecar.hasExited(), "%s has stopped", n.home)
		if err := n.call("/v1/status", nil, status); err != nil || check(status) {
			return err
		}
		return fmt.Errorf("%s is not %s: %v", n.home, what, status)
	})
	return status
}

func (n *node) awaitHeight(height int64) {
	n.t.Helper()
	n.awaitStatus(fmt.Sprint("at height ", height), func(s *lifefinv1.NodeStatus) bool { return s.Height >= height })
}

func (n *node) awaitReady() *lifefinv1.NodeStatus {
	n.t.Helper()
	return n.awaitStatus("ready", func(s *lifefinv1.NodeStatus) bool {
		return s.Height > 0 && s.Validator && !s.CatchingUp && s.AppError == ""
	})
}

// read returns a key's value, once the node has reached a height.
func (n *node) read(key string, height int64) string {
	n.t.Helper()
	n.awaitHeight(height)
	answer := new(lifefinv1.QueryResponse)
	require.NoError(n.t, n.call("/v1/query?key="+url.QueryEscape(key), nil, answer))
	return string(answer.Value)
}

func (n *node) block(height int64) *lifefinv1.Block {
	n.t.Helper()
	block := new(lifefinv1.Block)
	require.NoError(n.t, n.call(fmt.Sprint("/v1/blocks/", height, "?omit_results=true"), nil, block))
	return block
}

func (n *node) fallback() *lifefinv1.FallbackStatus {
	n.t.Helper()
	status := new(lifefinv1.FallbackStatus)
	require.NoError(n.t, n.call("/v1/fallback", nil, status))
	return status
}
