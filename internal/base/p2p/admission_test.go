package p2p

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func TestAValidatorFindsRoomAndTakesOnePlace(t *testing.T) {
	key := testConfig(100).Key
	cfg := testConfig(1)
	cfg.MaxInbound = 1
	a := start(t, cfg)
	stranger := start(t, testConfig(2, a.Address()))
	a.awaitPeers(t, 1)
	vouched := func(seed byte) testHost {
		cfg := testConfig(seed, a.Address())
		cfg.Validator = key
		return start(t, cfg)
	}
	first := vouched(3)
	first.awaitLog(t, "places for others are taken")
	a.SetValidators([]ed25519.PublicKey{key.Public().(ed25519.PublicKey)})
	a.awaitPeers(t, 2)
	require.True(t, a.channels[0].Trusts(first.id))
	require.False(t, a.channels[0].Trusts(stranger.id))

	second := vouched(4)
	first.awaitLog(t, "peer disconnected")
	require.NoError(t, first.stop())
	eventually(t, "the second node", func() bool { return a.channels[0].Trusts(second.id) })
	a.SetValidators(nil)
	a.awaitPeers(t, 1)
	require.Equal(t, []consensus.Peer{stranger.id}, a.Channel("a").Peers())
}

func TestAValidatorsPlaceGoesBackToItsOtherNode(t *testing.T) {
	key, a := testConfig(100).Key, start(t, testConfig(1))
	a.SetValidators([]ed25519.PublicKey{key.Public().(ed25519.PublicKey)})
	var nodes []testHost
	for i := range 2 {
		cfg := testConfig(byte(2+i), a.Address())
		cfg.Validator = key
		nodes = append(nodes, start(t, cfg))
		a.awaitPeers(t, i+1)
	}
	require.False(t, a.channels[0].Trusts(nodes[0].id))
	require.NoError(t, nodes[1].stop())
	eventually(t, "trust in the first node", func() bool { return a.channels[0].Trusts(nodes[0].id) })
}

func TestAProofHoldsBetweenTwoNodesOnly(t *testing.T) {
	key := testConfig(100).Key
	m := hello{Validator: key.Public().(ed25519.PublicKey), Proof: ed25519.Sign(key, proofText("a", "b"))}
	require.NotNil(t, m.validator("a", "b"))
	require.Nil(t, m.validator("c", "b"))
	require.Nil(t, m.validator("a", "c"))
}

func TestIdleConnectionsKeepNobodyOut(t *testing.T) {
	a := start(t, testConfig(1))
	for range maxPending / 2 {
		conn, err := net.Dial("tcp", a.Address().HostPort)
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
	}
	start(t, testConfig(2, a.Address())).awaitPeers(t, 1)
	a.pendingOthers.mu.Lock()
	defer a.pendingOthers.mu.Unlock()
	require.LessOrEqual(t, len(a.pendingOthers.waiting), maxPending/4)
}

func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}) }

func TestPendingConnectionLimits(t *testing.T) {
	l, now := newPendingPool(4), time.Unix(1000, 0)
	enter := func(from int) (*pendingConn, error) {
		return l.enter(pendingConn{netip.AddrPortFrom(address(from), 1), io.NopCloser(nil)}, now)
	}
	entered := 0
	for range acceptRate {
		if _, err := enter(0); err == nil {
			entered++
		}
	}
	require.Equal(t, acceptRate/4+1, entered)
	require.Len(t, l.waiting, maxPending/4)
	for i := 1; i <= maxPending*3/4+10; i++ {
		out, err := enter(i)
		require.NoError(t, err)
		if require.Equal(t, i > maxPending*3/4, out != nil); out != nil {
			require.Equal(t, address(0), out.from.Addr())
		}
	}
	for i := range 2 * maxAddresses {
		_, _ = enter(i)
	}
	_, err := enter(1 << 15)
	require.ErrorContains(t, err, "new connections a second")
	require.Len(t, l.waiting, maxPending)
	require.Equal(t, maxAddresses, l.rates.Len())
	require.Equal(t, subnetOf(netip.MustParseAddr("2001:db8::1")), subnetOf(netip.MustParseAddr("2001:db8::2")))
}

func TestBansEndAndAreBounded(t *testing.T) {
	r, now, from := newBanList(), time.Unix(1000, 0), subnetOf(address(0))
	for i := range maxOffences {
		require.NoError(t, r.check("new", from, now))
		r.ban(consensus.Peer(fmt.Sprint(i)), from, now)
	}
	require.ErrorContains(t, r.check("new", from, now), "address is banned")
	require.ErrorContains(t, r.check("0", subnetOf(address(1)), now), "node is banned")
	require.NoError(t, r.check("0", from, now.Add(banFor)))
	for i := range 2 * maxBans {
		r.ban(consensus.Peer(fmt.Sprint(i)), subnetOf(address(i)), now)
	}
	require.Equal(t, []int{maxBans, maxBans}, []int{r.banned.Len(), r.offences.Len()})
}

func TestOnePublicAddressGetsFewPlaces(t *testing.T) {
	h := &sessionTable{maxStrangers: 40, sessions: map[consensus.Peer]*session{}}
	from := func(i int) *session {
		return &session{subnet: subnetOf(address(i)), ctx: t.Context(), greeted: make(chan struct{})}
	}
	for i := range maxPerAddress {
		s := from(0)
		require.NoError(t, h.checkRoom(s))
		h.sessions[consensus.Peer(fmt.Sprint(i))] = s
		close(s.greeted)
	}
	require.ErrorContains(t, h.checkRoom(from(0)), "for the node's address")
	require.NoError(t, h.checkRoom(from(1)))
}

func TestANameThatMovesIsFollowed(t *testing.T) {
	a := start(t, testConfig(1))
	_, port, err := net.SplitHostPort(a.Address().HostPort)
	require.NoError(t, err)
	moved := testConfig(1)
	moved.Listen = net.JoinHostPort("127.0.0.2", port)
	probe, err := net.Listen("tcp", moved.Listen)
	if err != nil {
		t.Skip("this system has only one loopback address:", err)
	}
	require.NoError(t, probe.Close())

	var at atomic.Pointer[netip.Addr]
	at.Store(new(netip.MustParseAddr("127.0.0.1")))
	cfg := testConfig(2, Address{ID: a.id, HostPort: "node0.test:" + port})
	cfg.Resolve = func(_ context.Context, name string) ([]netip.Addr, error) {
		if name != "node0.test" {
			return nil, fmt.Errorf("no such host as %s", name)
		}
		return []netip.Addr{*at.Load()}, nil
	}
	b := start(t, cfg)
	b.awaitPeers(t, 1)
	require.NoError(t, a.stop())
	b.awaitPeers(t, 0)
	start(t, moved)
	at.Store(new(netip.MustParseAddr("127.0.0.2")))
	b.awaitPeers(t, 1)
	require.Equal(t, moved.Listen, b.Peers()[0].Address.HostPort)
}

func TestASilentPeerIsUnlistedBeforeItsConnectionEnds(t *testing.T) {
	a := start(t, testConfig(1))
	var w wire
	b := start(t, testConfig(2, w.to(t, a.Address())))
	b.awaitGossip(t, 1)
	channel := b.Channel("a")
	require.True(t, slices.Contains(channel.Peers(), a.id))
	require.Zero(t, testing.AllocsPerRun(1000, func() { channel.Peers() }))
	w.halfOpen.Store(true)
	b.awaitPeers(t, 0)
	require.NotContains(t, b.logs.String(), "disconnected")
}
