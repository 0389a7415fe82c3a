package blocksync

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/light"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// probeInterval is the shortest time between two probes of one peer.
	probeInterval = time.Second
	// A block counts as old once it is older than this and three block intervals.
	oldAge = 10 * time.Second
	// arrivalGap is the longest pause between blocks that still counts as receiving them.
	arrivalGap = 5 * time.Second
)

// Behind reports that the chain is known to be more than Slack blocks ahead. A claim alone never counts.
func (s *Syncer) Behind() bool {
	at := s.Chain.Position()
	return s.proven.Load()-at.Certified > at.Slack || s.trailing.Load()
}

// probe has each peer that claims to be well ahead show the certificate of its tip. Each has its own
// goroutine, so that a silent one delays no other.
func (s *Syncer) probe(ctx context.Context) {
	var group sync.WaitGroup
	defer group.Wait()
	var probing sync.Map
	for watch.Sleep(ctx, probeInterval/4) == nil {
		at := s.Chain.Position()
		if s.Chain.Validators(at.Certified+1) == nil {
			continue
		}
		for _, p := range s.Exchange.Peers() {
			if _, busy := probing.Load(p.ID); busy || p.Resting || p.Tip <= max(s.proven.Load(), at.Certified+at.Slack) {
				continue
			}
			probing.Store(p.ID, true)
			group.Go(func() {
				defer probing.Delete(p.ID)
				if err := s.prove(ctx, p); err != nil {
					s.blame(p.ID, err)
				}
				_ = watch.Sleep(ctx, probeInterval)
			})
		}
	}
}

// prove believes a tip that more than a third of the last known validators have signed.
func (s *Syncer) prove(ctx context.Context, p exchange.Peer) error {
	start := time.Now()
	downloads, err := s.fetch(ctx, order{peer: p.ID, first: p.Tip, last: p.Tip, saved: p.Tip, budget: runBytes})
	if err != nil {
		return err
	}
	certificate, _, err := downloads[0].decode()
	if err != nil {
		return fmt.Errorf("block %d: %w", p.Tip, err)
	}
	// A failure is no fault: the validators may have changed since.
	set := s.Chain.Validators(s.Chain.Position().Certified + 1)
	if set != nil && set.VerifyCommitLightTrusting(s.ChainID, certificate, light.DefaultTrustLevel) == nil {
		// The blocks may take a round trip more than their proof, and a node is not behind for being far away.
		_ = watch.Sleep(ctx, time.Since(start))
		for old := s.proven.Load(); old < p.Tip && !s.proven.CompareAndSwap(old, p.Tip); {
			old = s.proven.Load()
		}
	}
	return nil
}

// judge covers a chain whose validators have changed too much for its tip to be proven.
func (f *follower) judge(at Position, peers []exchange.Peer, waiting bool) {
	arriving := waiting || time.Since(f.verified) < arrivalGap
	old := time.Since(f.blockTime) > oldAge+3*at.BlockInterval
	f.trailing.Store(arriving && old && slices.ContainsFunc(peers, func(p exchange.Peer) bool {
		return !p.Resting && p.Tip >= f.height+at.Slack
	}))
}

// Target returns the height that the chain is shown to have reached. Where the validators have changed too
// much for a proof, it is the middle one of the peers' claims to be ahead, which is fit only for display.
func (s *Syncer) Target() int64 {
	target := s.proven.Load()
	if !s.trailing.Load() {
		return target
	}
	certified := s.Chain.Position().Certified
	ahead := slices.DeleteFunc(s.Exchange.Peers(), func(p exchange.Peer) bool { return p.Tip <= certified })
	if len(ahead) == 0 {
		return target
	}
	slices.SortFunc(ahead, func(a, b exchange.Peer) int { return cmp.Compare(a.Tip, b.Tip) })
	return max(target, ahead[(len(ahead)-1)/2].Tip)
}
