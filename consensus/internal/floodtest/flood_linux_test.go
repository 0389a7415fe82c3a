package floodtest

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"flag"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/keys"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/node"
	"github.com/lifefin/lifefin/internal/node/config"
)

var (
	floodBlocks = flag.Int64("flood.blocks", 2, "blocks to commit under the flood")
	floodMiB    = flag.Int64("flood.mib", 48, "MiB that the liar and the strangers must have offered by then")
)

// memoryBound is the figure for this test in docs/network.md.
const memoryBound = 1 << 30

// tap keeps an honest validator's first and latest vertices of the latest epoch.
type tap struct {
	consensus.Network
	first, latest atomic.Pointer[wire.Vertex]
	epochs        atomic.Int64
}

func (w *tap) Publish(p consensus.Packet) {
	m, _ := wire.Peek(wire.Frame(p))
	if v, ok := m.(*wire.Vertex); ok {
		w.latest.Store(v)
		if v.Round == 1 {
			w.first.Store(v)
			w.epochs.Add(1)
		}
	}
	w.Network.Publish(p)
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, 3*time.Minute, 20*time.Millisecond, what)
}

// Validator 3 lies, so the chain needs the victim for every commit.
func TestAFloodedValidatorStaysBoundedAndCommits(t *testing.T) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		t.Run(string(protocol), func(t *testing.T) {
			base := config.DefaultTestnet()
			base.P2P, base.REST, base.GRPC, base.RPC.Address, base.Rules.Protocol = "127.0.0.1:0", "", "", "", protocol
			configs, err := base.WriteTestnet(t.TempDir(), 4, "")
			require.NoError(t, err)
			v, honest := startVictim(t, configs[0].Home), new(tap)
			configs[1].Peers, configs[3].Peers = []p2p.Address{v.address}, []p2p.Address{v.address}
			second := startHonest(t, configs[1], func(n consensus.Network) consensus.Network { honest.Network = n; return honest })
			configs[2].Peers = []p2p.Address{v.address, second}
			startHonest(t, configs[2], nil)
			eventually(t, "the newest rules", func() bool { return honest.epochs.Load() > 1 })
			configs[3].Rules.GCWindow = consensus.LatestRules().GCWindow

			host, signer := liarsKit(t, configs[3], honest.first.Load().Origin)
			f := &forger{signer: signer, honest: honest, to: v.address.ID, payload: make([]byte, 256<<10)}
			ctx, stop := context.WithCancel(t.Context())
			var group sync.WaitGroup
			defer group.Wait()
			defer stop()
			for i, forge := range []forgery{f.lie, f.replay, f.junk} {
				if i > 0 {
					host.Key, host.Validator = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize)), nil
				}
				h, err := p2p.Listen(host)
				require.NoError(t, err)
				t.Cleanup(func() { require.NoError(t, h.Close()) })
				eventually(t, "a connection", func() bool { return len(h.Peers()) > 0 })
				group.Go(func() { f.flood(ctx, h.Channel("dag"), uint64(i), forge) })
			}

			for blocks := int64(0); blocks < *floodBlocks || f.offered.Load() < *floodMiB<<20; blocks++ {
				height := v.height.Load()
				eventually(t, "another block", func() bool { return v.height.Load() > height })
				require.Less(t, v.peakBytes(t), int64(memoryBound))
			}
			eventually(t, "a ban", func() bool { return strings.Contains(v.log(t), "banned a peer") })
			log := v.log(t)
			require.Contains(t, log, "signed two vertices", "the forgeries must reach the core")
			require.Equal(t, 1, strings.Count(log, "banned a peer"), "only the stranger that sends junk")
			require.Less(t, int64(strings.Count(log, "\n")), 100+v.height.Load()*5, "the log is flooded")
			t.Logf("height %d, %d MiB offered, peak memory %d MiB", v.height.Load(), f.offered.Load()>>20, v.peakBytes(t)>>20)
		})
	}
}

