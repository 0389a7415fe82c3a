package abci

import (
	"context"
	"errors"
	"fmt"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/listener"
	"github.com/lifefin/lifefin/abci/internal/nudge"
	"github.com/lifefin/lifefin/internal/base/rules"
)

// executor is the one goroutine that uses the app's consensus connection, so PrepareProposal can never
// fall between a block's ProcessProposal and its Commit.
type executor struct {
	*Chain
	// fail stops the node.
	fail func(error)
	// shutdown is closed when the node is stopping.
	shutdown <-chan struct{}
	// clean reports that the app is known to hold no finalized block that it has not committed.
	clean bool
	// boot names this boot of the machine, or is empty if the system cannot tell.
	boot []byte
	// bootNoted reports that this boot is on record, so it cannot vouch for the app again.
	bootNoted bool
	// listener is the app's socket, and finalizedAt the one that the last FinalizeBlock went to.
	listener, finalizedAt listener.ID
	// redial is the pause before the next attempt to reach the app. Only a committed block resets it.
	redial  time.Duration
	failure prepareFailure
	// attendance is the last executed block's LastCommit, for PrepareProposal.
	attendance abcitypes.CommitInfo
}

func (x *executor) run(ctx context.Context) error {
	x.shutdown = ctx.Done()
	defer func() {
		if x.app != nil {
			x.app.Close()
		}
	}()
	err := x.firstConnect(ctx)
	for err == nil && ctx.Err() == nil {
		err = x.runEpoch(ctx)
	}
	if _, lost := errors.AsType[*app.Error](err); ctx.Err() != nil && (lost || errors.Is(err, ctx.Err())) {
		return nil
	}
	return err
}

// drive executes an epoch's blocks, and returns nil once the last of them is certified.
func (x *executor) drive(ctx context.Context, e *epoch) error {
	var next *batch // kept while the app is away
	for {
		if x.app == nil {
			if err := x.connect(ctx); err != nil {
				return err
			}
		}
		var err error
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case x.state.EpochStart != e.before.EpochStart:
			if err = x.awaitCertificates(ctx); err == nil {
				return nil
			}
		case next != nil:
			if err = x.takeBatch(e, next); err == nil {
				next = nil
			}
		default:
			// Preparing before every wait means that back-to-back blocks cannot starve it.
			if err = x.prepare(e); err == nil {
				next, err = x.wait(ctx, e)
			}
		}
		if _, lost := errors.AsType[*app.Error](err); lost {
			x.app.Close()
			err = x.lose(err)
		}
		if err != nil {
			return err
		}
	}
}

// wait returns the next batch, or nil after any other event.
func (x *executor) wait(ctx context.Context, e *epoch) (*batch, error) {
	select {
	case next := <-e.batches:
		return next, nil
	case fetched := <-x.syncer.Blocks():
		return nil, x.follow(fetched)
	case <-x.app.Done():
		return nil, x.app.Err()
	case <-x.offered:
	case <-ctx.Done():
	}
	return nil, nil
}

