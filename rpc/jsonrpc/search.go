package jsonrpc

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math"

	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/internal/index"
)

var (
	errNoTxIndex = errors.New("transaction indexing is disabled")
	errLongQuery = errors.New("maximum query length exceeded")
)

func parseQuery(text string) (*query.Query, error) {
	if len(text) > maxQueryLength {
		return nil, errLongQuery
	}
	q, err := query.New(text)
	for _, c := range q.Syntax() {
		// The parser lets these through, and matching would panic.
		if c.Arg != nil && c.Arg.Type == syntax.TNumber && c.Arg.Number() == nil {
			return nil, fmt.Errorf("%q is not a number", c.Arg.Value())
		}
	}
	return q, err
}

// searching makes a call within the limit on searches.
func searching[T any](s *server, call *rpctypes.Context, do func(context.Context) (T, error)) (T, error) {
	return bounded(call, func(ctx context.Context) (result T, err error) {
		if s.searches.Acquire(ctx, 1) != nil {
			return result, fmt.Errorf("this node runs %d searches at a time, and had no turn for this one: %w", maxSearches, context.Cause(ctx))
		}
		defer s.searches.Release(1)
		return do(ctx)
	})
}

func (s *server) tx(call *rpctypes.Context, hash []byte, prove bool) (*ctypes.ResultTx, error) {
	if !s.indexing() {
		return nil, errNoTxIndex
	}
	matches, err := bounded(call, func(ctx context.Context) ([]index.Match, error) { return s.findHash(ctx, hash) })
	if err != nil {
		return nil, err
	}
	if len(matches) == 0 {
		return nil, fmt.Errorf("tx (%.64X) not found", hash)
	}
	return s.txAt(matches[0], prove)
}

// findHash returns one match, which is a success if there was any, or none.
func (s *server) findHash(ctx context.Context, hash []byte) ([]index.Match, error) {
	if len(hash) == 0 {
		return nil, errors.New("transaction hash cannot be empty")
	}
	if len(hash) != len(mempool.Hash{}) {
		return nil, nil
	}
	fate, err := s.Chain.Executed(ctx, mempool.Hash(hash))
	if errors.Is(err, abci.ErrNotFound) {
		return nil, nil
	}
	return []index.Match{{Height: fate.Height, Index: fate.Index}}, err
}

func (s *server) txAt(at index.Match, prove bool) (*ctypes.ResultTx, error) {
	b, err := s.blocks.get(at.Height)
	if err != nil {
		return nil, err
	}
	results, err := s.Chain.Results(at.Height)
	if err != nil {
		return nil, err
	}
	if int(at.Index) >= len(b.block.Txs) {
		return nil, fmt.Errorf("the index is damaged: block %d has no transaction %d", at.Height, at.Index)
	}
	tx := b.block.Txs[at.Index]
	result := &ctypes.ResultTx{Hash: tx.Hash(), Height: at.Height, Index: at.Index, TxResult: *results.TxResults[at.Index], Tx: tx}
	if prove {
		result.Proof = b.proof(at.Index)
	}
	return result, nil
}

func (s *server) txSearch(call *rpctypes.Context, text string, prove bool, page, perPage *int, order string) (*ctypes.ResultTxSearch, error) {
	if !s.indexing() {
		return nil, errNoTxIndex
	}
	txs, total, err := searchPage(s, call, text, newPaging(page, perPage), cmp.Or(order, "asc"), s.findTxs,
		func(at index.Match) (*ctypes.ResultTx, int, error) {
			tx, err := s.txAt(at, prove)
			if err != nil {
				return nil, 0, err
			}
			return tx, len(tx.Tx) + len(tx.Proof.Data) + tx.TxResult.Size(), nil
		})
	return &ctypes.ResultTxSearch{Txs: txs, TotalCount: total}, err
}

