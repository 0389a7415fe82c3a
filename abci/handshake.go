package abci

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/listener"
)

const (
	// The pause between attempts to reach the app doubles from the first bound to the second.
	minRedial, maxRedial = 20 * time.Millisecond, time.Second
	// complaintGap is the least time between two lines about an app that stays away.
	complaintGap = 10 * time.Second
	// shutdownGrace lets the block in progress finish, so that a clean stop leaves none in flight.
	shutdownGrace = 3 * time.Second

	noteBoot     = "boot"
	noteCommit   = "commit"
	noteListener = "listener"
	// bootRolledBack stands in the boot's note after a rollback.
	bootRolledBack = "rolled back"
)

// firstConnect also notes which boot of the machine this is: a reboot restarts an app that runs on it.
func (x *executor) firstConnect(ctx context.Context) error {
	before, err := x.store.Note(noteBoot)
	if err != nil {
		return err
	}
	noted, err := x.store.Note(noteListener)
	if err != nil {
		return err
	}
	x.finalizedAt = listener.ID(noted)
	x.boot, _ = os.ReadFile("/proc/sys/kernel/random/boot_id") // where there is none, no reboot is seen
	rebooted := len(before) > 0 && len(x.boot) > 0 && !bytes.Equal(before, x.boot)
	x.clean = x.config.App.Local != nil || x.config.AppRestarted || (rebooted && x.endpoint.OnThisMachine()) ||
		string(before) == bootRolledBack
	if err := x.connect(ctx); err != nil {
		return err
	}
	return x.noteBoot()
}

// noteBoot comes before the first FinalizeBlock, after which the app is no longer as the reboot left it.
func (x *executor) noteBoot() error {
	if x.bootNoted {
		return nil
	}
	x.bootNoted = true
	return x.store.SetNote(noteBoot, x.boot)
}

// noteListener comes before a FinalizeBlock too, and names the socket that it goes to.
func (x *executor) noteListener() error {
	if x.finalizedAt == x.listener {
		return nil
	}
	x.finalizedAt = x.listener
	return x.store.SetNote(noteListener, []byte(x.listener))
}

// repeatable reports that an app promises, in its answer to Info, that each FinalizeBlock starts from its
// last Commit.
func repeatable(info *abcitypes.ResponseInfo) bool {
	var data struct {
		Repeatable bool `json:"repeatable_finalize"`
	}
	return json.Unmarshal([]byte(info.Data), &data) == nil && data.Repeatable
}

// connect tries, until ctx ends, to reach the app and bring it up to this node's height.
func (x *executor) connect(ctx context.Context) error {
	// An unchanged problem is logged once: the stall that it causes has reminders.
	var logged string
	var loggedAt time.Time
	var gap time.Duration
	for {
		if err := x.backOff(ctx); err != nil {
			return err
		}
		start := time.Now()
		err := x.attempt(ctx)
		if x.redial = min(max(2*x.redial, minRedial), maxRedial); time.Since(start) > maxRedial {
			x.redial = minRedial
		}
		if _, lost := errors.AsType[*app.Error](err); !lost || ctx.Err() != nil {
			return err
		}
		x.clean = x.clean || errors.Is(err, app.ErrDown)
		if x.config.App.Local != nil || err.Error() != logged && time.Since(loggedAt) > gap {
			if logged != "" {
				gap = complaintGap
			}
			logged, loggedAt = err.Error(), time.Now()
			if err := x.lose(err); err != nil {
				return err
			}
		} else {
			x.withoutApp(x.appError(err))
		}
	}
}

