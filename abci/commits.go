package abci

import (
	"bytes"
	"context"
	"time"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/txpool"
	"github.com/lifefin/lifefin/mempool"
)

// cutCommits feeds an epoch's commits to the cutter, from the first, and its batches to the executor.
// Hashing here overlaps with the execution of earlier blocks.
func (c *Chain) cutCommits(ctx context.Context, e *epoch) error {
	cutter := cut.New(c.cutConfig(e))
	recovered := e.engine.Recovered()
	c.update(func() {
		for _, payload := range recovered.Undelivered {
			e.source.recover(payload)
		}
		e.source.advance(cutter.Progress(e.self), recovered.Commits == 0)
	})
	for {
		commit, err := e.engine.NextCommit(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
		if !e.forgotten && e.engine.Status().Forgotten {
			c.forget(e)
		}
		next := cutter.Step(commit)
		progress := cutter.Progress(e.self)
		var executed int64
		c.update(func() {
			if commit.Index < recovered.Commits {
				e.recoverOwn(commit)
			}
			for _, v := range commit.Vertices {
				if v.Author == e.self && commit.Index >= recovered.Commits {
					c.depth.ordered(time.Since(v.Time))
					c.reach.ordered(time.Now(), progress.Height, progress.Reported, e.rules)
				}
			}
			if next != nil {
				c.depth.full, e.support = progress.Wanted, cutter.Support()
			}
			e.source.advance(progress, commit.Index+1 >= recovered.Commits)
			c.pool.Ordered(progress.Ordered)
			executed = c.state.Height
		})
		// A fallback shows in the engine's status by the time that its closing commit can be read.
		if commit.Closing {
			if err := c.fallbacks.observe(e, e.engine.Status()); err != nil {
				return err
			}
		}
		if next == nil {
			continue
		}
		b := &batch{Batch: next, commits: commit.Index + 1}
		if b.Height > executed {
			b.hashes = c.hash(e, next)
		}
		select {
		case e.batches <- b:
		case <-ctx.Done():
			return nil
		}
	}
}

func (c *Chain) cutConfig(e *epoch) cut.Config {
	settings, first := e.rules, e.before.EpochStart
	config := cut.Config{
		ChainID:            e.before.ChainID,
		First:              first,
		Last:               (first + settings.EpochLength - 1) / settings.EpochLength * settings.EpochLength,
		Time:               e.before.Time,
		Genesis:            !e.before.Started(),
		Rules:              e.rules,
		Limits:             e.limits,
		DedupWindow:        settings.DedupWindow,
		MaxLag:             settings.MaxLag,
		EmptyBlockInterval: settings.EmptyBlockInterval,
		MinBlockInterval:   settings.MinBlockInterval,
		AttendanceWindow:   settings.AttendanceWindow,
	}
	for _, v := range e.before.Committee.Validators {
		config.Powers = append(config.Powers, v.VotingPower)
		config.Marks = append(config.Marks, e.carried[string(v.Address)])
	}
	return config
}

func (e *epoch) recoverOwn(commit consensus.Commit) {
	for _, v := range commit.Vertices {
		if v.Author == e.self {
			e.source.recover(v.Payload)
		}
	}
}

// hash returns a batch's transaction hashes. This node's own were hashed when they were admitted.
func (c *Chain) hash(e *epoch, b *cut.Batch) []mempool.Hash {
	count := 0
	for _, span := range b.Spans {
		count += len(span.Txs)
	}
	hashes := make([]mempool.Hash, 0, count)
	for _, span := range b.Spans {
		var own []txpool.Tx
		if span.Author == e.self {
			c.mu.Lock()
			own = e.source.open[span.Seq].txs
			c.mu.Unlock()
		}
		for i, tx := range span.Txs {
			// Comparing is far cheaper than hashing, and holds even if another node runs with this key.
			if at := span.Offset + i; at < len(own) && bytes.Equal(own[at].Data, tx.Data) {
				hashes = append(hashes, own[at].Hash)
			} else {
				hashes = append(hashes, mempool.Sum(tx.Data))
			}
		}
	}
	return hashes
}
