package rpc

import (
	"context"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// Network is what the API tells of other nodes.
type Network interface {
	Peers() *lifefinv1.Peers
	// Names returns the validators' names that are known, by the upper-case hex of their address.
	Names() map[string]string
}

func (s *service) GetPeers(context.Context, *lifefinv1.GetPeersRequest) (*lifefinv1.Peers, error) {
	if s.network == nil {
		return &lifefinv1.Peers{}, nil
	}
	peers := s.network.Peers()
	for _, p := range peers.GetConnected() {
		p.Moniker = text(p.GetMoniker())
	}
	for _, p := range peers.GetMissing() {
		p.Address, p.Error = text(p.GetAddress()), text(shorten(p.GetError(), maxMessageBytes))
	}
	return peers, nil
}
