package node

import (
	"maps"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// apiNetwork is what the API tells of other nodes.
type apiNetwork struct {
	host         *p2p.Host
	genesisNames map[string]string
}

func newAPINetwork(host *p2p.Host, genesis *types.GenesisDoc) apiNetwork {
	n := apiNetwork{host, map[string]string{}}
	for _, v := range genesis.Validators {
		if v.Name != "" {
			n.genesisNames[v.PubKey.Address().String()] = v.Name
		}
	}
	return n
}

func (n apiNetwork) peers() *lifefinv1.Peers {
	out, connected := &lifefinv1.Peers{}, n.host.Peers()
	for _, p := range connected {
		peer := &lifefinv1.Peer{
			Id: string(p.Address.ID), Moniker: p.Moniker, Address: p.Address.HostPort,
			Direction: "inbound", Since: timestamppb.New(p.Since), Persistent: p.Persistent,
		}
		if p.Outbound {
			peer.Direction = "outbound"
		}
		out.Connected = append(out.Connected, peer)
	}
	for _, p := range n.host.Missing(connected) {
		peer := &lifefinv1.MissingPeer{Id: string(p.Address.ID), Address: p.Address.HostPort}
		if p.Err != nil {
			peer.Error, peer.ErrorTime = p.Err.Error(), timestamppb.New(p.At)
		}
		out.Missing = append(out.Missing, peer)
	}
	return out
}

// names takes a moniker only from a peer that has proved to be the validator's.
func (n apiNetwork) names() map[string]string {
	names := map[string]string{}
	for _, p := range n.host.Peers() {
		if p.Validator != nil {
			names[ed25519.PubKey(p.Validator).Address().String()] = p.Moniker
		}
	}
	maps.Copy(names, n.genesisNames)
	return names
}
