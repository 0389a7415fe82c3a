package node

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/invalid"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/node/config"
)

const (
	dagChannel       = "dag"
	precommitChannel = "precommits"
	syncChannel      = "sync"
	forwardChannel   = "forward"

	// dagHeadBytes is room for all of a DAG packet but the payload: parents, and a fallback's proofs.
	dagHeadBytes = 1 << 20
)

func networks(h *p2p.Host) abci.Networks {
	return abci.Networks{
		DAG: h.Channel(dagChannel), Precommits: h.Channel(precommitChannel), Sync: h.Channel(syncChannel),
		Forward: h.Channel(forwardChannel),
	}
}

// channelConfigs holds the limits that docs/network.md states.
func channelConfigs(limits consensus.Rules) []p2p.ChannelConfig {
	payload := limits.MaxPayloadBytes
	return []p2p.ChannelConfig{{
		Name: dagChannel, MaxPacketBytes: payload + dagHeadBytes, QueueBytes: max(32<<20, 8*payload), Routed: true,
		PeerRate:      p2p.Rate{Packets: 100_000, Bytes: 512 << 20},
		StrangersRate: p2p.Rate{Packets: 20_000, Bytes: 128 << 20, Work: time.Second / 2},
		Invalid:       invalid.Is,
		Unchecked:     invalid.IsUnchecked,
	}, {
		Name: precommitChannel, MaxPacketBytes: 4 << 10, QueueBytes: 1 << 20,
		PeerRate:      p2p.Rate{Packets: 20_000, Bytes: 32 << 20},
		StrangersRate: p2p.Rate{Packets: 20_000, Bytes: 32 << 20, Work: time.Second / 4},
		Invalid:       invalid.Is,
		Unchecked:     invalid.IsUnchecked,
	}, {
		Name: syncChannel, MaxPacketBytes: abci.MaxSyncPacketBytes, QueueBytes: 16 * abci.MaxSyncPacketBytes, SendOnly: true,
		PeerRate:      p2p.Rate{Packets: 10_000, Bytes: 512 << 20},
		StrangersRate: p2p.Rate{Packets: 10_000, Bytes: 128 << 20},
		Invalid:       invalid.Is,
	}, {
		Name: forwardChannel, MaxPacketBytes: abci.MaxForwardPacketBytes(limits), QueueBytes: 4 << 20, SendOnly: true,
		PeerRate:      p2p.Rate{Packets: 10_000, Bytes: 256 << 20},
		StrangersRate: p2p.Rate{Packets: 10_000, Bytes: 128 << 20, Work: time.Second},
		Invalid:       invalid.Is,
	}}
}

// payloadRoom is the largest payload that the node's packets can hold: any that its chain has had, or that it wants.
func payloadRoom(cfg *config.Config, record rules.Record) int {
	return max(cfg.Rules.MaxPayloadBytes, record.PayloadBytes)
}

// ErrReopen stops a node that goes on if it is opened again.
var ErrReopen = errors.New("the node must be opened again")

// followRules keeps the network in step with the chain. The limits on packets are fixed while it is open.
func (n *Node) followRules(next consensus.Rules) error {
	n.host.Move()
	if next.MaxPayloadBytes > payloadRoom(n.cfg, n.record) {
		return fmt.Errorf("the chain has raised dag.max_payload_bytes to %d: %w", next.MaxPayloadBytes, ErrReopen)
	}
	return nil
}

// HostConfig returns how a home's node meets its peers. The zero record is that of a new chain.
func HostConfig(cfg *config.Config, genesis *types.GenesisDoc, coin consensus.CoinKey, record rules.Record) (p2p.Config, error) {
	if record.Founding == nil {
		record = rules.NewRecord(rules.Founding(cfg.ChainWide()))
	}
	key, err := cfg.LoadNodeKey()
	if err != nil {
		return p2p.Config{}, err
	}
	hash, err := config.GenesisHash(genesis)
	if err != nil {
		return p2p.Config{}, err
	}
	host := p2p.Config{
		Key:        key,
		Moniker:    cfg.Moniker,
		Listen:     cfg.P2P,
		Peers:      cfg.Peers,
		MaxInbound: cfg.MaxInbound,
		Terms:      append([]p2p.Term{{Name: "chain_id", Value: genesis.ChainID}, {Name: "the genesis hash", Value: hash}, config.CoinTerm(coin)}, cfg.Under(record.Founding).Terms()...),
		Rules:      p2p.Rules{Founding: config.ChainWideKeys(), Moved: record.Moved()},
		Channels:   channelConfigs(consensus.Rules{MaxPayloadBytes: payloadRoom(cfg, record)}),
	}
	signer, err := cfg.LoadSigner()
	if signer != nil {
		host.Validator = signer.Key.PrivKey.Bytes()
	}
	return host, err
}

func (n *Node) openHost(genesis *types.GenesisDoc, coin consensus.CoinKey) error {
	host, err := HostConfig(n.cfg, genesis, coin, n.record)
	if err != nil {
		return err
	}
	host.Logger = n.log
	if n.host, err = p2p.Listen(host); err != nil {
		return listenError("p2p.laddr", n.cfg.P2P, err)
	}
	// The chain names the present ones, once it has met its app.
	var keys []ed25519.PublicKey
	for _, v := range genesis.Validators {
		if v.PubKey != nil {
			keys = append(keys, v.PubKey.Bytes())
		}
	}
	n.host.SetValidators(keys)
	return nil
}

// listen returns nil for an empty address.
func (n *Node) listen(setting, hostPort string) (net.Listener, error) {
	if hostPort == "" {
		return nil, nil
	}
	network, address := "tcp", hostPort
	if path, ok := strings.CutPrefix(hostPort, "unix://"); ok {
		network, address = "unix", path
		removeDeadSocket(path)
	}
	l, err := net.Listen(network, address)
	if err != nil {
		return nil, listenError(setting, hostPort, err)
	}
	n.opened = append(n.opened, l)
	return l, nil
}

// removeDeadSocket clears away the socket of a node that was killed. If it cannot, Listen says why.
func removeDeadSocket(path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != os.ModeSocket {
		return
	}
	if conn, err := net.DialTimeout("unix", path, probeTimeout); err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}

// listenError names the setting that an operator has to change.
func listenError(setting, hostPort string, err error) error {
	op, ok := errors.AsType[*net.OpError](err)
	if !ok {
		return err
	}
	cause := op.Err
	if call, ok := errors.AsType[*os.SyscallError](cause); ok {
		cause = call.Err
	}
	advice := "change"
	if errors.Is(cause, syscall.EADDRINUSE) {
		advice = "stop what is using the port, or change"
	}
	return fmt.Errorf("cannot listen on %s: %w; %s --%s", hostPort, cause, advice, setting)
}

func address(l net.Listener) string {
	if l == nil {
		return ""
	}
	return l.Addr().String()
}
