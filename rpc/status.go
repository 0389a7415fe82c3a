package rpc

import (
	"context"

	healthv1 "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/version"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) GetStatus(context.Context, *lifefinv1.GetStatusRequest) (*lifefinv1.NodeStatus, error) {
	status := s.chain.Status()
	out := &lifefinv1.NodeStatus{
		ChainId:          text(status.ChainID),
		NodeId:           text(s.NodeID),
		Moniker:          text(s.Moniker),
		Protocol:         string(s.chain.ConsensusStatus().Protocol),
		Height:           status.Height,
		BlockHash:        upperHex(status.BlockHash),
		BlockTime:        timestamp(status.BlockTime),
		AppHash:          upperHex(status.AppHash),
		CertifiedHeight:  status.CertifiedHeight,
		InitialHeight:    status.InitialHeight,
		EarliestHeight:   status.EarliestHeight,
		Epoch:            status.Epoch,
		EpochStartHeight: status.EpochStart,
		Address:          upperHex(status.Address),
		Validator:        status.Validator,
		CatchingUp:       status.CatchingUp,
		PoolTxs:          uint32(status.PoolTxs),
		PoolBytes:        status.PoolBytes,

		Version:           text(version.String()),
		Sync:              string(status.Sync.Kind),
		SyncHeight:        status.Sync.Height,
		TargetHeight:      status.Sync.Target,
		CommittedTxs:      status.CommittedTxs,
		LatencyCount:      status.LatencyCount,
		LatencySecondsSum: status.LatencySeconds,
		Rules:             convertRules(s.chain.Rules()),
	}
	if status.AppError != nil {
		out.AppError = text(status.AppError.Error())
	}
	if err := s.chain.Ready(); err != nil {
		out.NotReadyReason = text(err.Error())
	} else {
		out.Ready = true
	}
	return out, nil
}

func convertRules(report rules.Report) *lifefinv1.Rules {
	out := &lifefinv1.Rules{
		Version: uint32(report.Version), KnownVersion: uint32(rules.Latest), SinceHeight: report.From,
		Settings: map[string]string{}, TotalPower: report.TotalPower,
	}
	for _, e := range report.Settings {
		out.Settings[e.Key] = text(e.Value)
	}
	for _, p := range report.Proposals {
		out.Proposals = append(out.Proposals, &lifefinv1.RulesProposal{
			Key: text(p.Key), Value: text(p.Value), InForce: text(p.InForce), Wanted: p.Wanted, Power: p.Power,
		})
	}
	return out
}

func (s *service) GetReady(context.Context, *lifefinv1.GetReadyRequest) (*lifefinv1.Readiness, error) {
	if err := s.chain.Ready(); err != nil {
		return nil, notReady.errorf("%v", err)
	}
	return &lifefinv1.Readiness{Ready: true}, nil
}

// health is readiness as gRPC's standard service, which probes use. It has no place for the reason.
type health struct {
	healthv1.UnimplementedHealthServer
	chain chain
}

func (h health) Check(_ context.Context, request *healthv1.HealthCheckRequest) (*healthv1.HealthCheckResponse, error) {
	if name := request.GetService(); name != "" && name != lifefinv1.NodeService_ServiceDesc.ServiceName {
		return nil, notFound.errorf("there is no service %q", shorten(name, 80))
	}
	status := healthv1.HealthCheckResponse_SERVING
	if h.chain.Ready() != nil {
		status = healthv1.HealthCheckResponse_NOT_SERVING
	}
	return &healthv1.HealthCheckResponse{Status: status}, nil
}

func (s *service) GetValidators(_ context.Context, request *lifefinv1.GetValidatorsRequest) (*lifefinv1.ValidatorSet, error) {
	height := request.GetHeight()
	if err := checkHeight(height); err != nil {
		return nil, err
	}
	if height == 0 {
		// The height is fixed first, so that the answer names the one that its set belongs to.
		status := s.chain.Status()
		height = max(status.Height, status.InitialHeight)
	}
	set, err := s.chain.Validators(height)
	if err != nil {
		return nil, classify(err)
	}
	out := &lifefinv1.ValidatorSet{Height: height}
	for _, v := range set.Validators {
		out.TotalPower += v.VotingPower
		out.Validators = append(out.Validators, &lifefinv1.Validator{
			Address:    upperHex(v.Address),
			PubKeyType: v.PubKey.Type(),
			PubKey:     v.PubKey.Bytes(),
			Power:      v.VotingPower,
		})
	}
	return out, nil
}

func (s *service) GetPeers(context.Context, *lifefinv1.GetPeersRequest) (*lifefinv1.Peers, error) {
	if s.Peers == nil {
		return &lifefinv1.Peers{}, nil
	}
	peers := s.Peers()
	for _, p := range peers.GetConnected() {
		p.Moniker = text(p.GetMoniker())
	}
	for _, p := range peers.GetMissing() {
		p.Address, p.Error = text(p.GetAddress()), text(shorten(p.GetError(), maxMessageBytes))
	}
	return peers, nil
}
