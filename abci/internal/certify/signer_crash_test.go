package certify

import (
	"bytes"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

func TestAReplayedPrecommitIsOnDisk(t *testing.T) {
	dir := t.TempDir()
	keyPath, statePath := filepath.Join(t.TempDir(), "key"), filepath.Join(dir, "state")
	signer := privval.NewFilePV(key(1), keyPath, statePath)
	signer.Save()
	disk := faultfs.Mount(t, dir)
	vote := func(height int64, block byte) *cmtproto.Vote {
		hash := bytes.Repeat([]byte{block}, 32)
		return &cmtproto.Vote{Type: cmtproto.PrecommitType, Height: height, Timestamp: time.Now(),
			BlockID: cmtproto.BlockID{Hash: hash, PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: hash}}}
	}
	require.NoError(t, signVote(signer, statePath, "c", vote(1, 1)))
	// The process is killed between the write and its sync.
	disk.Inject(func(_ int, op faultfs.Op, _ string) error {
		if op == faultfs.Sync {
			return faultfs.ErrPowerCut
		}
		return nil
	})
	require.Error(t, signVote(signer, statePath, "c", vote(2, 1)))
	require.NoError(t, disk.Restart(faultfs.KeepAll, 0))
	sent := vote(2, 1)
	require.NoError(t, signVote(privval.LoadFilePV(keyPath, statePath), statePath, "c", sent))
	require.NotEmpty(t, sent.Signature)
	disk.Crash()
	require.NoError(t, disk.Restart(faultfs.LoseAll, 0))
	require.Error(t, signVote(privval.LoadFilePV(keyPath, statePath), statePath, "c", vote(2, 2)), "signed a second block at height 2")
}
