package index

import (
	"context"
	"slices"
	"sort"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/types"
)

// Window says which of a search's matches to return.
type Window struct {
	Skip, Limit int
	Descending  bool
}

// Match is a transaction in a block, or the block itself with Index 0.
type Match struct {
	Height int64
	Index  uint32
}

// Found is a window of the matches, and the number of all of them.
type Found struct {
	Matches []Match
	Total   int
}

// Txs searches transactions. Beside the window, it holds the places of two terms in one segment, and
// one block's results.
func (x *Index) Txs(ctx context.Context, conditions syntax.Query, window Window) (Found, error) {
	s, err := x.newSearch(ctx, conditions, window, types.TxHeightKey, txValue, txTag)
	if err != nil {
		return Found{}, err
	}
	if len(s.values)+len(s.filters) == 0 {
		err = s.eachBlock(ctx, []term{x.salt.of(txCount, "", "")}, func(height int64, places []place) error {
			s.take(int(places[0].tx()), func(i int) Match { return Match{height, uint32(i)} })
			return nil
		})
		return s.found, err
	}
	err = s.byEvents(ctx, func(results *abcitypes.ResponseFinalizeBlock) [][]abcitypes.Event {
		lists := make([][]abcitypes.Event, len(results.TxResults))
		for i, result := range results.TxResults {
			lists[i] = result.GetEvents()
		}
		return lists
	})
	return s.found, err
}

// Blocks searches blocks by their own events, within the same bounds.
func (x *Index) Blocks(ctx context.Context, conditions syntax.Query, window Window) (Found, error) {
	s, err := x.newSearch(ctx, conditions, window, types.BlockHeightKey, blockValue, blockTag)
	if err != nil {
		return Found{}, err
	}
	if len(s.values)+len(s.filters) == 0 {
		s.take(int(max(0, s.to-s.from+1)), func(i int) Match { return Match{Height: s.from + int64(i)} })
		return s.found, nil
	}
	err = s.byEvents(ctx, func(results *abcitypes.ResponseFinalizeBlock) [][]abcitypes.Event {
		return [][]abcitypes.Event{results.Events}
	})
	return s.found, err
}

// HeightOf returns the height of the block with that hash, or 0.
func (x *Index) HeightOf(ctx context.Context, hash []byte) (int64, error) {
	s, err := x.newSearch(ctx, nil, Window{Descending: true}, "", 0, 0)
	if err != nil {
		return 0, err
	}
	var found int64
	err = s.eachBlock(ctx, []term{x.salt.of(blockHash, "", string(hash))}, func(height int64, _ []place) error {
		found, s.from = height, height
		return nil
	})
	return found, err
}

type search struct {
	plan
	index  *Index
	view   view
	window Window
	found  Found
}

func (x *Index) newSearch(ctx context.Context, conditions syntax.Query, window Window, heightTag string, valueKind, tagKind kind) (*search, error) {
	p, err := newPlan(conditions, heightTag, x.salt, valueKind, tagKind)
	if err != nil {
		return nil, err
	}
	v, err := x.view(ctx)
	if err != nil {
		return nil, err
	}
	p.from, p.to = max(p.from, v.earliest), min(p.to, v.latest)
	return &search{plan: p, index: x, view: v, window: window}, nil
}

// take counts the next n matches, which at gives in ascending order, and keeps those in the window.
func (s *search) take(n int, at func(i int) Match) {
	for i := max(0, s.window.Skip-s.found.Total); i < n && len(s.found.Matches) < s.window.Limit; i++ {
		if s.window.Descending {
			s.found.Matches = append(s.found.Matches, at(n-1-i))
		} else {
			s.found.Matches = append(s.found.Matches, at(i))
		}
	}
	s.found.Total += n
}

// byEvents answers a query about events. listsOf gives the events of each thing that can match.
func (s *search) byEvents(ctx context.Context, listsOf func(*abcitypes.ResponseFinalizeBlock) [][]abcitypes.Event) error {
	terms := s.values
	if len(terms) == 0 {
		terms = s.tags
	}
	var matches []uint32
	return s.eachBlock(ctx, terms, func(height int64, places []place) error {
		var lists [][]abcitypes.Event
		if len(s.filters) > 0 {
			results, err := s.index.source.Results(height)
			if err != nil {
				return err
			}
			lists = listsOf(results)
		}
		matches = matches[:0]
		if len(s.values) == 0 {
			for i, events := range lists {
				if slices.ContainsFunc(events, s.passes) {
					matches = append(matches, uint32(i))
				}
			}
		} else {
			for _, p := range places {
				if len(s.filters) == 0 || int(p.tx()) < len(lists) && p.event() < len(lists[p.tx()]) && s.passes(lists[p.tx()][p.event()]) {
					matches = append(matches, p.tx())
				}
			}
			matches = slices.Compact(matches)
		}
		s.take(len(matches), func(i int) Match { return Match{height, matches[i]} })
		return nil
	})
}

// eachBlock visits, in the window's order, the blocks in range that have places with all the terms.
func (s *search) eachBlock(ctx context.Context, terms []term, visit func(height int64, places []place) error) error {
	return s.eachSegment(ctx, func(in segment) error {
		places, err := in.findAll(terms)
		for err == nil && len(places) > 0 {
			var block []place
			block, places = cutBlock(places, s.window.Descending)
			if height := in.first + block[0].offset(); height >= s.from && height <= s.to {
				if err = context.Cause(ctx); err == nil {
					err = visit(height, block)
				}
			}
		}
		return err
	})
}

// cutBlock splits off the places of the first block, or of the last.
func cutBlock(places []place, last bool) (block, rest []place) {
	offset := places[0].offset() + 1
	if last {
		offset = places[len(places)-1].offset()
	}
	i, _ := slices.BinarySearch(places, place(offset)<<(2*fieldBits))
	if last {
		return places[i:], places[:i]
	}
	return places[:i], places[i:]
}

// eachSegment visits, in the window's order, the segments in range. visit may narrow the range.
func (s *search) eachSegment(ctx context.Context, visit func(segment) error) error {
	sealed, open := s.view.sealed, s.view.open
	at := func(i int) segment {
		if i == len(sealed) {
			return segment{span{open.first, s.view.latest}, func(t term) ([]place, error) { return s.index.findOpen(open, t) }}
		}
		return segment{sealed[i], func(t term) ([]place, error) { return s.index.findStored(ctx, sealed[i], t) }}
	}
	count := len(sealed)
	if open != nil {
		count++
	}
	i, step := sort.Search(count, func(i int) bool { return at(i).last >= s.from }), 1
	if s.window.Descending {
		i, step = sort.Search(count, func(i int) bool { return at(i).first > s.to })-1, -1
	}
	for ; i >= 0 && i < count; i += step {
		in := at(i)
		if max(in.first, s.from) > min(in.last, s.to) {
			break
		}
		if err := context.Cause(ctx); err != nil {
			return err
		}
		if err := visit(in); err != nil {
			return err
		}
	}
	return nil
}
