package p2p

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func validatorKeyOf(node int) ed25519.PrivateKey { return testConfig(byte(100 + node)).Key }

// startValidators gives the graph's validators their keys, and names them to every node.
func startValidators(t *testing.T, g graph, changes ...func(int, *Config)) *testNet {
	n := startNet(t, g, append(changes, func(node int, cfg *Config) {
		if node < g.validators {
			cfg.Validator = validatorKeyOf(node)
		}
	})...)
	var keys []ed25519.PublicKey
	for v := range g.validators {
		keys = append(keys, validatorKeyOf(v).Public().(ed25519.PublicKey))
	}
	for i, h := range n.hosts {
		h.SetValidators(keys)
		h.awaitGossip(t, len(g.neighbours[i]))
	}
	return n
}

// lastPublished returns a node's last packet as its neighbours get it.
func (n *testNet) lastPublished(node int) published {
	own := n.at(node).gossip.own
	own.mu.Lock()
	defer own.mu.Unlock()
	return own.packets.Values()[own.packets.Len()-1].published
}

// signs reports whether a node has heard that its packets need relays.
func (n *testNet) signs(node int) bool {
	return slices.ContainsFunc(n.hosts[node].greeted(), func(s *session) bool { return s.links[0].leadsFurther.Load() })
}

func (n *testNet) awaitSigning(node int) {
	eventually(n, "a peer that leads further", func() bool { return n.signs(node) })
}

// The liar hands the sentry an author's packets amid a flood, which all claim the same. The honest way is held up
// until then, and so is the victim, whose queue therefore overflows.
func TestALiarWhoIsFirstCannotSilenceAPublisher(t *testing.T) {
	const author, victim, liar, honest, sentry, inner = 0, 1, 2, 3, 4, 5
	const count, flood = 20, 2000
	for name, test := range map[string]struct {
		// path is what the liar claims, and pruned that the sentry has pruned the honest way.
		path           []int
		marked, pruned bool
		// signer is whose signature the liar's copies bear, if anybody's.
		signer []int
	}{
		"in a pruned publisher's name":    {path: []int{victim}},
		"after the honest way is pruned":  {path: []int{author}, pruned: true},
		"as a stranger's":                 {path: []int{author}, marked: true, pruned: true, signer: []int{author}},
		"by a loop":                       {path: []int{sentry, author}, signer: []int{author}},
		"with another origin's signature": {path: []int{victim}, signer: []int{author}},
		"signed by the liar":              {path: []int{liar}, signer: []int{liar}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGraph(3, 3).join(author, honest, sentry, inner, victim).join(author, liar, sentry)
			n := startValidators(t, g, func(_ int, cfg *Config) { cfg.Channels[0].QueueBytes = 256 << 10 })
			n.awaitSigning(author)
			if test.pruned {
				n.link(honest, sentry).applyControl(nil, [][]byte{[]byte(n.hosts[author].id)}, time.Now())
			}
			held := make(chan struct{})
			release := sync.OnceFunc(func() { close(held) })
			t.Cleanup(release)
			n.at(honest).Handle(func(consensus.Peer, consensus.Packet) error { <-held; return nil })
			n.at(victim).Handle(func(from consensus.Peer, p consensus.Packet) error { <-held; return n.got[victim].handle(from, p) })
			n.at(liar).Handle(func(from consensus.Peer, p consensus.Packet) error {
				return errors.Join(errDropped, n.got[liar].handle(from, p))
			})
			atSentry := record(n.at(sentry))

			var lies []published
			for i := range count {
				n.at(author).Publish(numbered(i, 100))
				n.await(liar, i)
				lies = append(lies, n.lastPublished(author))
			}
			var noise []published
			for i := range 2 * flood {
				forged := *lies[0].signature
				binary.BigEndian.PutUint64(forged[nodeIDBytes:], forged.sequence()+uint64(count+i))
				noise = append(noise, published{numbered(junk+i, 100), provenance{signature: &forged}})
			}
			for batch := range slices.Chunk(slices.Concat(noise[:flood], lies, noise[flood:]), 200) {
				for _, p := range batch {
					for _, node := range test.path {
						p.behind = append(p.behind, n.hosts[node].id)
					}
					if p.marked = test.marked; test.signer == nil {
						p.signature = nil
					} else if test.signer[0] == liar {
						p.signature = n.at(liar).gossip.sign(identify(&p.Packet))
					}
					n.link(liar, sentry).forward(nil, p)
				}
				eventually(t, "the liar's packets", func() bool { return atSentry.from(number(batch[len(batch)-1].Packet)) != "" })
			}
			release()
			for i := range count {
				n.await(victim, i)
			}
		})
	}
}

