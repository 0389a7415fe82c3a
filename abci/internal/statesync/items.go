package statesync

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// pageBytes is the size in which items travel. A block's pages are its stored parts.
	pageBytes = store.PartBytes
	// smallItem bounds the items that are not blocks, results or chunks.
	smallItem = 1 << 20
	// chunkPatience is the least wait for a chunk's page, which an app may be slow to load.
	chunkPatience = 10 * time.Second
	// An item must come within itemGrace and another pageTime for each page.
	itemGrace, pageTime = 30 * time.Second, 4 * time.Second
	// passes is how many times each peer is asked for an item before giving up.
	passes = 3
)

// badData is a peer's fault.
type badData struct{ error }

// download gets an item of at most limit bytes from one peer, and hands it to check.
func download(ctx context.Context, e *exchange.Exchange, peer consensus.Peer, item pb.Item, limit int64, check func([]byte) error) error {
	var patience time.Duration
	if item.Kind == pb.Item_CHUNK {
		patience = chunkPatience
	}
	var data []byte
	var length int64
	for start := time.Now(); item.Page == 0 || int64(len(data)) < length; item.Page++ {
		if time.Since(start) > itemGrace+time.Duration(item.Page)*pageTime {
			e.Rest(peer)
			return exchange.ErrSilent
		}
		body, err := e.Ask(ctx, peer, exchange.State, &item, patience)
		if err != nil {
			return err
		}
		var page pb.Page
		if err := page.Unmarshal(body); err != nil {
			return badData{err}
		}
		if item.Page == 0 {
			length = page.Length
		}
		if length > limit || page.Length != length || int64(len(page.Data)) != min(pageBytes, length-int64(len(data))) {
			return badData{fmt.Errorf("page %d has %d of %d bytes, where the limit is %d", item.Page, len(page.Data), page.Length, limit)}
		}
		if item.Page == 0 && length > pageBytes {
			release, err := e.Reserve(ctx, length)
			if err != nil {
				return err
			}
			defer release()
			data, start = make([]byte, 0, length), time.Now()
		}
		data = append(data, page.Data...)
	}
	if err := check(data); err != nil {
		return badData{err}
	}
	return nil
}

// request is an item with the peers that may have it, and the check that it must pass.
type request[T any] struct {
	pb.Item
	limit int64
	from  func(exchange.Peer) bool
	check func([]byte) (T, error)
}

// ask gets the item from one peer. It drops the peer if the item is bad, and holds a failure's time against it.
func (r request[T]) ask(ctx context.Context, e *exchange.Exchange, peer consensus.Peer) (value T, _ error) {
	start := time.Now()
	err := download(ctx, e, peer, r.Item, r.limit, func(data []byte) (err error) {
		value, err = r.check(data)
		return err
	})
	if _, bad := errors.AsType[badData](err); bad {
		e.Drop(peer, fmt.Errorf("%v of height %d: %w", r.Kind, r.Height, err))
	} else if err != nil && ctx.Err() == nil {
		e.Slow(peer, time.Since(start))
	}
	return value, err
}

// get asks the least busy peers first, and returns the first good answer with its sender.
func (r request[T]) get(ctx context.Context, s *syncer) (value T, _ consensus.Peer, _ error) {
	err := errors.New("no peer has it")
	for pass := range passes {
		if err := watch.Sleep(ctx, time.Duration(pass)*minPause); err != nil {
			return value, "", err
		}
		for _, p := range s.byLoad(r.from) {
			if value, err = r.ask(ctx, s.Exchange, p.ID); err == nil || ctx.Err() != nil {
				return value, p.ID, err
			}
		}
	}
	return value, "", retryablef("cannot get the %v of height %d: %w", r.Kind, r.Height, err)
}

// askAll asks every peer at once, and hands on the answers that pass the check, one at a time. An error from take
// makes one bad too. It ends after patience, or once take reports that it is done.
func (r request[T]) askAll(ctx context.Context, e *exchange.Exchange, patience time.Duration, take func(exchange.Peer, T) (done bool, _ error)) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var mu sync.Mutex
	var group sync.WaitGroup
	for _, p := range e.Peers() {
		one := request[bool]{Item: r.Item, limit: r.limit, check: func(data []byte) (bool, error) {
			value, err := r.check(data)
			if err != nil {
				return false, err
			}
			mu.Lock()
			defer mu.Unlock()
			return take(p, value)
		}}
		group.Go(func() {
			if done, _ := one.ask(ctx, e, p.ID); done { // ask has dealt with a peer that failed
				cancel()
			}
		})
	}
	group.Wait()
}

// byLoad lists the wanted peers that are not dropped, the least busy first.
func (s *syncer) byLoad(wanted func(exchange.Peer) bool) []exchange.Peer {
	peers := slices.DeleteFunc(s.Exchange.Peers(), func(p exchange.Peer) bool { return !wanted(p) })
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	load := func(p exchange.Peer) time.Duration {
		if p.Resting {
			return time.Hour
		}
		return time.Duration(p.Asking+1) * p.Latency
	}
	slices.SortStableFunc(peers, func(a, b exchange.Peer) int { return cmp.Compare(load(a), load(b)) })
	return peers
}

func anyPeer(exchange.Peer) bool { return true }

func holding(height int64) func(exchange.Peer) bool {
	return func(p exchange.Peer) bool { return p.Has(height) }
}

// entries decodes a List of at most that many.
func entries(data []byte, most int) ([][]byte, error) {
	var list pb.List
	err := exchange.Decode(data, most, &list)
	return list.Entries, err
}
