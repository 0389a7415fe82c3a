// Package cometrpc is a client of CometBFT's JSON-RPC that is cheap enough to share a machine with the
// validators that it measures. It decodes only what a benchmark needs.
package cometrpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/gorilla/websocket"

	"github.com/lifefin/lifefin/internal/tools/client"
)

const (
	// MaxCalls is the most calls to one node that find a kept connection.
	MaxCalls = 1024
	// maxAnswerBytes is above the largest block, in base64.
	maxAnswerBytes = 1 << 30
	maxEventBytes  = 64 << 20
)

// Client calls one node.
type Client struct {
	// URL has no slash at its end.
	URL  string
	http *http.Client
}

// New takes host:port, or a URL.
func New(address string) (*Client, error) {
	u, ok := client.ParseAddress(address)
	if !ok {
		return nil, fmt.Errorf("%q is not a JSON-RPC address: give host:port, or an http or https URL", address)
	}
	transport := &http.Transport{MaxIdleConnsPerHost: MaxCalls, DisableCompression: true}
	return &Client{URL: strings.TrimSuffix(u.String(), "/"), http: &http.Client{Transport: transport}}, nil
}

// Close closes the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Error is a node's refusal of a call.
type Error struct {
	Message string `json:"message"`
	Data    string `json:"data"`
}

func (e *Error) Error() string { return strings.TrimSuffix(e.Message+": "+e.Data, ": ") }

type answer[T any] struct {
	ID     *int   `json:"id"`
	Result T      `json:"result"`
	Error  *Error `json:"error"`
}

func (c *Client) post(ctx context.Context, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	return io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
}

func decode[T any](text []byte) (T, error) {
	var a answer[T]
	if err := json.Unmarshal(text, &a); err != nil {
		return a.Result, fmt.Errorf("its answer is not JSON-RPC (%w): %.100q", err, text)
	}
	if a.Error != nil {
		return a.Result, a.Error
	}
	return a.Result, nil
}

func call[T any](ctx context.Context, c *Client, method, params string) (result T, err error) {
	text, err := c.post(ctx, fmt.Appendf(nil, `{"jsonrpc":"2.0","id":0,"method":%q,"params":{%s}}`, method, params))
	if err != nil {
		return result, err
	}
	return decode[T](text)
}

func atHeight(height int64) string { return fmt.Sprintf(`"height":"%d"`, height) }

// Status is how far a node is.
type Status struct {
	Height     int64 `json:"latest_block_height,string"`
	CatchingUp bool  `json:"catching_up"`
}

// Status asks for the node's status.
func (c *Client) Status(ctx context.Context) (Status, error) {
	result, err := call[struct {
		Status `json:"sync_info"`
	}](ctx, c, "status", "")
	return result.Status, err
}

// Peers counts the node's peers.
func (c *Client) Peers(ctx context.Context) (int, error) {
	result, err := call[struct {
		Peers int `json:"n_peers,string"`
	}](ctx, c, "net_info", "")
	return result.Peers, err
}

// BlockHash returns a block's hash, which covers the app's hash after the block before.
func (c *Client) BlockHash(ctx context.Context, height int64) (string, error) {
	result, err := call[struct {
		Metas []struct {
			ID struct{ Hash string } `json:"block_id"`
		} `json:"block_metas"`
	}](ctx, c, "blockchain", fmt.Sprintf(`"minHeight":"%d","maxHeight":"%[1]d"`, height))
	if err != nil {
		return "", err
	}
	if len(result.Metas) != 1 {
		return "", fmt.Errorf("it lists %d blocks at height %d", len(result.Metas), height)
	}
	return result.Metas[0].ID.Hash, nil
}

// Txs returns a block's transactions.
func (c *Client) Txs(ctx context.Context, height int64) ([][]byte, error) {
	result, err := call[struct {
		Block struct{ Data struct{ Txs [][]byte } }
	}](ctx, c, "block", atHeight(height))
	return result.Block.Data.Txs, err
}

// Failures returns the places of a block's transactions that failed.
func (c *Client) Failures(ctx context.Context, height int64) (map[int]bool, error) {
	result, err := call[struct {
		Results []verdict `json:"txs_results"`
	}](ctx, c, "block_results", atHeight(height))
	failed := map[int]bool{}
	for k, v := range result.Results {
		if v.Code != 0 {
			failed[k] = true
		}
	}
	return failed, err
}

// Blocks is a subscription. Both engines announce a block once the app has committed it, while
// CometBFT's status and blockchain routes show it before it is executed.
type Blocks struct{ conn *websocket.Conn }

// Subscribe returns once the node has confirmed the subscription, or ctx has ended.
func (c *Client) Subscribe(ctx context.Context) (*Blocks, error) {
	conn, response, err := new(websocket.Dialer).DialContext(ctx, "ws"+strings.TrimPrefix(c.URL, "http")+"/websocket", nil)
	if err != nil {
		return nil, err
	}
	_ = response.Body.Close()
	conn.SetReadLimit(maxEventBytes)
	b := &Blocks{conn}
	defer context.AfterFunc(ctx, b.Close)()
	const request = `{"jsonrpc":"2.0","id":0,"method":"subscribe","params":{"query":"tm.event='NewBlockEvents'"}}`
	if err = conn.WriteMessage(websocket.TextMessage, []byte(request)); err == nil {
		_, err = b.read()
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

// Block is the news of one.
type Block struct {
	Height int64 `json:"height,string"`
	Txs    int   `json:"num_txs,string"`
}

func (b *Blocks) read() (Block, error) {
	_, text, err := b.conn.ReadMessage()
	if err != nil {
		return Block{}, err
	}
	event, err := decode[struct{ Data struct{ Value Block } }](text)
	return event.Data.Value, err
}

// Next waits for the next block.
func (b *Blocks) Next() (Block, error) {
	for {
		block, err := b.read()
		if err == nil && block.Txs < 0 {
			err = errors.New("it announced a negative number of transactions")
		}
		if err != nil || block.Height > 0 { // the confirmation may follow the first event
			return block, err
		}
	}
}

// Close ends the subscription, and a call of Next.
func (b *Blocks) Close() { _ = b.conn.Close() }
