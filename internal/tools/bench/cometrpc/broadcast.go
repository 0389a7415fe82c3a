package cometrpc

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// verdict is the app's.
type verdict struct {
	Code      uint32
	Codespace string
}

func (v verdict) refusal() string {
	if v.Code == 0 {
		return ""
	}
	return strings.TrimSpace(fmt.Sprintf("%.32s code %d", v.Codespace, v.Code))
}

// refusal leaves out the figures and hashes that follow the cause, so that refusals can be counted.
func (e *Error) refusal() string {
	text := strings.TrimPrefix(cmp.Or(e.Data, e.Message), "error on broadcastTxCommit: ")
	if end := strings.IndexAny(text, ":;(0123456789"); end >= 0 {
		text = text[:end]
	}
	return fmt.Sprintf("%.80s", cmp.Or(strings.TrimSpace(text), "error"))
}

// Batch is a request of broadcast_tx_async calls, the mode in which CometBFT is fastest.
type Batch struct {
	body  []byte
	count int
}

// NewBatch makes room for count transactions of a size.
func NewBatch(count, size int) *Batch {
	const framing = 90
	return &Batch{body: append(make([]byte, 0, count*(size*4/3+framing)), '[')}
}

// Add copies a transaction into the batch.
func (b *Batch) Add(tx []byte) {
	if b.count > 0 {
		b.body = append(b.body, ',')
	}
	b.body = strconv.AppendInt(append(b.body, `{"jsonrpc":"2.0","id":`...), int64(b.count), 10)
	b.body = append(b.body, `,"method":"broadcast_tx_async","params":{"tx":"`...)
	b.body = append(base64.StdEncoding.AppendEncode(b.body, tx), `"}}`...)
	b.count++
}

// Broadcast returns why each transaction was refused, empty if it was not, or nil if none was.
func (c *Client) Broadcast(ctx context.Context, b *Batch) ([]string, error) {
	text, err := c.post(ctx, append(b.body, ']'))
	if err != nil {
		return nil, err
	}
	// A quote inside a string is escaped, so these can only be keys.
	if bytes.Count(text, []byte(`"code":0,`)) == b.count && !bytes.Contains(text, []byte(`"error"`)) {
		return nil, nil
	}
	return refusals(text, b.count)
}

func refusals(text []byte, count int) ([]string, error) {
	if text = bytes.TrimSpace(text); bytes.HasPrefix(text, []byte("{")) { // a lone answer is in no array
		text = fmt.Appendf(nil, "[%s]", text)
	}
	var answers []answer[verdict]
	if err := json.Unmarshal(text, &answers); err != nil {
		return nil, fmt.Errorf("its answer is not JSON-RPC (%w): %.100q", err, text)
	}
	reasons, seen := make([]string, count), make([]bool, count)
	for _, a := range answers {
		if a.ID == nil || *a.ID < 0 || *a.ID >= count || seen[*a.ID] {
			if a.Error != nil {
				return nil, fmt.Errorf("%w; lower --batch, or raise its rpc.max_request_batch_size and rpc.max_body_bytes", a.Error)
			}
			return nil, errors.New("it answered a call that was not made")
		}
		seen[*a.ID], reasons[*a.ID] = true, a.Result.refusal()
		if a.Error != nil {
			reasons[*a.ID] = a.Error.refusal()
		}
	}
	if len(answers) != count {
		return nil, fmt.Errorf("it answered %d of %d calls", len(answers), count)
	}
	return reasons, nil
}

// BroadcastCommit waits for a transaction's block, or returns why the node did not.
func (c *Client) BroadcastCommit(ctx context.Context, tx []byte) (refusal string, err error) {
	result, err := call[struct {
		Check verdict `json:"check_tx"`
	}](ctx, c, "broadcast_tx_commit", `"tx":"`+base64.StdEncoding.EncodeToString(tx)+`"`)
	if refused, ok := errors.AsType[*Error](err); ok {
		return refused.refusal(), nil
	}
	return result.Check.refusal(), err
}
