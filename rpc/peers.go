package rpc

import (
	"context"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) GetPeers(context.Context, *lifefinv1.GetPeersRequest) (*lifefinv1.Peers, error) {
	if s.peers == nil {
		return &lifefinv1.Peers{}, nil
	}
	peers := s.peers()
	for _, p := range peers.GetConnected() {
		p.Moniker = text(p.GetMoniker())
	}
	for _, p := range peers.GetMissing() {
		p.Address, p.Error = text(p.GetAddress()), text(shorten(p.GetError(), maxMessageBytes))
	}
	return peers, nil
}
