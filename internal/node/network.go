package node

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/config"
	"github.com/lifefin/lifefin/internal/p2p"
)

const (
	dagChannel       = "dag"
	precommitChannel = "precommits"
	syncChannel      = "sync"
	forwardChannel   = "forward"

	// dagHeadBytes is room for all of a DAG packet but the payload: parents, and a fallback's proofs.
	dagHeadBytes = 2 << 20
)

func networks(h *p2p.Host) abci.Networks {
	return abci.Networks{
		DAG: h.Channel(dagChannel), Precommits: h.Channel(precommitChannel), Sync: h.Channel(syncChannel),
		Forward: h.Channel(forwardChannel),
	}
}

func (n *Node) openHost(genesis *types.GenesisDoc, coin consensus.CoinKey) error {
	cfg := n.cfg
	key, err := cfg.LoadNodeKey()
	if err != nil {
		return err
	}
	hash, err := config.GenesisHash(genesis)
	if err != nil {
		return err
	}
	payload := cfg.Rules.MaxPayloadBytes
	n.host, err = p2p.Listen(p2p.Config{
		Key:        key,
		Moniker:    cfg.Moniker,
		Listen:     cfg.P2P,
		Peers:      cfg.Peers,
		MaxInbound: cfg.MaxInbound,
		Terms:      append([]p2p.Term{{Name: "chain_id", Value: genesis.ChainID}, {Name: "the genesis hash", Value: hash}, config.CoinTerm(coin)}, cfg.Terms()...),
		Channels: []p2p.ChannelConfig{
			{Name: dagChannel, MaxPacketBytes: payload + dagHeadBytes, QueueBytes: max(32<<20, 8*payload), Routed: true},
			{Name: precommitChannel, MaxPacketBytes: 4 << 10, QueueBytes: 1 << 20},
			{Name: syncChannel, MaxPacketBytes: abci.MaxSyncPacketBytes, QueueBytes: 16 * abci.MaxSyncPacketBytes},
			{Name: forwardChannel, MaxPacketBytes: abci.MaxForwardPacketBytes(cfg.Rules), QueueBytes: 4 << 20},
		},
		Logger: n.log,
	})
	return listenError("p2p.laddr", cfg.P2P, err)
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
	var op *net.OpError
	if !errors.As(err, &op) {
		return err
	}
	cause := op.Err
	var call *os.SyscallError
	if errors.As(cause, &call) {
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
