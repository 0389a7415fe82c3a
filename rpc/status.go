package rpc

import (
	"context"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) GetStatus(context.Context, *lifefinv1.GetStatusRequest) (*lifefinv1.NodeStatus, error) {
	status := s.chain.Status()
	out := &lifefinv1.NodeStatus{
		ChainId:          text(status.ChainID),
		NodeId:           text(s.nodeID),
		Moniker:          text(s.moniker),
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
	}
	if status.AppError != nil {
		out.AppError = text(status.AppError.Error())
	}
	return out, nil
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
