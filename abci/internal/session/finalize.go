package session

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/listener"
	"github.com/lifefin/lifefin/abci/internal/store"
)

const (
	noteBoot     = "boot"
	noteCommit   = "commit"
	noteListener = "listener"
	// bootRolledBack stands in the boot's note after a rollback.
	bootRolledBack = "rolled back"
)

// marks are what the node notes around each block, to tell later whether the app has restarted since.
type marks struct {
	read bool
	// boot names this boot of the machine, or is empty if the system cannot tell. Once it is noted, it cannot
	// vouch for the app again.
	boot      []byte
	bootNoted bool
	// listener is the app's socket, and finalizedAt the one that the last FinalizeBlock went to.
	listener, finalizedAt listener.ID
}

// NoteRollback tells the next run that the app has restarted, as one that has gone back a block surely has.
func NoteRollback(db *store.Store) error { return db.SetNote(noteBoot, []byte(bootRolledBack)) }

// readMarks looks, once, for signs that the app has restarted since the last run. A reboot restarts an app
// that runs on this machine.
func (s *Session) readMarks() error {
	if s.marks.read {
		return nil
	}
	before, err := s.config.History.Store.Note(noteBoot)
	if err != nil {
		return err
	}
	noted, err := s.config.History.Store.Note(noteListener)
	if err != nil {
		return err
	}
	boot, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // where there is none, no reboot is seen
	s.marks = marks{read: true, boot: boot, finalizedAt: listener.ID(noted)}
	rebooted := len(before) > 0 && len(boot) > 0 && !bytes.Equal(before, boot)
	s.clean = s.config.Local != nil || s.config.Restarted || (rebooted && !s.Outlasts()) || string(before) == bootRolledBack
	return nil
}

// noteBoot comes before the first FinalizeBlock, after which the app is no longer as the reboot left it.
func (s *Session) noteBoot() error {
	if s.marks.bootNoted {
		return nil
	}
	s.marks.bootNoted = true
	return s.config.History.Store.SetNote(noteBoot, s.marks.boot)
}

// noteListener comes before a FinalizeBlock too, and names the socket that it goes to.
func (s *Session) noteListener() error {
	if s.marks.finalizedAt == s.marks.listener {
		return nil
	}
	s.marks.finalizedAt = s.marks.listener
	return s.config.History.Store.SetNote(noteListener, []byte(s.marks.listener))
}

// Finalize has the app execute a block. last is the previous height's set.
func (s *Session) Finalize(block *ledger.Block, last *ledger.Set) (*abcitypes.ResponseFinalizeBlock, error) {
	request, err := block.FinalizeRequest(last)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(s.noteBoot(), s.noteListener()); err != nil {
		return nil, err
	}
	s.clean, s.lastCommit = false, request.DecidedLastCommit
	res, err := s.client.FinalizeBlock(request)
	if err != nil {
		return nil, fmt.Errorf("FinalizeBlock of height %d: %w", block.Height, err)
	}
	return res, nil
}

// Commit has the app commit a new block.
func (s *Session) Commit(height int64) error {
	err := s.sendCommit(height)
	if err == nil {
		s.redial = 0
	}
	return err
}

// sendCommit notes the Commit before sending it. Only a reboot can lose the note, so it names the boot.
func (s *Session) sendCommit(height int64) error {
	if err := s.config.History.Store.SetNote(noteCommit, s.commitNote(height)); err != nil {
		return err
	}
	res, err := s.client.Commit()
	s.retain.Store(res.GetRetainHeight())
	s.clean = err == nil
	return err
}

func (s *Session) commitNote(height int64) []byte {
	return fmt.Appendf(nil, "%d %s", height, s.marks.boot)
}

// sendOwedCommit sends the Commit of the height that the app reports, if it surely never went out. Some
// apps, the stock kvstore among them, report a height as soon as they have finalized it.
func (s *Session) sendOwedCommit(height int64) error {
	last, err := s.config.History.Store.Note(noteCommit)
	if err != nil || s.clean || len(s.marks.boot) == 0 || !bytes.Equal(last, s.commitNote(height-1)) {
		return err
	}
	return s.sendCommit(height)
}