// findTxs lets a condition on the hash decide alone, as CometBFT does.
func (s *server) findTxs(ctx context.Context, conditions syntax.Query, window index.Window) (index.Found, error) {
	for _, c := range conditions {
		if c.Tag != types.TxHashKey {
			continue
		}
		hash, err := hex.DecodeString(c.Arg.Value())
		if err != nil || c.Op != syntax.TEq {
			return index.Found{}, errors.New("tx.hash can only be compared, by =, with a hash in hex")
		}
		matches, err := s.findHash(ctx, hash)
		return index.Found{Matches: matches, Total: len(matches)}, err
	}
	return s.index.Txs(ctx, conditions, window)
}

func (s *server) blockSearch(call *rpctypes.Context, text string, page, perPage *int, order string) (*ctypes.ResultBlockSearch, error) {
	if !s.indexing() {
		return nil, errors.New("block indexing is disabled")
	}
	blocks, total, err := searchPage(s, call, text, newPaging(page, perPage), cmp.Or(order, "desc"), s.index.Blocks,
		func(at index.Match) (*ctypes.ResultBlock, int, error) {
			b, err := s.blocks.get(at.Height)
			return &ctypes.ResultBlock{BlockID: b.id, Block: b.block}, b.size, err
		})
	return &ctypes.ResultBlockSearch{Blocks: blocks, TotalCount: total}, err
}

// searchPage finds a page of matches, and loads each with its size in bytes.
func searchPage[T any](
	s *server, call *rpctypes.Context, text string, p paging, order string,
	find func(context.Context, syntax.Query, index.Window) (index.Found, error), load func(index.Match) (T, int, error),
) (items []T, total int, err error) {
	q, err := parseQuery(text)
	if err != nil {
		return nil, 0, err
	}
	window, err := p.window(order)
	if err != nil {
		return nil, 0, err
	}
	items, err = searching(s, call, func(ctx context.Context) ([]T, error) {
		found, err := find(ctx, q.Syntax(), window)
		if err = cmp.Or(err, p.check(found.Total)); err != nil {
			return nil, err
		}
		total = found.Total
		items, budget := make([]T, 0, len(found.Matches)), pageBudget{}
		for _, at := range found.Matches {
			item, size, err := load(at)
			if err = cmp.Or(err, budget.add(size), ctx.Err()); err != nil {
				return nil, err
			}
			items = append(items, item)
		}
		return items, nil
	})
	return items, total, err
}

const (
	defaultPerPage = 30
	maxPerPage     = 100
)

// paging is a request's page and per_page.
type paging struct{ page, perPage int }

func newPaging(page, perPage *int) paging {
	p := paging{page: 1, perPage: defaultPerPage}
	if page != nil {
		p.page = *page
	}
	if perPage != nil && *perPage > 0 {
		p.perPage = min(*perPage, maxPerPage)
	}
	return p
}

func (p paging) skip() int { return (min(max(p.page, 1), math.MaxInt/maxPerPage) - 1) * p.perPage }

// check refuses a page that a list of that length lacks. An empty list has one.
func (p paging) check(total int) error {
	if pages := max(1, (total+p.perPage-1)/p.perPage); p.page < 1 || p.page > pages {
		return fmt.Errorf("page should be within [1, %d] range, given %d", pages, p.page)
	}
	return nil
}

func (p paging) window(order string) (index.Window, error) {
	if order != "asc" && order != "desc" {
		return index.Window{}, errors.New("expected order_by to be either `asc` or `desc` or empty")
	}
	return index.Window{Skip: p.skip(), Limit: p.perPage, Descending: order == "desc"}, nil
}

// pageBudget counts the bytes of a page.
type pageBudget struct{ items, bytes int }

func (b *pageBudget) add(bytes int) error {
	if b.bytes += bytes; b.items > 0 && b.bytes > maxPageBytes {
		return fmt.Errorf("the page holds more than %d MiB: ask for a per_page of %d or less", maxPageBytes>>20, b.items)
	}
	b.items++
	return nil
}
