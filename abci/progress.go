package abci

import (
	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/app"
)

// SyncKind is a way of catching up.
type SyncKind string

// The kinds of sync.
const (
	BlockSync    SyncKind = "block sync" // fetching blocks from peers
	SnapshotSync SyncKind = "state sync" // restoring the app from a peer's snapshot
	Replay       SyncKind = "replay"     // giving the app the stored blocks that it lacks
)

// Progress is how far a node has come in catching up. It is zero if no sync or replay is under way.
type Progress struct {
	Kind SyncKind
	// Height is where the app is, and Target where it is heading. In a state sync, Height is 0, and so is
	// Target until the app has taken a snapshot on.
	Height, Target int64
	// Chunks is the size of a state sync's snapshot, of which the app has taken ChunksDone.
	ChunksDone, Chunks uint32
}

func (c *Chain) setProgress(p Progress) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.progress = p
}

// restoringApp notes a state sync's progress from the app's answers.
type restoringApp struct {
	*app.Client
	chain *Chain
}

func (a restoringApp) OfferSnapshot(req *abcitypes.RequestOfferSnapshot) (*abcitypes.ResponseOfferSnapshot, error) {
	res, err := a.Client.OfferSnapshot(req)
	progress := Progress{Kind: SnapshotSync}
	if res.GetResult() == abcitypes.ResponseOfferSnapshot_ACCEPT {
		progress.Target, progress.Chunks = int64(req.Snapshot.Height), req.Snapshot.Chunks
	}
	a.chain.setProgress(progress)
	return res, err
}

func (a restoringApp) ApplySnapshotChunk(req *abcitypes.RequestApplySnapshotChunk) (*abcitypes.ResponseApplySnapshotChunk, error) {
	res, err := a.Client.ApplySnapshotChunk(req)
	if res.GetResult() == abcitypes.ResponseApplySnapshotChunk_ACCEPT {
		a.chain.mu.Lock()
		a.chain.progress.ChunksDone = req.Index + 1 // the lowest that it lacks always goes next
		a.chain.mu.Unlock()
	}
	return res, err
}
