package consensus

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
)

// maxStaged forces a sync when this much waits for one.
const maxStaged = 8 << 20

// work is one flush's, and the look that was taken after it, if any.
type work struct {
	core.Ready
	look *look
}

// write carries out the core's work in order: one fsync for all that is queued, then the sends.
func (e *Engine) write(ctx context.Context, readys <-chan work) error {
	var batch []work
	for {
		select {
		case <-ctx.Done():
			return nil
		case rd := <-readys:
			batch = append(batch, rd)
		}
		for range len(readys) {
			batch = append(batch, <-readys)
		}
		sync := false
		for _, rd := range batch {
			e.db.Stage(rd.Writes)
			sync = sync || rd.Sync
		}
		if sync || e.db.Staged() > maxStaged {
			if err := e.db.Sync(); err != nil {
				return fmt.Errorf("consensus: cannot write the DAG log in %s: %w", e.cfg.Dir, err)
			}
		}
		for _, rd := range batch {
			for _, s := range rd.Sends {
				e.send(s)
			}
			e.feed.add(rd.Commits)
			if rd.look != nil {
				close(rd.look.logged)
			}
		}
		clear(batch)
		batch = batch[:0]
	}
}

func (e *Engine) send(s outbox.Send) {
	var nonce uint64
	if s.Route == outbox.Regossip {
		nonce = uint64(time.Now().UnixNano())
	}
	network, packet := e.cfg.Network, Packet(e.verifier.Domain.Encode(s.Message, nonce))
	switch s.Route {
	case outbox.Gossip, outbox.Regossip:
		network.Publish(packet)
	case outbox.OnePeer:
		network.Send(Peer(s.To), packet)
	case outbox.AllPeers:
		for _, peer := range network.Peers() {
			network.Send(via(network, peer), packet)
		}
	case outbox.AnyPeer:
		if peers := inTurn(network, s.Turn); len(peers) > 0 {
			network.Send(via(network, peers[s.Turn/2%uint64(len(peers))]), packet)
		}
	}
}

// via lets the network name a validator behind a peer, or else one that is the only link to the others
// would get every request.
func via(network Network, peer Peer) Peer {
	if router, ok := network.(interface{ Via(Peer) Peer }); ok {
		return router.Via(peer)
	}
	return peer
}

// inTurn gives every other turn to the peers that the network trusts, if it tells, so that a crowd
// of strangers cannot slow a recovery.
func inTurn(network Network, turn uint64) []Peer {
	peers := slices.Sorted(slices.Values(network.Peers()))
	if judge, ok := network.(interface{ Trusts(Peer) bool }); ok && turn%2 == 0 && slices.ContainsFunc(peers, judge.Trusts) {
		return slices.DeleteFunc(peers, func(p Peer) bool { return !judge.Trusts(p) })
	}
	// Backwards, so that two turns running seldom fall on one peer.
	if turn%2 == 1 {
		slices.Reverse(peers)
	}
	return peers
}
