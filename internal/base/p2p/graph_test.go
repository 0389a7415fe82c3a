package p2p

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// graph lists each node's neighbours. Its first nodes are the validators.
type graph struct {
	validators int
	neighbours [][]int
}

func newGraph(validators, relays int) graph {
	return graph{validators, make([][]int, validators+relays)}
}

// join links the nodes in a row.
func (g graph) join(nodes ...int) graph {
	for i, b := range nodes[1:] {
		if a := nodes[i]; a != b && !slices.Contains(g.neighbours[a], b) {
			g.neighbours[a], g.neighbours[b] = append(g.neighbours[a], b), append(g.neighbours[b], a)
		}
	}
	return g
}

func span(from, to int) (nodes []int) {
	for i := from; i < to; i++ {
		nodes = append(nodes, i)
	}
	return nodes
}

func complete(n int) graph {
	g := newGraph(n, 0)
	for a := range n {
		for b := range a {
			g.join(a, b)
		}
	}
	return g
}

// chain has a validator at each end.
func chain(hops int) graph {
	return newGraph(2, hops-1).join(slices.Concat([]int{0}, span(2, hops+1), []int{1})...)
}

// ring has four validators, with that many relays between each two.
func ring(between int) graph {
	g := newGraph(4, 4*between)
	for v := range 4 {
		g.join(slices.Concat([]int{v}, span(4+v*between, 4+(v+1)*between), []int{(v + 1) % 4})...)
	}
	return g
}

func star(validators int) graph {
	g := newGraph(validators, 1)
	for v := range validators {
		g.join(v, validators)
	}
	return g
}

// sentried puts each of four validators behind one of n sentries, which have up to degree links among themselves.
func sentried(n, degree int) graph {
	g, dice := newGraph(4, n), rand.New(rand.NewPCG(1, 2))
	for v := range 4 {
		g.join(v, 4+v)
	}
	for range degree / 2 {
		order := span(4, 4+n)
		dice.Shuffle(n, func(i, j int) { order[i], order[j] = order[j], order[i] })
		g.join(append(order, order[0])...)
	}
	return g
}

// start returns the graph's hosts, which list each other on both sides, once all have said hello.
func (g graph) start(t testing.TB, channel ChannelConfig, changes ...func(node int, cfg *Config)) []testHost {
	configs, ports := make([]Config, len(g.neighbours)), make([]net.Listener, len(g.neighbours))
	for i := range configs {
		var err error
		ports[i], err = net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		seed := sha256.Sum256(fmt.Append(nil, i))
		configs[i] = Config{Key: ed25519.NewKeyFromSeed(seed[:]), Listen: ports[i].Addr().String(), Channels: []ChannelConfig{channel}}
	}
	var hosts []testHost
	for i, cfg := range configs {
		for _, n := range g.neighbours[i] {
			cfg.Peers = append(cfg.Peers, Address{ID: idOf(configs[n]), HostPort: configs[n].Listen})
		}
		for _, change := range changes {
			change(i, &cfg)
		}
		require.NoError(t, ports[i].Close())
		hosts = append(hosts, start(t, cfg))
	}
	for i, h := range hosts {
		eventually(t, "peers", func() bool { return len(h.greeted()) == len(g.neighbours[i]) })
	}
	return hosts
}
