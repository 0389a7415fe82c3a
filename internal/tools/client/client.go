// Package client calls a node's REST API on behalf of the command line.
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

const maxResponseBytes = 256 << 20

// Client calls one node.
type Client struct{ base *url.URL }

// A call that gets no answer from a node fails with one of these.
var (
	ErrAddress     = errors.New("is not a node's REST address")
	ErrUnreachable = errors.New("cannot reach a node")
	ErrTimeout     = errors.New("did not answer in time")
)

// Error is a node's refusal of a call.
type Error struct{ Detail *lifefinv1.Error }

func (e *Error) Error() string { return Printable(e.Detail.GetMessage()) }

// ParseAddress takes host:port, alone or after tcp://, http:// or https://.
func ParseAddress(address string) (_ *url.URL, ok bool) {
	full := strings.TrimPrefix(address, "tcp://")
	if !strings.Contains(full, "://") {
		full = "http://" + full
	}
	u, err := url.Parse(full)
	return u, err == nil && u.Host != "" && (u.Scheme == "http" || u.Scheme == "https")
}

// New takes a node's REST address.
func New(address string) (*Client, error) {
	base, ok := ParseAddress(address)
	if !ok {
		return nil, fmt.Errorf("%q %w: give host:port or an http(s) URL", address, ErrAddress)
	}
	return &Client{base}, nil
}

// SubmitTx submits a transaction.
func (c *Client) SubmitTx(ctx context.Context, request *lifefinv1.SubmitTxRequest) (*lifefinv1.TxStatus, error) {
	body, err := protojson.Marshal(request)
	if err != nil {
		return nil, err
	}
	var out lifefinv1.TxStatus
	return &out, c.call(ctx, http.MethodPost, "/v1/txs", nil, body, &out)
}

// Query asks the app.
func (c *Client) Query(ctx context.Context, path string, data []byte, height int64, prove bool) (*lifefinv1.QueryResponse, error) {
	parameters := url.Values{
		"path":   {path},
		"hex":    {hex.EncodeToString(data)},
		"height": {strconv.FormatInt(height, 10)},
		"prove":  {strconv.FormatBool(prove)},
	}
	var out lifefinv1.QueryResponse
	return &out, c.call(ctx, http.MethodGet, "/v1/query", parameters, nil, &out)
}

// Status describes the node.
func (c *Client) Status(ctx context.Context) (*lifefinv1.NodeStatus, error) {
	var out lifefinv1.NodeStatus
	return &out, c.call(ctx, http.MethodGet, "/v1/status", nil, nil, &out)
}

// Fallback describes the node's DAG.
func (c *Client) Fallback(ctx context.Context) (*lifefinv1.FallbackStatus, error) {
	var out lifefinv1.FallbackStatus
	return &out, c.call(ctx, http.MethodGet, "/v1/fallback", nil, nil, &out)
}

// Peers lists the node's peers.
func (c *Client) Peers(ctx context.Context) (*lifefinv1.Peers, error) {
	var out lifefinv1.Peers
	return &out, c.call(ctx, http.MethodGet, "/v1/peers", nil, nil, &out)
}

// Validators returns the validators of the last block.
func (c *Client) Validators(ctx context.Context) (*lifefinv1.ValidatorSet, error) {
	var out lifefinv1.ValidatorSet
	return &out, c.call(ctx, http.MethodGet, "/v1/validators", nil, nil, &out)
}

// Dag returns the latest rounds of the node's DAG.
func (c *Client) Dag(ctx context.Context, request *lifefinv1.GetDagRequest) (*lifefinv1.Dag, error) {
	parameters := url.Values{
		"rounds":  {strconv.FormatUint(uint64(request.GetRounds()), 10)},
		"parents": {strconv.FormatBool(request.GetParents())},
		"text":    {strconv.FormatBool(request.GetText())},
	}
	var out lifefinv1.Dag
	return &out, c.call(ctx, http.MethodGet, "/v1/dag", parameters, nil, &out)
}

func (c *Client) call(ctx context.Context, method, path string, parameters url.Values, body []byte, out proto.Message) error {
	target := c.base.JoinPath(path)
	target.RawQuery = parameters.Encode()
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return c.unreachable(cmp.Or(ctx.Err(), err))
	}
	defer response.Body.Close() //nolint:errcheck // it was only read
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes+1))
	if err != nil {
		return c.unreachable(cmp.Or(ctx.Err(), err))
	}
	if len(answer) > maxResponseBytes {
		return fmt.Errorf("the answer from %s exceeds %d bytes", c.base.Redacted(), maxResponseBytes)
	}

	// A newer node may send more fields.
	decode := protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal
	if response.StatusCode == http.StatusOK && decode(answer, out) == nil {
		return nil
	}
	var detail lifefinv1.Error
	if decode(answer, &detail) == nil && detail.GetReason() != "" {
		return &Error{&detail}
	}
	return fmt.Errorf("%w: %s answered with HTTP status %d, but not as a Lifefin node: is that its REST address?",
		ErrUnreachable, c.base.Redacted(), response.StatusCode)
}

func (c *Client) unreachable(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // the rest repeats the whole URL
	}
	switch {
	case errors.Is(err, context.Canceled):
		return err
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("the node at %s %w", c.base.Redacted(), ErrTimeout)
	}
	return fmt.Errorf("%w at %s (is it running, and is that its REST address?): %w", ErrUnreachable, c.base.Redacted(), err)
}
