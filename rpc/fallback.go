package rpc

import (
	"cmp"
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) GetFallback(context.Context, *lifefinv1.GetFallbackRequest) (*lifefinv1.FallbackStatus, error) {
	return fallbackStatus(s.chain.ConsensusStatus()), nil
}

// StreamFallback samples the engine, which changes with every round: far too often to send each.
func (s *service) StreamFallback(_ *lifefinv1.StreamFallbackRequest, out grpc.ServerStreamingServer[lifefinv1.FallbackStatus]) error {
	if err := out.SendHeader(nil); err != nil {
		return err
	}
	ctx := out.Context()
	var sent *lifefinv1.FallbackStatus
	for {
		if now := fallbackStatus(s.chain.ConsensusStatus()); !proto.Equal(now, sent) {
			if err := out.Send(now); err != nil {
				return err
			}
			sent = now
		}
		if err := watch.Sleep(ctx, s.limits.fallbackInterval); err != nil {
			return explain(ctx, err)
		}
	}
}

func fallbackStatus(status abci.ConsensusStatus) *lifefinv1.FallbackStatus {
	engine := status.Engine
	out := &lifefinv1.FallbackStatus{
		Mode:           string(cmp.Or(engine.Mode, consensus.Optimistic)),
		View:           engine.View,
		Completed:      uint32(status.Completed),
		Round:          engine.Round,
		CommittedRound: engine.CommittedRound,
		Backlog:        &lifefinv1.DagSize{Bytes: engine.BacklogBytes, Rounds: engine.BacklogRounds},
		Budget:         &lifefinv1.DagSize{Bytes: engine.BudgetBytes, Rounds: engine.BudgetRounds},
		Acs: &lifefinv1.AcsProgress{
			Phase:          engine.Agreement.Phase,
			PostsDelivered: uint32(engine.Agreement.PoSTsDelivered),
			SetsDelivered:  uint32(engine.Agreement.SetsDelivered),
			Iteration:      engine.Agreement.Iteration,
			Round:          engine.Agreement.Round,
		},
		Coin:     engine.Coin,
		Protocol: string(status.Protocol),
		Epoch:    status.Epoch,
		Running:  status.Running,
	}
	for i, address := range status.Committee {
		v := &lifefinv1.DagValidator{Address: upperHex(address), Equivocated: slices.Contains(engine.Equivocators, i)}
		if i < len(engine.Rounds) {
			v.Round = engine.Rounds[i]
		}
		out.Validators = append(out.Validators, v)
		if slices.Contains(engine.Complained, i) {
			out.Complained = append(out.Complained, v.Address)
		}
		if slices.Contains(engine.PoSTs, i) {
			out.Posts = append(out.Posts, v.Address)
		}
	}
	for _, f := range status.Recent {
		out.Recent = append(out.Recent, &lifefinv1.FallbackRecord{
			Epoch:        f.Epoch,
			View:         f.View,
			Cause:        f.Cause,
			Started:      timestamp(f.Started),
			Duration:     durationpb.New(f.Duration),
			BytesFreed:   f.BytesFreed,
			Leader:       upperHex(f.LeaderAddress),
			PostsDecided: uint32(len(f.Members)),
		})
	}
	return out
}
