package e2e

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"
)

// twin is stock CometBFT or Lifefin, on copies of one home and each with the stock kvstore.
type twin struct {
	*node
	// names fills in what differs between the two chains, such as the height of a transaction.
	names  *strings.Replacer
	socket *websocket.Conn
	// sent makes each broadcast's transaction a new one.
	sent int
}

func startTwins(t *testing.T) [2]*twin {
	homes := [2]string{t.TempDir(), t.TempDir()}
	run(t, cometbft, "init", "--home", homes[0])
	editFile(t, filepath.Join(homes[0], "config", "config.toml"), `timeout_commit = "1s"`, `timeout_commit = "100ms"`)
	require.NoError(t, os.CopyFS(homes[1], os.DirFS(homes[0])))
	var twins [2]*twin
	for i, home := range homes {
		twins[i] = &twin{node: newNode(t, home, "--blocks.empty_block_interval", "100ms", "--dag.heartbeat", "50ms")}
		twins[i].appAddress = freeAddress(t)
		twins[i].startStockApp()
	}
	stock := twins[0]
	launch(t, cometbft, "start", "--home", stock.home, "--proxy_app", "tcp://"+stock.appAddress,
		"--rpc.laddr", "tcp://"+stock.rpc, "--p2p.laddr", "tcp://"+stock.p2p, "--p2p.pex=false")
	twins[1].start()
	for _, w := range twins {
		w.prepare()
	}
	return twins
}

// prepare commits the same three transactions, each in a block of its own.
func (w *twin) prepare() {
	t, client := w.t, w.client()
	awaitBlock := func(height int64) {
		await(t, func() error {
			_, err := client.Block(t.Context(), &height)
			return err
		})
	}
	awaitBlock(2)
	var height int64
	for _, tx := range []string{"count=7", "count=12", "name=satoshi"} {
		result, err := client.BroadcastTxCommit(t.Context(), types.Tx(tx))
		require.NoError(t, err)
		height = result.Height
	}
	awaitBlock(height + 2)
	block, err := client.Block(t.Context(), &height)
	require.NoError(t, err)
	names := []string{"$HEIGHT", fmt.Sprint(height)}
	for name, value := range map[string][]byte{"$TX": types.Tx("name=satoshi").Hash(), "$BLOCK": block.BlockID.Hash} {
		names = append(names, name+"HEX", fmt.Sprintf("%X", value), name+"64", base64.StdEncoding.EncodeToString(value))
	}
	w.names = strings.NewReplacer(names...)
	w.redial()
}

// redial starts a new WebSocket, on which no earlier event can arrive.
func (w *twin) redial() {
	t := w.t
	if w.socket != nil {
		require.NoError(t, w.socket.Close())
	}
	socket, response, err := new(websocket.Dialer).Dial("ws://"+w.rpc+"/websocket", nil)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	t.Cleanup(func() { _ = socket.Close() })
	w.socket = socket
}

func (w *twin) fill(text string) string {
	for strings.Contains(text, "$NEW") {
		w.sent++
		tx := fmt.Appendf(nil, "new%d=tx", w.sent)
		at := strings.Index(text, "$NEW")
		for name, value := range map[string]string{"$NEWTEXT": string(tx), "$NEWHEX": hex.EncodeToString(tx), "$NEW64": base64.StdEncoding.EncodeToString(tx)} {
			if strings.HasPrefix(text[at:], name) {
				text = strings.Replace(text, name, value, 1)
			}
		}
	}
	return w.names.Replace(text)
}

// answer is an HTTP status, or 0 on a WebSocket, and what came with it.
type answer struct {
	status int
	body   []byte
}

func (w *twin) http(method, path, body string) answer {
	request, err := http.NewRequestWithContext(w.t.Context(), method, "http://"+w.rpc+path, strings.NewReader(w.fill(body)))
	require.NoError(w.t, err)
	response, err := httpClient.Do(request)
	require.NoError(w.t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	require.NoError(w.t, err)
	return answer{response.StatusCode, text}
}

func (w *twin) get(target string) answer {
	path, query, _ := strings.Cut(w.fill(target), "?")
	values := url.Values{}
	for pair := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(pair, "=")
		values.Set(name, value)
	}
	return w.http(http.MethodGet, "/"+path+"?"+values.Encode(), "")
}

func (w *twin) post(body string) answer { return w.http(http.MethodPost, "/", body) }

func (w *twin) send(body string) answer {
	require.NoError(w.t, w.socket.WriteMessage(websocket.TextMessage, []byte(w.fill(body))))
	return w.receive()
}

