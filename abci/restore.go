package abci

import (
	"errors"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

// restore rebuilds from the stores all that the chain keeps in memory.
func (c *Chain) restore() error {
	tips, err := c.store.Tips()
	if err != nil {
		return err
	}
	c.saved, c.certified = tips.Saved, tips.Certified
	if c.fallbacks, err = loadFallbacks(c.store); err != nil {
		return err
	}
	undone, err := c.store.Undone()
	if err != nil {
		return err
	}
	c.certifier = certify.New(certify.Config{
		ChainID:   c.config.Genesis.ChainID,
		Signer:    c.config.Signer,
		StateFile: c.config.SignerStateFile,
		Store:     c.store,
		Network:   c.config.Networks.Precommits,
		Logger:    c.log,
		Conflict:  c.noteConflict,
		Evidence:  c.receiveEvidence,
		Round:     certify.Round(c.config.PrecommitRound),
		Undone:    undone,
		MaySign:   c.maySign,
		Certified: func(height int64) {
			c.update(func() {
				c.certified, c.certifiedAt = height, time.Now()
				c.onCertified.fire()
			})
			c.syncer.Moved()
		},
	}, tips.Certified)
	c.openUpkeep()
	if err := c.discardOutdatedDAGs(); err != nil {
		return err
	}

	c.state, err = c.store.State(tips.Executed)
	if errors.Is(err, store.ErrNotFound) && tips.Saved < c.config.Genesis.InitialHeight {
		return nil
	}
	if err != nil {
		return err
	}
	c.certifier.Expect(c.state.Last, c.state.Validators, c.state.Next)
	for height := tips.Certified + 1; height <= tips.Saved; height++ {
		meta, err := c.store.Meta(height)
		if err != nil {
			return err
		}
		validators, err := c.store.Validators(height)
		if err != nil {
			return err
		}
		c.certifier.Add(certify.Block{ID: meta.ID, Header: meta.Header, Validators: validators})
	}
	if err := c.restoreEvidence(); err != nil {
		return err
	}
	if c.recent, err = c.restoreRecent(c.state); err != nil {
		return err
	}
	return c.catchUpPool(c.state.Height)
}

func (c *Chain) newRecent(set *rules.Set) *ledger.Recent {
	recent := ledger.NewRecent(set.DedupWindow, c.config.Mempool.CacheSize)
	recent.Horizon = set.Remembered(set.From)
	return recent
}

// restoreRecent reads the window of recent successes, and indexes what a crash left out.
func (c *Chain) restoreRecent(state *ledger.State) (*ledger.Recent, error) {
	indexed, err := c.store.Indexed()
	if err != nil {
		return nil, err
	}
	set := rulesAfter(state, c.founding)
	recent, first := c.newRecent(set), max(c.store.Base(), min(indexed+1, set.Remembered(state.Height+1)))
	for height := first; height <= state.Height; height++ {
		hashes, results, err := c.outcomes(height)
		if err != nil {
			return nil, err
		}
		recent.Add(height, hashes, results)
		if height > indexed {
			if err := c.store.Index(height, hashes, results); err != nil {
				return nil, err
			}
		}
	}
	return recent, nil
}

// syncView is the chain as block sync and state sync see it.
type syncView struct{ *Chain }

func (v syncView) Position() blocksync.Position {
	v.mu.Lock()
	defer v.mu.Unlock()
	set := v.rules()
	at := blocksync.Position{Saved: v.saved, Certified: v.certified, Slack: maxBacklog(set), BlockInterval: blockInterval(set)}
	if v.app != nil && v.epoch != nil && v.epoch.running {
		at.Ordering, at.Supplied = true, v.epoch.source.progress.Height > v.saved
	}
	return at
}

func (v syncView) Validators(height int64) *ledger.Set {
	set, _ := v.validators(height) // on any error, the fetch is tried again later
	return set
}

func (v syncView) Offer(certificate *types.Commit, header *types.Header) bool {
	return v.certifier.Offer(certificate, header)
}

// outcomes reads the hashes of an executed block's transactions, and their results.
func (c *Chain) outcomes(height int64) ([]mempool.Hash, []*abcitypes.ExecTxResult, error) {
	block, err := c.store.Block(height)
	if err != nil {
		return nil, nil, err
	}
	res, err := c.store.Results(height)
	if err != nil {
		return nil, nil, err
	}
	return block.Hashes, res.TxResults, nil
}
