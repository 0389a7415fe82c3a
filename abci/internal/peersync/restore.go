package peersync

import (
	"context"
	"errors"
	"fmt"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/abci/internal/statesync"
	"github.com/lifefin/lifefin/internal/base/stall"
)

// StateSync restores the app in a handshake, and returns the state that it is then at. It returns nil if the node
// is not to start from a snapshot.
func (s *Service) StateSync(ctx context.Context, info *abcitypes.ResponseInfo) (*ledger.State, error) {
	h, client := s.config.History, s.config.Session.Client()
	if !s.config.StateSync || h.Saved.Load() >= h.InitialHeight {
		return nil, nil
	}
	s.config.Logger.Info("starting state sync", "trust_height", s.config.Trust.Height, "app_height", info.LastBlockHeight)
	s.config.Session.SetProgress(stall.Sync{Kind: stall.StateSync})
	// Waiting for peers must not hide that the app has gone.
	connected, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-client.Done():
			cancel()
		case <-connected.Done():
		}
	}()
	state, err := statesync.Run(connected, statesync.Config{
		Chain:     s.chain,
		Trust:     s.config.Trust,
		Discovery: s.config.Discovery,
		App:       restoringApp{client, s.config.Session},
		Store:     h.Store,
		Exchange:  s.Exchange,
		Logger:    s.config.Logger,
	}, info)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return nil, client.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("state sync: %w", err)
	}
	return state, nil
}

// restoringApp notes a state sync's progress from the app's answers.
type restoringApp struct {
	*app.Client
	session *session.Session
}

func (a restoringApp) OfferSnapshot(req *abcitypes.RequestOfferSnapshot) (*abcitypes.ResponseOfferSnapshot, error) {
	res, err := a.Client.OfferSnapshot(req)
	progress := stall.Sync{Kind: stall.StateSync}
	if res.GetResult() == abcitypes.ResponseOfferSnapshot_ACCEPT {
		progress.Target, progress.Chunks = int64(req.Snapshot.Height), int64(req.Snapshot.Chunks)
	}
	a.session.SetProgress(progress)
	return res, err
}

func (a restoringApp) ApplySnapshotChunk(req *abcitypes.RequestApplySnapshotChunk) (*abcitypes.ResponseApplySnapshotChunk, error) {
	res, err := a.Client.ApplySnapshotChunk(req)
	if res.GetResult() == abcitypes.ResponseApplySnapshotChunk_ACCEPT {
		progress := a.session.Status().Progress
		progress.ChunksDone = int64(req.Index) + 1 // the lowest that it lacks always goes next
		a.session.SetProgress(progress)
	}
	return res, err
}
