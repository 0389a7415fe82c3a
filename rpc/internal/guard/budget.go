// Package guard holds the limits on clients that REST, gRPC and the JSON-RPC share.
package guard

import (
	"errors"
	"fmt"
	"io"

	pool "github.com/libp2p/go-buffer-pool"
	"golang.org/x/sync/semaphore"
)

const (
	// freeBytes of a request are not counted, so that large requests cannot shut out small ones. The
	// limit on calls bounds their sum.
	freeBytes = 4 << 10
	// A body's buffer grows by this factor as its bytes arrive, so a length that is only claimed holds little.
	growth = 4
)

var (
	// ErrTooLarge refuses a body above its limit.
	ErrTooLarge = errors.New("request body too large")
	// ErrBusy is wrapped by the refusal of a request for which the budget has no room.
	ErrBusy = errors.New("too many bytes in flight")
)

// Budget bounds the bytes of the requests in flight. The excess is refused, not queued.
type Budget struct {
	left *semaphore.Weighted
	full error
}

// NewBudget returns a budget of that many bytes.
func NewBudget(bytes int) *Budget {
	full := fmt.Errorf("%w: this node holds up to %d bytes of requests at a time; try again later", ErrBusy, bytes)
	return &Budget{semaphore.NewWeighted(int64(bytes)), full}
}

// Resize changes the size of one request, which starts and must end at 0. Only growing can fail.
func (b *Budget) Resize(from, to int) error {
	more := int64(max(to, freeBytes) - max(from, freeBytes))
	if more < 0 {
		b.left.Release(-more)
	} else if more > 0 && !b.left.TryAcquire(more) {
		return b.full
	}
	return nil
}

// Body is a request that counts against a budget until it is freed.
type Body struct {
	Data   []byte
	budget *Budget
	size   int
}

// Free gives the bytes back. Nothing may point into Data afterwards.
func (b *Body) Free() {
	pool.Put(b.Data)
	_ = b.budget.Resize(b.size, 0)
	b.Data, b.size = nil, 0
}

// Read reads a body of at most limit bytes. length is what the client has announced, or -1.
func (b *Budget) Read(r io.Reader, length int64, limit int) (*Body, error) {
	if length > int64(limit) {
		return nil, ErrTooLarge
	}
	if length >= 0 {
		limit = int(length)
	}
	body := &Body{budget: b}
	for {
		var err error
		if len(body.Data) == body.size {
			// One byte more tells a body at the limit from a longer one.
			err = body.grow(min(max(growth*body.size, freeBytes), limit+1))
		}
		if err == nil {
			var n int
			n, err = r.Read(body.Data[len(body.Data):body.size])
			body.Data = body.Data[:len(body.Data)+n]
		}
		if len(body.Data) > limit {
			err = ErrTooLarge
		}
		if errors.Is(err, io.EOF) {
			return body, nil
		}
		if err != nil {
			body.Free()
			return nil, err
		}
	}
}

func (b *Body) grow(size int) error {
	if err := b.budget.Resize(b.size, size); err != nil {
		return err
	}
	old := b.Data
	b.Data, b.size = pool.Get(size)[:len(old)], size
	copy(b.Data, old)
	pool.Put(old)
	return nil
}
