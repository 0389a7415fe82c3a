package p2p

import (
	"crypto/ed25519"
	"maps"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func TestNodeIDIsCometBFTs(t *testing.T) {
	key := testConfig(1).Key
	require.EqualValues(t, cmtp2p.PubKeyToID(cmted25519.PrivKey(key).PubKey()), NodeID(key.Public().(ed25519.PublicKey)))
}

func TestParseAddress(t *testing.T) {
	id := strings.Repeat("ab", 20)
	for text, want := range map[string]string{
		id + "@node0:26656":                 "/dns/node0/tcp/26656",
		"tcp://" + id + "@127.0.0.1:1":      "/ip4/127.0.0.1/tcp/1",
		strings.ToUpper(id) + "@0.0.0.0:80": "/ip4/127.0.0.1/tcp/80",
		id + "@[::1]:80":                    "/ip6/::1/tcp/80",
	} {
		a, err := ParseAddress(text)
		require.NoError(t, err)
		require.EqualValues(t, id, a.ID)
		addr, err := a.multiaddr()
		require.NoError(t, err)
		require.Equal(t, want, addr.String())
	}
	for text, want := range map[string]string{
		"node0:26656":       "is not id@host:port",
		"abc@node0:1":       "40 hexadecimal digits",
		id + "@node0":       "host:port",
		id + "@:1":          "host:port",
		id + "@a/tcp/1:1":   "host:port",
		id + "@node0:0":     "from 1 to 65535",
		id + "@node0:65536": "from 1 to 65535",
	} {
		_, err := ParseAddress(text)
		require.ErrorContains(t, err, want, text)
	}
}

func TestTakenPort(t *testing.T) {
	cfg := testConfig(2)
	cfg.Listen = start(t, testConfig(1)).Address().HostPort
	_, err := Listen(cfg)
	require.ErrorIs(t, err, syscall.EADDRINUSE)
	require.ErrorAs(t, err, new(*net.OpError))
}

func TestDialsNamesAndSkipsItself(t *testing.T) {
	a := start(t, testConfig(1))
	byName := a.Address()
	byName.HostPort = strings.Replace(byName.HostPort, "127.0.0.1", "localhost", 1)
	cfg := testConfig(2, byName)
	cfg.Peers = append(cfg.Peers, Address{ID: NodeID(cfg.Key.Public().(ed25519.PublicKey)), HostPort: a.Address().HostPort})
	b := start(t, cfg)
	b.awaitPeers(t, 1)
	require.Equal(t, []consensus.Peer{a.id}, b.Channel("a").Peers())
	require.Equal(t, []consensus.Peer{a.id}, slices.Collect(maps.Keys(b.persistent)))
}

func TestAnotherNodeAtThePeersAddress(t *testing.T) {
	a := start(t, testConfig(1))
	b := start(t, testConfig(2, Address{ID: consensus.Peer(strings.Repeat("0", 40)), HostPort: a.Address().HostPort}))
	b.awaitLog(t, "the node at that address has the id "+string(a.id))
	require.Empty(t, b.Channel("a").Peers())
}

func TestBothSidesNameTheTermThatDiffers(t *testing.T) {
	a := start(t, testConfig(1))
	cfg := testConfig(2, a.Address())
	cfg.Terms[1].Value = "sailfish"
	b := start(t, cfg)
	a.awaitLog(t, `protocol is \"mysticeti\" here and \"sailfish\" there`)
	b.awaitLog(t, `protocol is \"sailfish\" here and \"mysticeti\" there`)
	require.Empty(t, a.Channel("a").Peers())
	require.Empty(t, b.Channel("a").Peers())

	require.ErrorContains(t, compareTerms(cfg.Terms, cfg.Terms[:1]), "the peer does not know protocol")
	require.ErrorContains(t, compareTerms(cfg.Terms[:1], cfg.Terms), `this node does not know "protocol"`)
}

func TestNoPacketIsAcceptedWithoutAMatchingHello(t *testing.T) {
	a := start(t, testConfig(1))
	got := record(a.Channel("a"))
	cfg := testConfig(2)
	cfg.Terms[0].Value = "other"
	b := start(t, cfg)
	// b sends at once, as if the hello had matched, and says it only afterwards.
	conn, err := b.dialAs(a.Address(), a.libp2p.ID())
	require.NoError(t, err)
	s := b.sessionOfConn(conn)
	require.NoError(t, s.greet(hello{Nonce: "skipped"}))
	stream, err := s.openStream(b.channels[0].protocol("direct"))
	require.NoError(t, err)
	_, err = stream.Write(append(appendFrameHeader(nil, numbered(1, 0)), 0, 0, 0, 1))
	require.NoError(t, err)
	require.ErrorContains(t, b.sayHello(s), "chain_id")
	<-s.ended
	require.NoError(t, a.stop())
	require.Empty(t, got.all())
}

func TestStrangersAreBoundedButPersistentPeersAreNot(t *testing.T) {
	friend := testConfig(4)
	cfg := testConfig(1)
	cfg.MaxInbound = 1
	// The address is that of another node, so only the friend's own dial can connect the two.
	cfg.Peers = []Address{{ID: NodeID(friend.Key.Public().(ed25519.PublicKey)), HostPort: start(t, testConfig(9)).Address().HostPort}}
	a := start(t, cfg)
	first := start(t, testConfig(2, a.Address()))
	a.awaitPeers(t, 1)
	start(t, testConfig(3, a.Address())).awaitLog(t, "the peer refuses this node")
	a.awaitLog(t, "all 1 places for others are taken")
	friend.Peers = []Address{a.Address()}
	f := start(t, friend)
	a.awaitPeers(t, 2)
	require.ElementsMatch(t, []consensus.Peer{first.id, f.id}, a.Channel("a").Peers())
}

func TestARestartedPeerIsDialledAgain(t *testing.T) {
	a, b := pair(t)
	// More often than pubsub, by itself, would take a peer back.
	for i := range 6 {
		cfg := testConfig(1)
		cfg.Listen = a.Address().HostPort
		require.NoError(t, a.stop())
		b.awaitPeers(t, 0)
		a = start(t, cfg)
		got := record(a.Channel("a"))
		b.awaitPeers(t, 1)
		b.Channel("a").Publish(numbered(i, 10))
		eventually(t, "the packet", func() bool {
			for _, p := range got.all() {
				if number(p.Packet) == i {
					return true
				}
			}
			return false
		})
	}
}

func TestAPeerThatRebootedReplacesItsStaleSession(t *testing.T) {
	a := start(t, testConfig(1))
	var w wire
	b := start(t, testConfig(2, w.to(t, a.Address())))
	a.awaitGossip(t, 1)
	w.halfOpen.Store(true)
	require.NoError(t, b.stop())

	b = start(t, testConfig(2, a.Address()))
	got := record(b.Channel("a"))
	a.awaitLog(t, "the peer has started over")
	a.awaitGossip(t, 1)
	a.Channel("a").Publish(numbered(7, 10))
	require.Equal(t, 7, number(got.await(t, 1)[0].Packet))
}

func TestBothSidesDialAtOnce(t *testing.T) {
	a, b := start(t, testConfig(1)), start(t, testConfig(2))
	gotA, gotB := record(a.Channel("a")), record(b.Channel("a"))
	errs := make(chan error)
	for _, p := range [][2]testHost{{a, b}, {b, a}} {
		go func() {
			_, err := p[0].dial(p[1].Address(), new(peer.ID))
			errs <- err
		}()
	}
	require.NoError(t, <-errs)
	require.NoError(t, <-errs)
	a.Channel("a").Publish(numbered(1, 10))
	b.Channel("a").Publish(numbered(2, 10))
	require.Equal(t, 2, number(gotA.await(t, 1)[0].Packet))
	require.Equal(t, 1, number(gotB.await(t, 1)[0].Packet))
}