// backOff pauses before an attempt. It looks at once whether the app is down, since that may be the only sign
// of a restart, and a quick one would be over by the end of the pause.
func (x *executor) backOff(ctx context.Context) error {
	if x.redial == 0 {
		return nil
	}
	if !x.clean {
		x.clean = x.endpoint.Down(ctx)
	}
	select {
	case <-time.After(x.redial):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// lose notes that the app is gone. It returns an error if there is no use in waiting for it.
func (x *executor) lose(cause error) error {
	err := x.appError(cause)
	x.withoutApp(err)
	if x.config.App.Local != nil {
		return err
	}
	x.log.Error("waiting for the app", "err", err)
	return nil
}

// withoutApp keeps clients from the app, for that reason, or with nil for a handshake.
func (x *executor) withoutApp(reason error) {
	x.update(func() { x.app, x.appErr, x.progress = nil, reason, Progress{} })
}

func (x *executor) attempt(ctx context.Context) error {
	var client *app.Client
	if x.config.App.Local != nil {
		client = app.Local(x.config.App.Local)
	} else {
		var err error
		if client, err = x.endpoint.Dial(ctx); err != nil {
			return err
		}
		x.listener = listener.At(x.config.App.Address)
		x.clean = x.clean || x.listener.Replaces(x.finalizedAt)
	}
	client.TimeWith(x.counts.call)
	go closeAfterGrace(x.shutdown, client)
	x.withoutApp(nil)
	if err := x.handshake(ctx, client); err != nil {
		client.Close()
		return err
	}
	// The app's check state may be new, whether or not a block was replayed.
	x.update(func() {
		waiting, _ := x.pool.Size()
		x.app, x.appErr, x.unseen, x.progress = client, nil, waiting > 0, Progress{}
		x.admitter.remind()
	})
	x.log.Info("connected to the app", "height", x.Status().Height)
	return nil
}

func closeAfterGrace(shutdown <-chan struct{}, client *app.Client) {
	select {
	case <-client.Done():
		return
	case <-shutdown:
	}
	select {
	case <-client.Done():
	case <-time.After(shutdownGrace):
		client.Close()
	}
}

func (x *executor) handshake(ctx context.Context, client *app.Client) error {
	info, err := client.Info(ledger.InfoRequest())
	if err != nil {
		return err
	}
	x.clean = x.clean || repeatable(info)
	first, height := x.config.Genesis.InitialHeight, info.LastBlockHeight
	if x.config.StateSync.Enable && x.saved < first {
		return x.stateSync(ctx, client, info)
	}
	if err := x.checkReplayable(height); err != nil {
		return err
	}
	executed := first - 1
	if x.state != nil {
		executed = x.state.Height
	}
	switch {
	case height == 0:
		height, err = first-1, x.initChain(client, info.AppVersion)
	case height < first:
		err = fmt.Errorf("the app is at height %d, but the chain starts at height %d", height, first)
	case height > executed && height == x.saved && !x.clean:
		err = x.awaitRestart(ctx, client, fmt.Sprintf("it has finalized block %d, whose results never reached this node", height))
	case height > executed:
		err = fmt.Errorf("the app is at height %d, ahead of this node's %d: reset the app, or give it the data directory that it ran with",
			height, executed)
	default:
		var state *ledger.State
		if state, err = x.store.State(height); err == nil {
			err = ledger.Differ(height, "app_hash", info.LastBlockAppHash, state.AppHash)
		}
	}
	if err != nil {
		return err
	}
	if err := x.sendOwedCommit(client, height); err != nil {
		return err
	}

	if height < executed {
		x.log.Info("replaying blocks to the app", "from", height+1, "to", executed)
	}
	for height++; height <= executed; height++ {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		x.setProgress(Progress{Kind: Replay, Height: height - 1, Target: executed})
		if err := x.replay(ctx, client, height); err != nil {
			return err
		}
	}
	if x.saved > executed {
		return x.resume(ctx, client)
	}
	return nil
}

func (x *executor) initChain(client *app.Client, appVersion uint64) error {
	res, err := client.InitChain(ledger.InitChainRequest(x.config.Genesis))
	if err != nil {
		return fmt.Errorf("InitChain: %w", err)
	}
	state, err := ledger.Genesis(x.config.Genesis, appVersion, res)
	if err != nil {
		return fmt.Errorf("cannot start the chain: %w", err)
	}
	if x.state != nil {
		stored, err := x.store.State(state.Height)
		if err != nil {
			return err
		}
		if err := ledger.Differ(state.Height, "app_hash", state.AppHash, stored.AppHash); err != nil {
			return err
		}
		return ledger.Differ(state.Height, "validators_hash", state.Validators.Sum, stored.Validators.Sum)
	}
	ticket, err := x.store.SaveState(state, nil)
	if err != nil {
		return err
	}
	if err := x.store.Sync(ticket); err != nil {
		return err
	}
	x.certifier.Expect(state.Validators)
	x.update(func() { x.state = state })
	return nil
}

// replay executes a block whose results this node has, and commits it only if they come out the same.
func (x *executor) replay(ctx context.Context, client *app.Client, height int64) error {
	block, err := x.store.Block(height)
	if err != nil {
		return err
	}
	last, err := x.store.Validators(height - 1)
	if err != nil {
		return err
	}
	state, err := x.store.State(height)
	if err != nil {
		return err
	}
	next := &types.Header{AppHash: state.AppHash, LastResultsHash: state.ResultsHash}
	if _, err := x.finalizeAgain(ctx, client, block, last, next); err != nil {
		return err
	}
	return x.sendCommit(client, height)
}

// sendCommit notes the Commit before sending it. Only a reboot can lose the note, so it names the boot.
func (x *executor) sendCommit(client *app.Client, height int64) error {
	if err := x.store.SetNote(noteCommit, x.commitNote(height)); err != nil {
		return err
	}
	res, err := client.Commit()
	x.retain.Store(res.GetRetainHeight())
	x.clean = err == nil
	return err
}

func (x *executor) commitNote(height int64) []byte { return fmt.Appendf(nil, "%d %s", height, x.boot) }

// sendOwedCommit sends the Commit of the height that the app reports, if it surely never went out. Some
// apps, the stock kvstore among them, report a height as soon as they have finalized it.
func (x *executor) sendOwedCommit(client *app.Client, height int64) error {
	last, err := x.store.Note(noteCommit)
	if err != nil || x.clean || len(x.boot) == 0 || !bytes.Equal(last, x.commitNote(height-1)) {
		return err
	}
	return x.sendCommit(client, height)
}

// resume finishes the block in flight. An app that stayed up may have finalized it already, and doing so
// twice can change the result, so that takes a restarted app or the next certified header to check with.
func (x *executor) resume(ctx context.Context, client *app.Client) error {
	block, err := x.store.Block(x.saved)
	if err != nil {
		return err
	}
	var witness *types.Header
	if !x.clean {
		err := x.appError(fmt.Errorf("block %d was in flight when the connection ended: waiting for a peer's next "+
			"certified block to check it with, or for the app to restart (if it has, start this node with --app_restarted)", block.Height))
		x.withoutApp(err)
		x.log.Warn("cannot go on yet", "err", err)
	}
	for !x.clean && witness == nil {
		select {
		case fetched := <-x.syncer.Blocks():
			if fetched.Block.Height == block.Height+1 && fetched.Block.LastBlockID.Equals(block.ID) {
				witness = &fetched.Block.Header
			}
		case <-client.Done():
			return client.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	res, err := x.finalizeAgain(ctx, client, block, x.state.Last, witness)
	if err != nil {
		return err
	}
	return x.commit(client, block, res)
}

// finalizeAgain checks the results against the next header, unless that is nil.
func (x *executor) finalizeAgain(ctx context.Context, client *app.Client, block *ledger.Block, last *ledger.Set,
	next *types.Header,
) (*abcitypes.ResponseFinalizeBlock, error) {
	wasClean := x.clean
	res, err := x.finalize(client, block, last)
	if err != nil || next == nil {
		return res, err
	}
	resultsHash, err := ledger.ResultsHash(block, res)
	if err != nil {
		return nil, fmt.Errorf("cannot use the app's response to block %d: %w", block.Height, err)
	}
	if err = ledger.Differ(block.Height, "app_hash", res.AppHash, next.AppHash); err == nil {
		err = ledger.Differ(block.Height, "results_hash", resultsHash, next.LastResultsHash)
	}
	if err != nil && !wasClean {
		err = x.awaitRestart(ctx, client, fmt.Sprintf("it may have finalized a block twice (%v)", err))
	}
	return res, err
}

// awaitRestart asks for the app to be restarted. It always returns an error, once the connection has ended.
func (x *executor) awaitRestart(ctx context.Context, client *app.Client, reason string) error {
	err := x.appError(errors.New("it must be restarted, because " + reason))
	x.withoutApp(err)
	x.log.Error("restart the app", "err", err)
	select {
	case <-client.Done():
		return client.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}