// awaitCertificates returns nil once every executed block is certified.
func (x *executor) awaitCertificates(ctx context.Context) error {
	for {
		x.mu.Lock()
		done, changed := x.certified == x.state.Height, x.onCertified.wait()
		x.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case fetched := <-x.syncer.Blocks():
			// Sync may be holding out a block that was built meanwhile, with the missing certificate.
			x.certifier.Offer(fetched.Certificate, &fetched.Block.Header)
		case <-x.app.Done():
			return x.app.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// prepare passes the pool's next transactions through PrepareProposal.
func (x *executor) prepare(e *epoch) error {
	if e.source == nil || x.resting(e) {
		return nil
	}
	x.mu.Lock()
	idle := !x.pool.Offering() || x.unseen || !x.proposes(e)
	x.mu.Unlock()
	if idle {
		return nil
	}
	x.checking.Lock()
	defer x.checking.Unlock()
	x.mu.Lock()
	offer, proposes := x.failure.trim(x.pool.Offer()), x.proposes(e)
	x.mu.Unlock()
	if len(offer) == 0 || !proposes {
		return nil
	}

	request := &abcitypes.RequestPrepareProposal{
		MaxTxBytes:         e.limits.BlockBytes,
		Txs:                make([][]byte, len(offer)),
		Height:             x.state.Height + 1,
		Time:               time.Now().UTC(),
		NextValidatorsHash: x.state.Next.Sum,
		ProposerAddress:    x.config.Signer.GetAddress(),
	}
	if !request.Time.After(x.state.Time) {
		request.Time = x.state.Time.Add(time.Microsecond)
	}
	for i, tx := range offer {
		request.Txs[i] = tx.Data
	}
	for _, vote := range x.attendance.Votes {
		request.LocalLastCommit.Votes = append(request.LocalLastCommit.Votes,
			abcitypes.ExtendedVoteInfo{Validator: vote.Validator, BlockIdFlag: vote.BlockIdFlag})
	}
	res, err := x.app.PrepareProposal(request)
	if err != nil {
		return x.prepareFailed(e, offer, err)
	}
	x.update(func() {
		if x.pool.Prepared(offer, res.Txs) {
			x.onFate.fire()
		}
		if x.pool.Offering() {
			nudge.Send(x.offered)
		}
	})
	return nil
}

// takeBatch builds and executes a batch's block, unless a restart or block sync has got there first.
func (x *executor) takeBatch(e *epoch, b *batch) error {
	var took time.Duration
	if start := time.Now(); b.Height > x.state.Height {
		block, err := x.build(e, b)
		if err != nil {
			return err
		}
		if err := x.execute(block, nil); err != nil {
			return err
		}
		took = time.Since(start)
	} else if err := x.match(e, b); err != nil {
		return err
	}
	x.update(func() {
		if took > 0 {
			x.depth.executed(took)
		}
		e.source.release(b.Height, b.Done[e.self], b.Late[e.self])
		x.onFate.fire()
	})
	return nil
}

// match checks that the DAG, replayed, cuts the block that this node already has.
func (x *executor) match(e *epoch, b *batch) error {
	if b.Height < x.store.Base() {
		return nil // state sync has passed over it
	}
	meta, err := x.store.Meta(b.Height)
	if err != nil {
		return err
	}
	ours := *meta.Header
	ours.Time, ours.ProposerAddress = b.Time, e.committee[b.Leader]
	if d := ledger.Compare(&ours, meta.Header); d != nil {
		return d
	}
	if b.Height > x.signedBefore {
		validators, err := x.validators(b.Height)
		if err != nil {
			return err
		}
		x.certifier.Endorse(certify.Block{ID: meta.ID, Header: meta.Header, Validators: validators})
	}
	return nil
}

// follow executes a block that came from a peer, if it is the next. Sync fetches again what is ignored.
func (x *executor) follow(fetched blocksync.Certified) error {
	if x.certifier.Offer(fetched.Certificate, &fetched.Block.Header) {
		return nil
	}
	x.mu.Lock()
	next := fetched.Block.Height == x.state.Height+1 && x.certified == x.state.Height
	x.mu.Unlock()
	if !next {
		return nil
	}
	if err := x.state.Check(&fetched.Block.Header); err != nil {
		return err
	}
	return x.execute(fetched.Block, fetched.Certificate)
}

// execute saves the next block, hands it to the certifier, and has the app execute it.
func (x *executor) execute(block *ledger.Block, certificate *types.Commit) error {
	if len(block.Rules) > 0 {
		set, err := rules.Parse(string(block.Rules))
		if err == nil {
			err = x.meet(set)
		}
		if err != nil {
			return err
		}
	}
	ticket, err := x.store.SaveBlock(block, certificate)
	if err != nil {
		return err
	}
	if certificate != nil {
		x.certifier.Skip(ticket, certificate)
	} else {
		x.certifier.Add(certify.Block{ID: block.ID, Header: &block.Header, Validators: x.state.Validators, Ticket: ticket})
	}
	x.update(func() { x.saved = block.Height })
	// A saved block without results is in flight. That mark must survive a power cut only if the app can.
	if x.config.App.Local == nil && !x.endpoint.OnThisMachine() {
		if err := x.store.Sync(ticket); err != nil {
			return err
		}
	}
	res, err := x.finalize(x.app, block, x.state.Last)
	if err != nil {
		return err
	}
	return x.commit(x.app, block, res)
}

func (x *executor) finalize(client *app.Client, block *ledger.Block, last *ledger.Set) (*abcitypes.ResponseFinalizeBlock, error) {
	request, err := block.FinalizeRequest(last)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(x.noteBoot(), x.noteListener()); err != nil {
		return nil, err
	}
	x.clean, x.attendance = false, request.DecidedLastCommit
	res, err := client.FinalizeBlock(request)
	if err != nil {
		return nil, fmt.Errorf("FinalizeBlock of height %d: %w", block.Height, err)
	}
	return res, nil
}

// commit saves the next block's results, has the app commit them, and publishes them.
func (x *executor) commit(client *app.Client, block *ledger.Block, res *abcitypes.ResponseFinalizeBlock) error {
	set := x.rules()
	state, err := x.state.After(block, res, ledger.EpochRules{Length: set.EpochLength, MaxPowerDriftPercent: set.MaxPowerDriftPercent})
	if err != nil {
		return fmt.Errorf("cannot use the app's response to block %d: %w", block.Height, err)
	}
	// The results must be on disk first: an app that has committed a block cannot give them again.
	ticket, err := x.store.SaveEncodedState(state, res, client.Encoding(res))
	if err != nil {
		return err
	}
	if err := x.store.Sync(ticket); err != nil {
		return err
	}
	if err := x.store.Index(block.Height, block.Hashes, res.TxResults); err != nil {
		return err
	}
	// Under another window the successes are read again, with this block's.
	var recent *ledger.Recent
	if rulesAfter(state, x.founding).DedupWindow != set.DedupWindow {
		if recent, err = x.restoreRecent(state); err != nil {
			return err
		}
	}
	x.certifier.Expect(state.Last, state.Validators, state.Next)
	x.clearEvidence(block, state)

	x.checking.Lock()
	defer x.checking.Unlock()
	if err = x.sendCommit(client, block.Height); err == nil {
		x.redial = 0
	}
	// The block stands even if Commit failed; the handshake replays it before anyone uses the app.
	x.update(func() {
		x.count(block, res)
		x.state, x.stale = state, true
		if recent != nil {
			x.recent = recent
		} else {
			x.recent.Add(block.Height, block.Hashes, res.TxResults)
		}
		x.pool.Executed(block.Hashes, res.TxResults)
		x.keeper.height = block.Height
		x.admitter.remind()
		x.onFate.fire()
	})
	x.log.Debug("executed a block", "height", block.Height, "txs", len(block.Txs), "hash", block.ID.Hash)
	return err
}