func startHonest(t *testing.T, cfg *config.Config, wrap func(consensus.Network) consensus.Network) p2p.Address {
	n, err := node.Open(cfg, node.Options{WrapDAG: wrap, Logger: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	ended := make(chan error)
	go func() { ended <- n.Run(t.Context()) }()
	t.Cleanup(func() { require.NoError(t, errors.Join(<-ended, n.Close())) })
	return n.P2P()
}

// liarsKit returns what it takes to connect and to sign as a home's validator.
func liarsKit(t *testing.T, cfg *config.Config, epoch wire.Digest) (p2p.Config, wire.Signer) {
	genesis, genesisErr := cfg.LoadGenesis()
	coin, coinErr := cfg.LoadCoin()
	require.NoError(t, errors.Join(genesisErr, coinErr))
	host, err := node.HostConfig(cfg, genesis, coin, rules.Record{})
	require.NoError(t, err)
	var committee []consensus.Validator
	for _, v := range genesis.Validators {
		committee = append(committee, consensus.Validator{PubKey: v.PubKey.Bytes(), Power: v.Power})
	}
	// Validators of equal power are ordered by address.
	slices.SortFunc(committee, func(a, b consensus.Validator) int {
		x, y := sha256.Sum256(a.PubKey), sha256.Sum256(b.PubKey)
		return bytes.Compare(x[:], y[:])
	})
	engine, err := consensus.Open(consensus.Config{
		ChainID: genesis.ChainID, Epoch: epoch, Committee: committee, Key: host.Validator, Coin: coin,
		Rules: cfg.Rules, Tuning: cfg.Tuning, Dir: t.TempDir(), Network: new(tap), Source: struct{ consensus.Source }{},
	})
	require.NoError(t, err)
	defer func() { require.NoError(t, engine.Close()) }()
	signer := wire.Signer{
		Self: slices.IndexFunc(committee, func(v consensus.Validator) bool { return v.PubKey.Equal(host.Validator.Public()) }),
		Sign: keys.Sign(host.Validator),
	}
	// Only an engine knows the domain, and it has no reason to tell.
	for i, b := range reflect.ValueOf(engine).Elem().FieldByName("verifier").Elem().FieldByName("Domain").Seq2() {
		signer.Domain[i.Int()] = byte(b.Uint())
	}
	return host, signer
}

type forgery func(*rand.Rand) wire.Frame

type forger struct {
	signer  wire.Signer
	honest  *tap
	to      consensus.Peer
	payload []byte
	offered atomic.Int64
}

// flood publishes and sends some 2,000 packets a second.
func (f *forger) flood(ctx context.Context, network consensus.Network, seed uint64, forge forgery) {
	random := rand.New(rand.NewPCG(seed, 6))
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for ; ctx.Err() == nil; <-ticker.C {
		for i := 0; i < 20 && len(network.Peers()) > 0; i++ {
			p := consensus.Packet(forge(random))
			if f.offered.Add(int64(len(p.Head) + len(p.Body))); i%2 == 0 {
				network.Publish(p)
			} else {
				network.Send(f.to, p)
			}
		}
	}
}

// lie is validly signed, but for a little junk.
func (f *forger) lie(random *rand.Rand) wire.Frame {
	last := f.honest.latest.Load()
	round := last.Round + []uint64{0, 1, random.Uint64N(200), random.Uint64N(1 << 40)}[random.IntN(4)]
	view := last.View + []uint32{0, 0, 0, 1, random.Uint32N(1 << 20)}[random.IntN(5)]
	var m wire.Message
	switch kind := random.IntN(100); {
	case kind == 0:
		return f.junk(random)
	case kind < 15: // complete, as it needs no parents
		m = f.signer.Vertex(&wire.Vertex{Ref: wire.Ref{Round: 1}, Origin: f.honest.first.Load().Origin, Time: random.Int64(), Payload: f.payload})
	case kind < 50:
		v := &wire.Vertex{Ref: wire.Ref{Round: round + 1}, View: view, Time: random.Int64(), Payload: f.payload[:random.IntN(len(f.payload))]}
		for author := range 4 {
			v.Parents = append(v.Parents, wire.Ref{Round: round, Author: author, Digest: digest(random)})
		}
		m = f.signer.Vertex(v)
	case kind < 70:
		m = f.signer.Vote(wire.Claim{Kind: wire.Echo, View: view, Ref: wire.Ref{Round: round, Author: random.IntN(4), Digest: digest(random)}})
	case kind < 85:
		m = f.signer.Vote(wire.RoundClaim(wire.Timeout, view, round))
	case kind < 90:
		m = f.signer.Vote(wire.Claim{Kind: wire.Complaint, View: view})
	default:
		return f.replay(random)
	}
	return f.signer.Domain.Encode(m, random.Uint64())
}

// replay needs no key: an honest vertex under a new nonce, or a request for the whole DAG.
func (f *forger) replay(random *rand.Rand) wire.Frame {
	last := f.honest.latest.Load()
	if random.IntN(4) == 0 {
		return f.signer.Domain.Encode(&wire.Sync{View: last.View, ID: random.Uint64(), Round: 1, Have: make([]uint64, 4), Bytes: random.Uint64N(2) << 40}, 0)
	}
	return f.signer.Domain.Encode(last, random.Uint64())
}

func (f *forger) junk(random *rand.Rand) wire.Frame {
	if noise := digest(random); random.IntN(2) == 0 {
		return wire.Frame{Head: noise[:], Body: f.payload}
	}
	forged := *f.honest.latest.Load()
	forged.Time = random.Int64()
	return f.signer.Domain.Encode(&forged, 0)
}

func digest(random *rand.Rand) (d wire.Digest) {
	for i := range d {
		d[i] = byte(random.Uint32())
	}
	return d
}