func (w *twin) receive() answer {
	require.NoError(w.t, w.socket.SetReadDeadline(time.Now().Add(patience)))
	_, text, err := w.socket.ReadMessage()
	require.NoError(w.t, err)
	return answer{body: text}
}

// request splits a case into its mark and a JSON-RPC request.
func request(id int, line string) (exact bool, body string) {
	line, exact = strings.CutPrefix(line, "= ")
	method, params, _ := strings.Cut(line, " ")
	if params == "" {
		params = "{}"
	}
	return exact, fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`, id, method, params)
}

// cases returns a section of testdata/differential.txt.
func cases(t *testing.T, section string) []string {
	text, err := os.ReadFile(filepath.Join("testdata", "differential.txt"))
	require.NoError(t, err)
	_, rest, found := strings.Cut(string(text), "\n["+section+"]\n")
	require.True(t, found)
	rest, _, _ = strings.Cut(rest, "\n\n")
	return strings.Split(strings.TrimSpace(rest), "\n")
}

func TestTheSameAnswersAsStockCometBFT(t *testing.T) {
	t.Parallel()
	twins := startTwins(t)
	compare := func(what string, exact bool, ask func(*twin) answer) {
		t.Helper()
		stock, ours := ask(twins[0]), ask(twins[1])
		if problems := differences(stock, ours, exact); len(problems) > 0 {
			t.Errorf("%.200s\n%s\n stock: %.700s\n ours:  %.700s", what, strings.Join(problems, "\n"), stock.body, ours.body)
		}
	}

	// The page that lists the routes names the same ones, and every one has a case.
	routes := func(w *twin) string { return strings.ReplaceAll(string(w.get("").body), w.rpc, "") }
	require.Equal(t, routes(twins[0]), routes(twins[1]))
	for _, section := range []string{"url", "json"} {
		all := strings.ReplaceAll("\n"+strings.Join(cases(t, section), "\n"), "\n= ", "\n")
		for _, link := range strings.Split(routes(twins[0]), `href="///`)[1:] {
			require.Regexp(t, `(?m)^`+link[:strings.IndexAny(link, `?"`)]+`\b`, all)
		}
	}

	for _, line := range cases(t, "url") {
		target, exact := strings.CutPrefix(line, "= ")
		compare("GET "+line, exact, func(w *twin) answer { return w.get(target) })
	}
	for i, line := range cases(t, "json") {
		exact, body := request(i, line)
		compare("POST "+line, exact, func(w *twin) answer { return w.post(body) })
		compare("batch "+line, exact, func(w *twin) answer { return w.post(`[{"id":"first","method":"health"},` + body + `]`) })
		compare("WebSocket "+line, exact, func(w *twin) answer { return w.send(body) })
	}
	health := `{"id":1,"method":"health"}`
	for _, body := range append(cases(t, "bodies"), "["+strings.Repeat(health+",", 10)+health+"]", health+strings.Repeat(" ", 1_000_000)) {
		compare("POST "+body, false, func(w *twin) answer { return w.post(body) })
	}
	for _, body := range []string{"{", "[" + health + "]", `{"id":1.5,"method":"health"}`} {
		compare("WebSocket "+body, false, func(w *twin) answer { return w.send(body) })
	}
	for i, line := range cases(t, "socket") {
		exact, body := request(i, line)
		compare("WebSocket "+line, exact, func(w *twin) answer { return w.send(body) })
	}

	for _, event := range []struct{ query, cause string }{
		{"tm.event='NewBlock'", ""}, {"tm.event='NewBlockHeader'", ""}, {"tm.event='NewBlockEvents'", ""},
		{"tm.event='Tx' AND app.noindex_key CONTAINS 'work' AND app.key='watched'", "watched=1"},
		{"tm.event='ValidatorSetUpdates'", twins[0].powerTx(11)},
	} {
		compare(event.query, event.cause != "", func(w *twin) answer {
			awaitEmptyPool(w)
			_, subscribe := request(1, fmt.Sprintf(`subscribe {"query":%q}`, event.query))
			first := w.send(subscribe)
			if event.cause != "" {
				_, err := w.client().BroadcastTxCommit(t.Context(), types.Tx(event.cause))
				require.NoError(t, err)
			}
			// CometBFT's first event can overtake its answer.
			if second := w.receive(); len(second.body) > len(first.body) {
				first = second
			}
			require.Contains(t, string(first.body), "tendermint/event/")
			w.redial()
			return first
		})
	}
}

// awaitEmptyPool keeps the transactions of earlier cases out of the next block.
func awaitEmptyPool(w *twin) {
	_, err := w.client().BroadcastTxCommit(w.t.Context(), types.Tx(w.fill("$NEWTEXT")))
	require.NoError(w.t, err)
}
