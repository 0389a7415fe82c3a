package node

import (
	"crypto/ed25519"
	"path/filepath"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/rpc/jsonrpc"
)

// configureJSONRPC completes n.jsonrpc, once the host and the chain are open.
func (n *Node) configureJSONRPC(genesis *types.GenesisDoc, signer *privval.FilePV) (err error) {
	c, self := &n.jsonrpc, n.P2P()
	c.Chain, c.Genesis, c.Settings, c.Logger = n.chain, genesis, n.cfg.RPC.Settings, n.log
	c.IndexDir = filepath.Join(n.cfg.DataDir(), "lifefin", "events")
	c.Self, c.Peers = jsonrpc.Peer{ID: string(self.ID), Moniker: n.cfg.Moniker, Address: self.HostPort}, n.peers
	if c.TLS, err = n.cfg.LoadTLS(); err != nil {
		return err
	}
	if signer != nil {
		c.PubKey = signer.Key.PubKey
		return nil
	}
	// Clients cannot decode a status without a key, so the node key stands in, with no power.
	key, err := n.cfg.LoadNodeKey()
	if err == nil {
		c.PubKey = cmted25519.PubKey(key.Public().(ed25519.PublicKey))
	}
	return err
}

func (n *Node) peers() []jsonrpc.Peer {
	var peers []jsonrpc.Peer
	for _, p := range n.host.Peers() {
		peers = append(peers, jsonrpc.Peer{ID: string(p.Address.ID), Moniker: p.Moniker, Address: p.Address.HostPort, Outbound: p.Outbound, Since: p.Since})
	}
	return peers
}

// JSONRPC returns the host:port or the socket of the JSON-RPC server, or "" if it is off.
func (n *Node) JSONRPC() string { return address(n.jsonrpc.Listener) }
