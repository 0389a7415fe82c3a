package doctor

import (
	"context"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/node"
)

// parallelProbes stays under what a node allows from one address.
const parallelProbes = 16

const mendNoPeers = "List other nodes in p2p.persistent_peers, as id@host:port. `lifefin show-node-id` prints a node's id."

// peerState is a persistent peer, and why it cannot be joined, or "" if it can.
type peerState struct{ address, failure string }

// probePeers greets each persistent peer of a stopped node.
func (e *checker) probePeers(ctx context.Context) {
	peers := slices.DeleteFunc(slices.Clone(e.cfg.Peers), func(a p2p.Address) bool { return a.ID == e.id })
	if e.genesis == nil || e.coin == nil {
		return
	}
	if len(peers) == 0 {
		var ours, total int64
		for _, v := range e.genesis.Validators {
			if total += v.Power; e.isOurs(v) {
				ours += v.Power
			}
		}
		if isQuorum(ours, total) {
			e.ok("peers", "none is listed, and by the genesis this validator is a quorum alone")
		} else {
			e.warn("peers", mendNoPeers, "none is listed, so the node depends on others to dial it")
		}
		return
	}
	host, err := node.HostConfig(e.cfg, e.genesis, *e.coin, e.record())
	if e.Offline || err != nil { // the keys' check names any error
		return
	}
	states := make([]peerState, len(peers))
	var probes errgroup.Group
	probes.SetLimit(parallelProbes)
	for i, a := range peers {
		probes.Go(func() error {
			ctx, cancel := context.WithTimeoutCause(ctx, e.Timeout, errors.New("no answer in "+e.Timeout.String()))
			defer cancel()
			states[i].address = a.String()
			if err := p2p.Probe(ctx, host, a); err != nil {
				states[i].failure = err.Error()
			}
			return nil
		})
	}
	_ = probes.Wait() // none fails
	if reached := e.judgePeers(states); reached == 0 {
		e.fault("peers", "Mend the peers above, or list others in p2p.persistent_peers.", "none of the %d persistent peers can be joined", len(states))
	} else {
		e.ok("peers", "%d of %d persistent peers can be joined", reached, len(states))
	}
}

// judgePeers takes a peer that is merely down for a warning, as the chain is built to bear that, and one that
// can never be joined for a fault. It goes by the errors' words, which are all that a running node passes on.
func (e *checker) judgePeers(peers []peerState) (reached int) {
	for _, p := range peers {
		says := func(words ...string) bool {
			return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(p.failure, w) })
		}
		level, mend := Warning, "Start that node, or check its address, its p2p.laddr and the firewalls between."
		switch {
		case p.failure == "":
			reached++
			e.ok("peer", "%s answers, and agrees about the chain", p.address)
			continue
		case says("rules version"):
			level, mend = Fault, "Upgrade Lifefin on the node that runs the older release."
		case says("refuses this node") && !e.Running:
			reached++
			e.warn("peer", "Make sure that it lists this node in its p2p.persistent_peers, unless this is a validator.",
				"%s agrees about the chain, but takes no strangers, and doctor comes as one: %s", p.address, p.failure)
			continue
		case says("refuses this node"):
			mend = "Have that node list this one in its p2p.persistent_peers."
		case says("has the id"):
			level, mend = Fault, "Correct the id or the address in p2p.persistent_peers. `lifefin show-node-id` prints a node's id."
		case says("chain_id is", "genesis hash is"):
			level, mend = Fault, "Give both nodes the same genesis.json, or take this peer off the list."
		case says("coin.json is"):
			level, mend = Fault, "Give both nodes the same config/coin.json."
		case says(" here and "):
			level, mend = Fault, "Give that setting the chain's value, in the config/lifefin.toml of the node that is wrong."
		case says("another version"):
			level, mend = Fault, "Run the same release of Lifefin on both nodes."
		case says("lookup "):
			mend = "Correct the name in p2p.persistent_peers, or its DNS record."
		case says("security protocol"):
			mend = "Check that this is the p2p.laddr of a Lifefin node: CometBFT's nodes cannot be peers."
		}
		e.add(level, "peer", mend, "%s: %s", p.address, p.failure)
	}
	return reached
}

func isQuorum(power, total int64) bool { return 3*power > 2*total }
