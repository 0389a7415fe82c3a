package abci

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/cut"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/txpool"
)

// epoch is one committee's stretch of the chain, as this node takes part in it.
type epoch struct {
	number uint64
	// before is the state that the epoch starts from.
	before    *ledger.State
	rules     *rules.Set
	committee []types.Address
	indexes   map[string]int
	limits    cut.Limits
	// carried holds the previous block's attendance, by address.
	carried map[string]cut.Mark

	// These are set only if this node is in the committee. running is under Chain.mu.
	self    int
	engine  *consensus.Engine
	source  *source
	batches chan *batch
	running bool
	// forgotten reports that the engine only follows, since its log is missing or older. It is under Chain.mu,
	// and only the cutter changes it.
	forgotten bool
	// support is the votes on the rules, as of the last batch. It is under Chain.mu.
	support []rules.Support
}

// runEpoch takes the chain through the epoch of its first uncertified height.
func (x *executor) runEpoch(ctx context.Context) error {
	e, err := x.currentEpoch()
	if err != nil {
		return err
	}
	if err := errors.Join(x.meet(e.rules), e.rules.Usable()); err != nil {
		return err
	}
	if wait := time.Until(x.state.Time); !x.state.Started() && wait > 0 {
		x.log.Info("waiting for the genesis time", "genesis_time", x.state.Time)
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	x.warnOfTransport(e)
	if err = x.openEngine(e); err == nil && e.engine == nil {
		err = consensus.Relay(x.engineConfig(e))
	}
	if err != nil {
		return err
	}
	x.logEpoch(x.epoch, e)
	x.update(func() {
		x.takeRole(e)
		x.epoch, e.running = e, e.engine != nil
		x.accuser.pool.Requeue()
		x.pool.SetLimits(txpool.Limits{
			TxBytes:    e.limits.MaxTxBytes(e.rules.Consensus.MaxPayloadBytes),
			BlockBytes: e.limits.BlockBytes,
			BlockGas:   e.limits.BlockGas,
			AheadBytes: e.limits.CreditBytes,
		})
		x.admitter.remind()
		x.onFate.fire()
	})

	engineCtx, stop := context.WithCancel(ctx)
	defer stop()
	var group sync.WaitGroup
	if e.engine != nil {
		group.Go(func() { x.fail(e.engine.Run(engineCtx)) })
		group.Go(func() { x.fail(x.cutCommits(engineCtx, e)) })
	}
	group.Go(func() {
		// A rollback may yet lead back to the last epoch, where a validator without its log cannot take part.
		if x.awaitFirstCertificate(engineCtx, e) {
			x.fail(x.discardDAGs(x.dagDir(e)))
		}
	})
	err = x.drive(ctx, e)
	stop()
	group.Wait()
	x.update(func() { e.running = false })
	if e.engine != nil {
		x.fail(errors.Join(x.fallbacks.observe(e, e.engine.Status()), e.engine.Close()))
	}
	return err
}

// awaitFirstCertificate reports whether the epoch's first block was certified before ctx ended. Until then
// only this node's app says that the last epoch is over, since no header covers a change of limits yet.
func (c *Chain) awaitFirstCertificate(ctx context.Context, e *epoch) bool {
	s, settings := e.before, e.rules
	if e.engine != nil && s.Started() && s.ParamsAt == s.Height {
		// Validators in different epochs do not hear each other, so such a split shows only as a stall.
		warning := time.AfterFunc(time.Second+settings.MinBlockInterval+10*settings.EmptyBlockInterval, func() {
			c.log.Warn("the epoch's first block is overdue: if the chain has stalled, compare the block limits with other validators'",
				"height", s.EpochStart, "max_bytes", s.Params.Block.MaxBytes, "max_gas", s.Params.Block.MaxGas,
				"evidence_max_bytes", s.Params.Evidence.MaxBytes)
		})
		defer warning.Stop()
	}
	certified := func() bool { return c.certified >= s.EpochStart }
	_ = c.await(ctx, &c.onCertified, certified) // an epoch of one block ends ctx with that certificate
	c.mu.Lock()
	defer c.mu.Unlock()
	return certified()
}

func (x *executor) currentEpoch() (*epoch, error) {
	x.mu.Lock()
	certified := x.certified
	x.mu.Unlock()
	// The certificates must outlast a crash before the DAG that could make them again is deleted.
	err := x.store.SyncAll()
	if err != nil {
		return nil, err
	}
	// After a restart the last epoch may be executed and not certified, and others may need its engine.
	state := x.state
	if certified < state.Height {
		if state, err = x.store.State(certified); err != nil {
			return nil, err
		}
	}
	if state.Height != state.EpochStart-1 {
		if state, err = x.store.State(state.EpochStart - 1); err != nil {
			return nil, err
		}
	}
	e := &epoch{number: state.Epoch, before: state, rules: rulesAfter(state, x.founding), indexes: map[string]int{}, carried: map[string]cut.Mark{}}
	e.limits = cut.Limits{
		BlockBytes:    state.BlockBytes(),
		BlockGas:      state.Params.Block.MaxGas,
		CreditBytes:   e.rules.CreditBytes,
		CreditBlocks:  e.rules.CreditBlocks,
		EvidenceBytes: state.Params.Evidence.MaxBytes,
	}
	for i, v := range state.Committee.Validators {
		e.committee = append(e.committee, v.Address)
		e.indexes[string(v.Address)] = i
	}
	if !state.Started() {
		return e, nil
	}
	previous, err := x.store.Block(state.Height)
	if err != nil {
		return nil, err
	}
	for _, sig := range previous.LastCommit.Signatures {
		if sig.BlockIDFlag == types.BlockIDFlagCommit {
			mark := cut.Mark{Time: sig.Timestamp}
			copy(mark.Signature[:], sig.Signature)
			e.carried[string(sig.ValidatorAddress)] = mark
		}
	}
	return e, nil
}

// epochID covers the rules, the block before the epoch, and the committee and limits that it
// left. It leaves out the app's hash, so that validators whose apps have split still meet, and find out.
func epochID(s *ledger.State, set *rules.Set) [32]byte {
	return sha256.Sum256(fmt.Appendf(nil, "lifefin epoch %q %q %d %d %d.%09d %x %x %x %d",
		set.Lines(), s.ChainID, s.Epoch, s.EpochStart, s.Time.Unix(), s.Time.Nanosecond(),
		[]byte(s.BlockID.Hash), s.Committee.Sum, s.Params.Hash(), s.Params.Evidence.MaxBytes))
}

func (c *Chain) dagRoot() string { return filepath.Join(c.dir, "dag") }

// dagDir has the id in its name, because after a rollback an epoch of the same number may be another.
func (c *Chain) dagDir(e *epoch) string {
	id := epochID(e.before, e.rules)
	return filepath.Join(c.dagRoot(), fmt.Sprintf("%d-%x", e.number, id[:8]))
}

func (x *executor) engineConfig(e *epoch) consensus.Config {
	config := consensus.Config{
		ChainID: x.state.ChainID,
		Epoch:   epochID(e.before, e.rules),
		Coin:    x.config.Coin,
		Rules:   e.rules.Consensus,
		Tuning:  x.config.Tuning,
		Dir:     x.dagDir(e),
		Network: x.config.Networks.DAG,
		Logger:  x.log.With("epoch", e.number),
	}
	for _, v := range e.before.Committee.Validators {
		config.Committee = append(config.Committee, consensus.Validator{PubKey: v.PubKey.Bytes(), Power: v.VotingPower})
	}
	return config
}

// openEngine opens the epoch's engine, if this node is in its committee.
func (x *executor) openEngine(e *epoch) error {
	if x.config.Signer == nil {
		return nil
	}
	self, member := e.indexes[string(x.config.Signer.GetAddress())]
	if !member {
		return nil
	}
	if err := os.MkdirAll(x.dagDir(e), 0o700); err != nil {
		return err
	}
	if err := errors.Join(store.SyncDir(x.dagRoot()), store.SyncDir(x.dir)); err != nil {
		return err
	}

	config := x.engineConfig(e)
	config.Key = x.config.Signer.Key.PrivKey.Bytes()
	source := newSource(x.Chain, e)
	config.Source = source
	engine, err := consensus.Open(config)
	if err != nil {
		return err
	}
	if !engine.Status().Forgotten {
		if config.Forgotten, err = x.lostLog(e, engine.Recovered()); err != nil {
			return errors.Join(err, engine.Close())
		}
	}
	if config.Forgotten {
		if err := engine.Close(); err != nil {
			return err
		}
		if engine, err = consensus.Open(config); err != nil {
			return err
		}
	}
	e.forgotten = engine.Status().Forgotten
	e.self, e.engine, e.source, e.batches = self, engine, source, make(chan *batch, maxBacklog(e.rules))
	return nil
}

// lostLog reports that the epoch's log holds less than it once did. A commit is on disk before its block
// is built or signed, so no crash makes it so.
func (x *executor) lostLog(e *epoch, log consensus.Recovered) (bool, error) {
	needed, err := x.store.Commits(e.before.EpochStart, x.state.Height+1)
	if err != nil {
		return false, err
	}
	signed, err := x.signedIn(e)
	if err != nil {
		return false, err
	}
	empty := !log.Signed && log.Commits == 0
	lost := log.Commits < needed || (empty && signed)
	if lost {
		x.log.Warn("this validator has taken part in this epoch, but its DAG log is missing or older: to avoid signing twice, "+
			"it signs only precommits until the next epoch (to start a chain anew, reset priv_validator_state.json too)",
			"epoch", e.number, "signed_height", x.signedBefore, "commits", log.Commits, "commits_in_blocks", needed)
	}
	return lost, nil
}

// signedIn reports whether the signer had signed a block of the epoch when the chain was opened. An app
// that missed the epoch's start had its first height signed in another, which a rollback has noted.
func (c *Chain) signedIn(e *epoch) (bool, error) {
	if c.signedBefore != e.before.EpochStart {
		return c.signedBefore > e.before.EpochStart, nil
	}
	note, err := c.store.Note(noteUndone)
	id, undone := bytes.CutPrefix(note, undoneNote(c.signedBefore, nil))
	own := epochID(e.before, e.rules)
	return !undone || bytes.Equal(id, own[:]), err
}

// maxBacklog is how many cut batches may wait for the executor before the cutter does.
func maxBacklog(set *rules.Set) int64 { return 2 * set.MaxLag }

// blockInterval is the longest time between blocks.
func blockInterval(set *rules.Set) time.Duration {
	return max(set.EmptyBlockInterval, set.MinBlockInterval)
}

// discardOutdatedDAGs deletes the DAG logs if the data directory is older than the signing state. A
// block is on disk before it is signed, so but for a rollback, only a wipe or a restored backup makes it so.
func (c *Chain) discardOutdatedDAGs() error {
	if c.config.Signer != nil {
		c.signedBefore = c.config.Signer.LastSignState.Height
	}
	undone, err := c.store.Undone()
	if err != nil || c.signedBefore <= max(c.saved, undone) {
		return err
	}
	return c.discardDAGs("")
}

// discardDAGs deletes every epoch's log but one.
func (c *Chain) discardDAGs(keep string) error {
	entries, err := os.ReadDir(c.dagRoot())
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		dir := filepath.Join(c.dagRoot(), entry.Name())
		if dir == keep {
			continue
		}
		// Half a log under its own name would pass for a damaged one, if a rollback led back to it.
		if discarded := strings.TrimSuffix(dir, ".discarded") + ".discarded"; dir != discarded {
			err = errors.Join(err, os.RemoveAll(discarded), os.Rename(dir, discarded), store.SyncDir(c.dagRoot()))
			dir = discarded
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}
	return errors.Join(err, store.SyncDir(c.dagRoot()))
}

// attendance returns the next block's LastCommit signatures, which go by the last block's validators.
func (e *epoch) attendance(state *ledger.State, marks []cut.Mark) []types.CommitSig {
	sigs := make([]types.CommitSig, state.Last.Size())
	for i, v := range state.Last.Validators {
		// In an epoch's first block, those who have just left keep the mark that they had.
		mark := e.carried[string(v.Address)]
		if index, member := e.indexes[string(v.Address)]; member {
			mark = marks[index]
		}
		sigs[i] = types.NewCommitSigAbsent()
		if mark.Present() {
			sigs[i] = types.CommitSig{
				BlockIDFlag:      types.BlockIDFlagCommit,
				ValidatorAddress: v.Address,
				Timestamp:        mark.Time,
				Signature:        mark.Signature[:],
			}
		}
	}
	return sigs
}
