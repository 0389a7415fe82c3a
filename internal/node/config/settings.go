// Package config reads and writes a node's home: CometBFT's keys, genesis and config.toml, and
// Lifefin's own settings. docs/configuration.md is the reference.
package config

import (
	"context"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/jsonrpc"
)

// Settings are Lifefin's own settings, those of config/lifefin.toml.
type Settings struct {
	Rules  consensus.Rules
	Tuning consensus.Tuning
	Blocks abci.Settings
	// RulesVersion is the newest version of the rules that a validator votes for, or 0 for the newest there is.
	RulesVersion int
	// REST and GRPC are host:port, or empty for none.
	REST, GRPC string
	// AppTimeout limits the wait for the app at the start. Zero waits for ever.
	AppTimeout time.Duration
	// KVStore is for the bundled app.
	KVStore kvstore.Options
}

// DefaultSettings returns the settings of a home that has no lifefin.toml.
func DefaultSettings() Settings {
	return Settings{
		Rules:  consensus.DefaultRules(),
		Tuning: consensus.DefaultTuning(),
		Blocks: abci.DefaultSettings(),
		REST:   "127.0.0.1:26680",
		GRPC:   "127.0.0.1:26690",
	}
}

// BundledApp is the proxy_app that runs the example kvstore in the node's process.
const BundledApp = "kvstore"

// Config is everything that can be set for one node.
type Config struct {
	Home string
	Settings

	// The rest comes from CometBFT's config.toml.
	Moniker             string
	ProxyApp, Transport string
	LogLevel, LogFormat string
	// P2P is host:port.
	P2P        string
	Peers      []p2p.Address
	MaxInbound int
	Mempool    mempool.Config
	StateSync  abci.StateSync
	RPC        JSONRPC

	Instrumentation Instrumentation
	// These paths are absolute, or relative to Home.
	dataDir, genesisFile, nodeKeyFile, signerKeyFile, signerStateFile string

	// Ignored lists the keys of config.toml that do not apply, and that somebody has changed from
	// CometBFT's defaults.
	Ignored []string
}

// Default returns the configuration of a home that sets nothing.
func Default(home string) *Config {
	return &Config{
		Home:            home,
		Settings:        DefaultSettings(),
		Moniker:         "anonymous",
		ProxyApp:        "tcp://127.0.0.1:26658",
		Transport:       "socket",
		LogLevel:        "info",
		LogFormat:       "plain",
		P2P:             "0.0.0.0:26656",
		MaxInbound:      40,
		Mempool:         mempool.DefaultConfig(),
		StateSync:       abci.StateSync{TrustPeriod: 168 * time.Hour, DiscoveryTime: 15 * time.Second},
		RPC:             JSONRPC{Address: "127.0.0.1:26657", Settings: jsonrpc.DefaultSettings()},
		Instrumentation: Instrumentation{Address: "127.0.0.1:26660", MaxScrapes: 3, Namespace: "cometbft"},
		dataDir:         "data",
		genesisFile:     "config/genesis.json",
		nodeKeyFile:     "config/node_key.json",
		signerKeyFile:   "config/priv_validator_key.json",
		signerStateFile: "data/priv_validator_state.json",
	}
}

// ChainWide returns the settings that a chain starts with, and that a validator votes for.
func (s Settings) ChainWide() rules.Settings {
	return rules.Settings{Consensus: s.Rules, Blocks: rules.Blocks(s.Blocks)}
}

// Under returns a copy with the chain-wide settings of a set.
func (c *Config) Under(set *rules.Set) *Config {
	under := *c
	under.Rules, under.Blocks = set.Consensus, abci.Settings(set.Blocks)
	return &under
}

// ChainWideKeys names the settings that a vote can change.
func ChainWideKeys() (keys []string) {
	for _, s := range Default("").table() {
		if s.scope == chainWide {
			keys = append(keys, s.key)
		}
	}
	return keys
}

// Terms returns the chain-wide settings, which peers compare.
func (c *Config) Terms() []p2p.Term {
	var terms []p2p.Term
	for _, s := range c.table() {
		if s.scope == chainWide {
			terms = append(terms, p2p.Term{Name: s.key, Value: s.value.String()})
		}
	}
	// A validator holds no more of a peer's history than its own budget or the default, whichever is more.
	budget := max(c.Tuning.MaxUncommittedBytes, consensus.DefaultTuning().MaxUncommittedBytes)
	return append(terms, p2p.Term{Name: "fallback.max_uncommitted_bytes, if above its default,", Value: strconv.FormatInt(budget, 10)})
}

// Instrumentation holds the settings of [instrumentation].
type Instrumentation struct {
	Prometheus bool
	// Address is host:port, or empty for none.
	Address string
	// MaxScrapes limits those that run at once. Zero leaves only the limit on connections.
	MaxScrapes int
	// Namespace begins the names of the metrics that CometBFT has too.
	Namespace string
}

// JSONRPC holds the settings of [rpc] and [tx_index].
type JSONRPC struct {
	// Address is host:port, unix://path, or empty for none.
	Address string
	// Profiles is the host:port for pprof, or empty for none.
	Profiles string
	jsonrpc.Settings
	// These paths are absolute, or relative to the home's config directory.
	certFile, keyFile string
}

// DialApp connects to an app that is not the bundled one.
func (c *Config) DialApp(ctx context.Context) (net.Conn, error) {
	if path, ok := strings.CutPrefix(c.ProxyApp, "unix://"); ok {
		return new(net.Dialer).DialContext(ctx, "unix", path)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", strings.TrimPrefix(c.ProxyApp, "tcp://"))
}
