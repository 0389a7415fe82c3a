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
	m := hello{Validator: key.Public().(ed25519.PublicKey), Proof: ed25519.Sign(key, vouching("a", "b"))}
	require.NotNil(t, m.validator("a", "b"))
	require.Nil(t, m.validator("c", "b"))
	require.Nil(t, m.validator("a", "c"))
}

func TestIdleConnectionsKeepNobodyOut(t *testing.T) {
	a := start(t, testConfig(1))
	for range lobbySize / 2 {
		conn, err := net.Dial("tcp", a.Address().HostPort)
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
	}
	start(t, testConfig(2, a.Address())).awaitPeers(t, 1)
	a.others.mu.Lock()
	defer a.others.mu.Unlock()
	require.LessOrEqual(t, len(a.others.waiting), lobbySize/4)
}

func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}) }

func TestLobbyLimits(t *testing.T) {
	l, now := newLobby(4), time.Unix(1000, 0)
	enter := func(from int) (*guest, error) {
		return l.enter(guest{netip.AddrPortFrom(address(from), 1), io.NopCloser(nil)}, now)
	}
	entered := 0
	for range lobbyRate {
		if _, err := enter(0); err == nil {
			entered++
		}
	}
	require.Equal(t, lobbyRate/4+1, entered)
	require.Len(t, l.waiting, lobbySize/4)
	for i := 1; i <= lobbySize*3/4+10; i++ {
		out, err := enter(i)
		require.NoError(t, err)
		if require.Equal(t, i > lobbySize*3/4, out != nil); out != nil {
			require.Equal(t, address(0), out.from.Addr())
		}
	}
	for i := range 2 * maxAddresses {
		_, _ = enter(i)
	}
	_, err := enter(1 << 15)
	require.ErrorContains(t, err, "new connections a second")
	require.Len(t, l.waiting, lobbySize)
	require.Equal(t, maxAddresses, l.rates.Len())
	require.Equal(t, originOf(netip.MustParseAddr("2001:db8::1")), originOf(netip.MustParseAddr("2001:db8::2")))
}

func TestBansEndAndAreBounded(t *testing.T) {
	r, now, from := newRoll(), time.Unix(1000, 0), originOf(address(0))
	for i := range maxOffences {
		require.NoError(t, r.checkBans("new", from, now))
		r.ban(consensus.Peer(fmt.Sprint(i)), from, now)
	}
	require.ErrorContains(t, r.checkBans("new", from, now), "address is banned")
	require.ErrorContains(t, r.checkBans("0", originOf(address(1)), now), "node is banned")
	require.NoError(t, r.checkBans("0", from, now.Add(banFor)))
	for i := range 2 * maxBans {
		r.ban(consensus.Peer(fmt.Sprint(i)), originOf(address(i)), now)
	}
	require.Equal(t, []int{maxBans, maxBans}, []int{r.banned.Len(), r.offences.Len()})
}

func TestOnePublicAddressGetsFewPlaces(t *testing.T) {
	h := &Host{cfg: Config{MaxInbound: 40}, sessions: map[consensus.Peer]*session{}, ctx: t.Context()}
	for i := range maxPerAddress {
		s := h.newSession(consensus.Peer(fmt.Sprint(i)), "", originOf(address(0)))
		require.NoError(t, h.checkRoom(s))
		h.sessions[s.id] = s
		close(s.greeted)
	}
	require.ErrorContains(t, h.checkRoom(h.newSession("new", "", originOf(address(0)))), "for the node's address")
	require.NoError(t, h.checkRoom(h.newSession("new", "", originOf(address(1)))))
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