func TestValidatorsSignOnlyWhatRelaysMustCarry(t *testing.T) {
	linked := startValidators(t, complete(4))
	linked.hosts[0].awaitPrunes(t, 2)
	// They may have signed while the links were coming up.
	eventually(t, "no need for relays", func() bool { return !linked.signs(0) })
	linked.round()
	require.Nil(t, linked.lastPublished(0).signature)

	apart := startValidators(t, chain(3))
	apart.awaitSigning(1)
	apart.round()
	require.NotNil(t, apart.lastPublished(1).signature)
}

func TestASignatureCountsOnceAndOnlyWhereItWasMeant(t *testing.T) {
	n := startValidators(t, chain(2))
	author, in := n.at(0).gossip, n.link(2, 1)
	signed := func(i int) published {
		p := published{numbered(i, 0), provenance{behind: path{n.hosts[1].id, n.hosts[0].id}}}
		p.signature = author.sign(identify(&p.Packet))
		return p
	}
	verdict := func(p published) [2]bool {
		counts, repeat := in.verify(p, identify(&p.Packet))
		return [2]bool{counts, repeat}
	}
	fresh, repeat, void := [2]bool{true, false}, [2]bool{true, true}, [2]bool{}
	old, late, first := signed(0), signed(1), signed(2)
	require.Equal(t, void, verdict(published{numbered(3, 0), first.provenance}), "another packet")
	require.Equal(t, void, verdict(published{first.Packet, provenance{behind: first.behind[:1], signature: first.signature}}), "another origin")
	require.Equal(t, fresh, verdict(first))
	require.Equal(t, repeat, verdict(first))
	author.sequence += replayWindow - 3
	require.Equal(t, fresh, verdict(signed(4)))
	require.Equal(t, fresh, verdict(late))
	require.Equal(t, void, verdict(old), "behind the window")
	n.hosts[2].SetValidators([]ed25519.PublicKey{validatorKeyOf(0).Public().(ed25519.PublicKey)})
	require.Equal(t, repeat, verdict(late), "a new committee")
	next := signed(5)
	author.domain[0]++
	require.Equal(t, void, verdict(signed(6)), "another chain or channel")
	n.hosts[2].SetValidators(nil)
	require.Equal(t, void, verdict(next), "no validator")
}

func TestAPacketIsAnnouncedThoughItsBringerHasHungUp(t *testing.T) {
	n := startNet(t, newGraph(3, 1).join(0, 3, 1).join(3, 2))
	n.hosts[3].awaitGossip(t, 3)
	n.round()
	gone := n.link(3, 0)
	require.NoError(t, n.hosts[0].stop())
	<-gone.session.ended
	// Validator 1 is sent nothing in its own name unless it asks.
	gone.bring(100, false, n.hosts[1].id)
	n.await(1, 100)
}

func TestAnOlderPeerCanAskForASignedPacket(t *testing.T) {
	n := startValidators(t, chain(3), func(node int, cfg *Config) {
		if node == 1 {
			cfg.wire = 1
		}
	})
	n.awaitSigning(0)
	n.round()
	require.NotNil(t, n.lastPublished(0).signature)
}
