package statesync

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxWords bounds the heights whose words are kept.
	maxWords = 16
	// maxErrands bounds the peers whose questions wait to be passed on. Each has one.
	maxErrands = 64
	// errandRound allows for a distant validator. A round ends sooner once enough have answered, or all.
	errandRound = 2 * wordRound
)

// witness signs summaries, and gathers others' signatures for a peer that cannot reach the validators.
type witness struct {
	words   *lru.Cache[int64, *word]
	errands *lru.Cache[consensus.Peer, errand]
	wake    chan struct{}
}

type errand struct {
	height int64
	hops   uint32
	word   *word
}

func newWitness() witness {
	// Both sizes are positive.
	words, _ := lru.New[int64, *word](maxWords)
	errands, _ := lru.New[consensus.Peer, errand](maxErrands)
	return witness{words: words, errands: errands, wake: make(chan struct{}, 1)}
}

// vouch answers with the signatures at hand, and has more fetched for the peer's next question.
func (s *Server) vouch(from consensus.Peer, height int64, hops uint32) ([]byte, error) {
	w, ok := s.words.Get(height)
	if !ok {
		var err error
		if w, err = s.ownWord(height); err != nil {
			return nil, err
		}
		s.words.Add(height, w)
	}
	if hops > 0 && !w.sufficient() {
		s.errands.ContainsOrAdd(from, errand{height, hops - 1, w})
		nudge.Send(s.wake)
	}
	return w.encode()
}

func (s *Server) ownWord(height int64) (*word, error) {
	// Only the next block's certificate shows that this node's state is the chain's.
	if height >= s.Node.Settled() {
		return nil, fmt.Errorf("height %d is not confirmed yet", height)
	}
	state, err := s.Store.State(height)
	if err != nil {
		return nil, err
	}
	anchor, err := s.Store.State(state.EpochStart - 1)
	if err != nil {
		return nil, err
	}
	var summary pb.Summary
	if summary.State, err = standing(state); err != nil {
		return nil, err
	}
	if summary.Anchor, err = standing(anchor); err != nil {
		return nil, err
	}
	encoded, err := summary.Marshal()
	if err != nil {
		return nil, err
	}
	w := newWord(s.Chain, height, encoded, cmp.Or(state.Rules, s.Chain.Founding), state.Validators)
	if s.Key == nil || !state.Validators.HasAddress(s.Key.PubKey().Address()) {
		return w, nil
	}
	signature, err := s.Key.Sign(w.message)
	if err != nil {
		return nil, err
	}
	return w, w.add([][]byte{slices.Concat(s.Key.PubKey().Address(), signature)})
}

// Run passes questions on, one at a time and in turn among the peers, until ctx ends.
func (s *Server) Run(ctx context.Context) {
	for ctx.Err() == nil {
		_, e, ok := s.errands.RemoveOldest()
		if !ok {
			select {
			case <-s.wake:
			case <-ctx.Done():
			}
			continue
		}
		if e.word.sufficient() {
			continue
		}
		canvass(ctx, s.Exchange, e.height, e.hops, errandRound, func(message *pb.Word) (bool, error) {
			// A peer that joined after a change may be mistaken about the first rules, and yet honest.
			if inForce, err := s.Chain.rulesOf(message); err != nil || inForce.Text() != e.word.rules.Text() {
				return false, err
			}
			if !bytes.Equal(message.Summary, e.word.summary) {
				return false, fmt.Errorf("its summary of height %d differs from this node's", e.height)
			}
			err := e.word.add(message.Signatures)
			return e.word.sufficient(), err
		})
		_ = sleep(ctx, minPause/2) // the loop looks at ctx
	}
}
