package certify

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/internal/base/vfs"
)

const (
	// sectorBytes is what a disk writes whole or not at all. The signing state fits in it.
	sectorBytes = 512
	// stepPrecommit is privval's number for that step.
	stepPrecommit = 3
)

var errSignerFailed = errors.New("cannot save the signing state")

// signVote leaves every height that was signed before to privval's own checks. For a new one it saves
// the same state in place, since privval's new file and rename cost as much as all a block's other syncs.
func signVote(signer *privval.FilePV, statePath, chainID string, vote *cmtproto.Vote) (err error) {
	defer func() {
		// That is how privval reports a failed write.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errSignerFailed, cause)
		}
	}()
	if statePath == "" || vote.Height <= signer.LastSignState.Height {
		if err := signer.SignVote(chainID, vote); err != nil || statePath == "" {
			return err
		}
		// The state may have been read from a killed process's unsynced write, and privval syncs no rename.
		return signerFailure(syncState(statePath))
	}
	state := signer.LastSignState
	state.Height, state.Round, state.Step, state.SignBytes = vote.Height, vote.Round, stepPrecommit, types.VoteSignBytes(chainID, vote)
	if state.Signature, err = signer.Key.PrivKey.Sign(state.SignBytes); err != nil {
		return err
	}
	if err := saveState(statePath, state); err != nil {
		return signerFailure(err)
	}
	signer.LastSignState, vote.Signature = state, state.Signature
	return nil
}

func signerFailure(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", errSignerFailed, err)
}

func syncState(path string) error {
	fsys := vfs.For(path)
	file, err := fsys.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close(), fsys.SyncDir(filepath.Dir(path)))
}

func saveState(path string, state privval.FilePVLastSignState) error {
	content, err := cmtjson.Marshal(state)
	if err != nil {
		return err
	}
	content = append(append(content, bytes.Repeat([]byte{' '}, max(0, sectorBytes-1-len(content)))...), '\n')
	fsys := vfs.For(path)
	if file, err := fsys.Open(path); err == nil {
		defer func() { _ = file.Close() }() // the sync has reported any failure
		if size, err := file.Size(); err == nil && size == sectorBytes && len(content) == sectorBytes {
			return errors.Join(file.WriteAt([][]byte{content}, 0), file.Sync())
		}
	}
	return vfs.WriteFile(fsys, path, content)
}
