package doctor

import (
	"context"
	"fmt"
	"net"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/node/config"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func madeUpID(digit string) consensus.Peer { return consensus.Peer(strings.Repeat(digit, 40)) }

// deadAddress refuses connections. Its port stays bound, so that nobody else gets it.
func deadAddress(t *testing.T) string {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, syscall.Close(socket)) })
	require.NoError(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(socket)
	require.NoError(t, err)
	return fmt.Sprint("127.0.0.1:", bound.(*syscall.SockaddrInet4).Port)
}

// A stopped node's peers are greeted by doctor, and a running one's by the node. The findings are the same.
func TestPeers(t *testing.T) {
	homes := newHomes(t, 6)
	homes[2].Rules.Protocol = consensus.Sailfish
	edit(t, homes[3], genesisFile, replacing("clinic", "other"))
	for _, file := range []string{"coin.json", "coin_secret.json"} {
		require.NoError(t, os.Remove(filepath.Join(homes[4].Home, "config", file)))
	}
	homes[5].MaxInbound = 0
	web := httptest.NewServer(nil)
	defer web.Close()
	cfg := homes[0]
	for _, home := range homes[1:] {
		cfg.Peers = append(cfg.Peers, start(t, home).P2P())
	}
	gone := p2p.Address{ID: madeUpID("c"), HostPort: deadAddress(t)}
	cfg.Peers = append(cfg.Peers, gone,
		p2p.Address{ID: madeUpID("a"), HostPort: cfg.Peers[0].HostPort}, p2p.Address{ID: madeUpID("b"), HostPort: web.Listener.Addr().String()})
	check := func(t require.TestingT, r Report) {
		finds(t, r, OK, "peer", cfg.Peers[0].String())
		finds(t, r, Fault, "peer", cfg.Peers[1].String(), `protocol is "mysticeti" here and "sailfish" there`, "lifefin.toml")
		finds(t, r, Fault, "peer", cfg.Peers[2].String(), "same genesis.json")
		finds(t, r, Fault, "peer", cfg.Peers[3].String(), "same config/coin.json")
		finds(t, r, Warning, "peer", cfg.Peers[5].String(), "Start that node")
		finds(t, r, Fault, "peer", cfg.Peers[6].String(), "has the id "+string(cfg.Peers[0].ID), "Correct the id")
		finds(t, r, Warning, "peer", cfg.Peers[7].String(), "of a Lifefin node")
	}
	r := examine(t, cfg)
	check(t, r)
	finds(t, r, Warning, "peer", cfg.Peers[4].String(), "takes no strangers")
	finds(t, r, OK, "peers", "2 of 8")

	lonely := *cfg
	lonely.Peers = []p2p.Address{gone}
	finds(t, examine(t, &lonely), Fault, "peers", "none of the 1")

	awaitReport(t, start(t, cfg).cfg, func(t require.TestingT, r Report) {
		check(t, r)
		finds(t, r, OK, "peer", cfg.Peers[4].String()) // a validator is no stranger
		finds(t, r, Fault, "ready", "first block")
	})
}

func TestAPeerWhoseNameDoesNotResolve(t *testing.T) {
	err := p2p.Probe(t.Context(), p2p.Config{Resolve: func(_ context.Context, name string) ([]netip.Addr, error) {
		return nil, &net.DNSError{Err: "no such host", Name: name}
	}}, p2p.Address{ID: madeUpID("a"), HostPort: "peer.invalid:1"})
	require.Error(t, err)
	var e checker
	e.judgePeers([]peerState{{"peer", err.Error()}})
	finds(t, e.Report, Warning, "peer", "peer.invalid", "DNS")
}

func TestANetworkThatLosesItsValidators(t *testing.T) {
	var nodes []running
	for _, cfg := range newHomes(t, 4) {
		for _, n := range nodes {
			cfg.Peers = append(cfg.Peers, n.P2P())
		}
		nodes = append(nodes, start(t, cfg))
	}
	ours := nodes[3].cfg
	awaitReport(t, ours, func(t require.TestingT, r Report) {
		require.True(t, r.Running)
		for _, check := range []string{"node", "stores", "signer", "app", "peers", "validator", "power", "clock", "ready"} {
			finds(t, r, OK, check)
		}
	})
	mixedUp := *ours
	mixedUp.REST = nodes[0].REST()
	finds(t, examine(t, &mixedUp), Fault, "node", "not this home's")
	mixedUp.REST = ""
	finds(t, examine(t, &mixedUp), Warning, "node", "without REST")

	first := nodes[0].Chain().Status().Address.String()
	nodes[0].stop()
	mixedUp.REST = deadAddress(t)
	finds(t, examine(t, &mixedUp), Fault, "node", "cannot reach")
	awaitReport(t, ours, func(t require.TestingT, r Report) {
		finds(t, r, Warning, "power", "30 of 40", first)
		finds(t, r, OK, "ready")
	})
	nodes[1].stop()
	nodes[2].stop()
	awaitReport(t, ours, func(t require.TestingT, r Report) {
		finds(t, r, Fault, "power", first)
		finds(t, r, Fault, "peers", "none of the 3")
		finds(t, r, Fault, "ready", "quorum is lost")
	})
}

func TestClockAndReadiness(t *testing.T) {
	now := time.Now()
	for _, c := range []struct {
		age   time.Duration
		level Level
		says  string
	}{{time.Second, OK, "agrees"}, {-time.Minute, Warning, "1m0s ahead"}, {time.Hour, Warning, "1h0m0s behind"}} {
		e := checker{cfg: config.Default("")}
		e.judgeClock(&lifefinv1.NodeStatus{Ready: true, BlockTime: timestamppb.New(now.Add(-c.age))}, now)
		finds(t, e.Report, c.level, "clock", c.says)
	}
	e := checker{cfg: config.Default("")}
	behind := &lifefinv1.NodeStatus{CatchingUp: true, BlockTime: timestamppb.New(now.Add(-time.Hour))}
	e.judgeClock(behind, now)
	require.Empty(t, e.Findings)
	e.judgeReadiness(behind)
	finds(t, e.Report, Warning, "ready", "status --watch")
}
