package epoch

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
)

// open opens the epoch's engine if this node is in its committee, and otherwise relays for those who are.
func (m *Manager) open(next *ledger.Epoch) (Current, error) {
	e := Current{Epoch: next, self: -1}
	config := consensus.Config{
		ChainID: e.Before.ChainID,
		Epoch:   e.ID(),
		Coin:    m.config.Coin,
		Rules:   e.Rules.Consensus,
		Tuning:  m.config.Tuning,
		Dir:     m.logDir(next),
		Network: m.config.Network,
		Logger:  m.config.Logger.With("epoch", e.Number),
	}
	for _, v := range e.Before.Committee.Validators {
		config.Committee = append(config.Committee, consensus.Validator{PubKey: v.PubKey.Bytes(), Power: v.VotingPower})
	}
	if m.config.Signer != nil {
		index, _ := e.Before.Committee.GetByAddressMut(m.config.Signer.GetAddress())
		e.self = int(index)
	}
	if e.self < 0 {
		return e, consensus.Relay(config)
	}
	if err := os.MkdirAll(config.Dir, 0o700); err != nil {
		return e, err
	}
	if err := errors.Join(store.SyncDir(m.config.Dir), store.SyncDir(filepath.Dir(m.config.Dir))); err != nil {
		return e, err
	}

	e.Maker = m.config.NewMaker(next, e.self)
	e.source = &source{Maker: e.Maker, signed: &m.signed}
	config.Key, config.Source = m.config.Signer.Key.PrivKey.Bytes(), e.source
	engine, err := consensus.Open(config)
	if err != nil {
		return e, err
	}
	if !engine.Status().Forgotten {
		if config.Forgotten, err = m.lostLog(next, engine.Recovered()); err != nil {
			return e, errors.Join(err, engine.Close())
		}
	}
	if config.Forgotten {
		if err := engine.Close(); err != nil {
			return e, err
		}
		if engine, err = consensus.Open(config); err != nil {
			return e, err
		}
	}
	e.Engine, e.Running, e.Orders = engine, true, !engine.Status().Forgotten
	return e, nil
}

// lostLog reports that the epoch's log holds less than it once did. A commit is on disk before its block
// is built or signed, so no crash makes it so.
func (m *Manager) lostLog(e *ledger.Epoch, log consensus.Recovered) (bool, error) {
	needed, err := m.config.History.Store.Commits(e.Before.EpochStart, m.config.History.Height()+1)
	if err != nil {
		return false, err
	}
	signed, err := m.signedIn(e)
	if err != nil {
		return false, err
	}
	empty := !log.Signed && log.Commits == 0
	lost := log.Commits < needed || (empty && signed)
	if lost {
		m.config.Logger.Warn("this validator has taken part in this epoch, but its DAG log is missing or older: to avoid signing twice, "+
			"it signs only precommits until the next epoch (to start a chain anew, reset priv_validator_state.json too)",
			"epoch", e.Number, "signed_height", m.config.SignedBefore, "commits", log.Commits, "commits_in_blocks", needed)
	}
	return lost, nil
}

// noteUndone names the height and the epoch of the first block that the last rollback removed, which is
// the only one of them that can have been signed.
const noteUndone = "undone"

// NoteUndone comes before a rollback removes the blocks after a certified height.
func NoteUndone(db *store.Store, founding *rules.Set, certified int64) error {
	state, err := db.State(certified)
	if err == nil {
		state, err = db.State(state.EpochStart - 1)
	}
	if err != nil {
		return err
	}
	id := ledger.NewEpoch(state, founding, nil).ID()
	return db.SetNote(noteUndone, append(fmt.Appendf(nil, "%d ", certified+1), id[:]...))
}

// signedIn reports whether the signer had signed a block of the epoch when the chain was opened. An app
// that missed the epoch's start had its first height signed in another, which a rollback has noted.
func (m *Manager) signedIn(e *ledger.Epoch) (bool, error) {
	signed := m.config.SignedBefore
	if signed != e.Before.EpochStart {
		return signed > e.Before.EpochStart, nil
	}
	note, err := m.config.History.Store.Note(noteUndone)
	id, undone := bytes.CutPrefix(note, fmt.Appendf(nil, "%d ", signed))
	own := e.ID()
	return !undone || bytes.Equal(id, own[:]), err
}

// logDir has the id in its name, because after a rollback an epoch of the same number may be another.
func (m *Manager) logDir(e *ledger.Epoch) string {
	id := e.ID()
	return filepath.Join(m.config.Dir, fmt.Sprintf("%d-%x", e.Number, id[:8]))
}

// discardOutdatedLogs deletes the DAG logs if the data directory is older than the signing state. A
// block is on disk before it is signed, so but for a rollback, only a wipe or a restored backup makes it so.
func (m *Manager) discardOutdatedLogs() error {
	undone, err := m.config.History.Store.Undone()
	if err != nil || m.config.SignedBefore <= max(m.config.History.Saved.Load(), undone) {
		return err
	}
	return m.discardLogs("")
}

// discardLogs deletes every epoch's log but one.
func (m *Manager) discardLogs(keep string) error {
	root := m.config.Dir
	entries, err := os.ReadDir(root)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		dir := filepath.Join(root, entry.Name())
		if dir == keep {
			continue
		}
		// Half a log under its own name would pass for a damaged one, if a rollback led back to it.
		if discarded := strings.TrimSuffix(dir, ".discarded") + ".discarded"; dir != discarded {
			err = errors.Join(err, os.RemoveAll(discarded), os.Rename(dir, discarded), store.SyncDir(root))
			dir = discarded
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}
	return errors.Join(err, store.SyncDir(root))
}
