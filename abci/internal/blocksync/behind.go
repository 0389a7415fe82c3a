package blocksync

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/light"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/consensus"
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
	probing := map[consensus.Peer]bool{}
	done := make(chan consensus.Peer)
	ticker := time.NewTicker(probeInterval / 4)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case id := <-done:
			delete(probing, id)
			continue
		case <-ticker.C:
		}
		at := s.Chain.Position()
		if s.Chain.Validators(at.Certified+1) == nil {
			continue
		}
		for _, p := range s.Exchange.Peers() {
			if probing[p.ID] || p.Resting || p.Tip <= max(s.proven.Load(), at.Certified+at.Slack) {
				continue
			}
			probing[p.ID] = true
			group.Go(func() {
				if err := s.prove(ctx, p); err != nil {
					s.blame(p.ID, err)
				}
				select {
				case <-time.After(probeInterval):
				case <-ctx.Done():
				}
				select {
				case done <- p.ID:
				case <-ctx.Done():
				}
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
		select {
		case <-time.After(time.Since(start)):
		case <-ctx.Done():
		}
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
