package config

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
)

type scope int

const (
	chainWide scope = iota // in lifefin.toml, and changed by the validators' votes
	local                  // in lifefin.toml
	comet                  // in CometBFT's config.toml
)

const (
	ownFile   = "config/lifefin.toml"
	cometFile = "config/config.toml"
	envPrefix = "LIFEFIN_"
)

// setting is one key of a file, which is also a flag and a variable.
type setting struct {
	key   string
	scope scope
	value pflag.Value
	help  string
}

func (s setting) file() string {
	if s.scope == comet {
		return cometFile
	}
	return ownFile
}

func (s setting) variable() string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(s.key, ".", "_"))
}

// table lists every setting, bound to c's fields. The ranges here are loose where the package
// that owns a setting checks it in validate.
func (c *Config) table() []setting {
	const most = math.MaxInt32
	dag, tuning, blocks, rpc, metrics := &c.Rules, &c.Tuning, &c.Blocks, &c.RPC, &c.Instrumentation
	return []setting{
		{"protocol", chainWide, choice(&dag.Protocol, consensus.Mysticeti, consensus.Sailfish), "The DAG protocol: mysticeti or sailfish"},
		{"dag.gc_depth", chainWide, count(&dag.GCDepth, 1, most), "Rounds below the last committed leader in which a vertex can still be delivered"},
		{"dag.max_payload_bytes", chainWide, size(&dag.MaxPayloadBytes, 4<<10, 64<<20), "Largest payload of one vertex, which also limits one transaction"},
		{"blocks.max_lag", chainWide, count(&blocks.MaxLag, 0, most), "Blocks by which cutting may run ahead of what a quorum has executed and certified"},
		{"blocks.dedup_window", chainWide, count(&blocks.DedupWindow, 0, most), "Blocks in which a transaction that succeeded is not executed again"},
		{"blocks.epoch_length", chainWide, count(&blocks.EpochLength, 0, most), "An epoch ends, and its DAG is dropped, at every height that is a multiple of this"},
		{"blocks.credit_bytes", chainWide, size(&blocks.CreditBytes, 0, 1<<40), "Bytes that one validator can have ordered and not yet in a block"},
		{"blocks.credit_blocks", chainWide, count(&blocks.CreditBlocks, 0, most), "The same limit for gas, as a multiple of the block's max_gas"},
		{"blocks.empty_block_interval", chainWide, duration(&blocks.EmptyBlockInterval, 0), "Longest time between blocks"},
		{"blocks.min_block_interval", chainWide, duration(&blocks.MinBlockInterval, 0), "Shortest time between blocks"},
		{"blocks.attendance_window", chainWide, duration(&blocks.AttendanceWindow, 0), "How long an ordered vertex marks its author as present in LastCommit"},
		{"blocks.max_power_drift_percent", chainWide, count(&blocks.MaxPowerDriftPercent, 0, most), "Change in voting power, as a share of the total, that ends an epoch"},

		{"fallback.max_uncommitted_bytes", local, size(&tuning.MaxUncommittedBytes, 1, 1<<40), "Uncommitted vertices, in bytes, past which the validator pauses and complains; raise it on all nodes or on none"},
		{"fallback.max_uncommitted_rounds", local, count(&tuning.MaxUncommittedRounds, 1, most), "The same budget in rounds; 1 is a drill in which only fallbacks commit"},
		{"fallback.stall_timeout", local, duration(&tuning.StallTimeout, time.Millisecond), "Time without a commit after which the validator asks for the fallback"},
		{"dag.heartbeat", local, duration(&tuning.Heartbeat, time.Millisecond), "Time between rounds when there is nothing to order"},
		{"dag.min_round_interval", local, duration(&tuning.MinRoundInterval, time.Microsecond), "Shortest time between rounds; more gives larger vertices and higher latency"},
		{"dag.leader_timeout", local, duration(&tuning.LeaderTimeout, time.Millisecond), "How long a round waits for its leader"},
		{rules.VersionKey, local, count(&c.RulesVersion, 0, uint64(rules.Latest)), "Newest version of the rules that the validator votes for; 0 means the newest that it knows"},
		{"rest.laddr", local, listenAddress(&c.REST, true), "Where to serve REST; empty for nowhere"},
		{"grpc.laddr", local, listenAddress(&c.GRPC, true), "Where to serve gRPC; empty for nowhere"},
		{"app.connect_timeout", local, duration(&c.AppTimeout, 0), "How long to wait for the app at the start before giving up; 0 waits for ever"},
		{"kvstore.snapshot_interval", local, count(&c.KVStore.SnapshotInterval, 0, most), "Blocks between the bundled app's snapshots; 0 makes none"},
		{"kvstore.retain_blocks", local, count(&c.KVStore.RetainBlocks, 0, most), "Latest blocks that the bundled app has the node keep; 0 keeps all"},

		{"proxy_app", comet, checked(&c.ProxyApp, checkProxyApp), "The app: tcp://host:port, unix://path, or kvstore for the bundled one"},
		{"abci", comet, choice(&c.Transport, "socket", "grpc"), "How to reach the app: socket or grpc"},
		{"moniker", comet, checked(&c.Moniker, nil), "The node's name in its status"},
		{"log_level", comet, checked(&c.LogLevel, checkLogLevel), "debug, info, warn, error or none"},
		{"log_format", comet, choice(&c.LogFormat, "plain", "json"), "plain or json"},
		{"db_dir", comet, checked(&c.dataDir, checkPath), "The data directory"},
		{"genesis_file", comet, checked(&c.genesisFile, checkPath), "The genesis file"},
		{"node_key_file", comet, checked(&c.nodeKeyFile, checkPath), "The key that names the node to its peers"},
		{"priv_validator_key_file", comet, checked(&c.signerKeyFile, checkPath), "The validator's key"},
		{"priv_validator_state_file", comet, checked(&c.signerStateFile, checkPath), "What the validator's key signed last"},
		{"rpc.laddr", comet, rpcAddress(&rpc.Address), "Where to serve JSON-RPC: tcp://host:port, unix://path, or empty for nowhere"},
		{"rpc.cors_allowed_origins", comet, stringList(&rpc.CORSAllowedOrigins), "The origins whose pages may call it; * for all"},
		{"rpc.cors_allowed_methods", comet, stringList(&rpc.CORSAllowedMethods), "The methods that those pages may use"},
		{"rpc.cors_allowed_headers", comet, stringList(&rpc.CORSAllowedHeaders), "The headers that they may send"},
		{"rpc.max_open_connections", comet, count(&rpc.MaxOpenConnections, 0, most), "Most connections, WebSockets included; 0 means 16384"},
		{"rpc.max_subscription_clients", comet, count(&rpc.MaxSubscriptionClients, 0, most), "Most WebSockets with subscriptions"},
		{"rpc.max_subscriptions_per_client", comet, count(&rpc.MaxSubscriptionsPerClient, 0, most), "Most subscriptions on one WebSocket"},
		{"rpc.timeout_broadcast_tx_commit", comet, duration(&rpc.TimeoutBroadcastTxCommit, 0), "How long broadcast_tx_commit waits for the block"},
		{"rpc.max_request_batch_size", comet, count(&rpc.MaxRequestBatchSize, 0, most), "Most requests in a batch; 0 means 10000"},
		{"rpc.max_body_bytes", comet, size(&rpc.MaxBodyBytes, 1, most), "Largest request body or WebSocket message"},
		{"rpc.max_header_bytes", comet, size(&rpc.MaxHeaderBytes, 0, most), "Largest request header, with the URL"},
		{"rpc.tls_cert_file", comet, checked(&rpc.certFile, nil), "The certificate chain for HTTPS, absolute or relative to config/"},
		{"rpc.tls_key_file", comet, checked(&rpc.keyFile, nil), "Its private key"},
		{"rpc.pprof_laddr", comet, listenAddress(&rpc.Profiles, true), "Where to serve Go's profiles, under /debug/pprof/; empty for nowhere"},
		{"tx_index.indexer", comet, checked(&rpc.Indexer, checkIndexer), "kv, or null to turn off tx, tx_search and block_search"},
		{"p2p.laddr", comet, listenAddress(&c.P2P, false), "Where to listen for peers"},
		{"p2p.persistent_peers", comet, peerList(&c.Peers), "The peers to stay connected to: id@host:port, separated by commas"},
		{"p2p.max_num_inbound_peers", comet, count(&c.MaxInbound, 0, 10_000), "Most connected peers that are not persistent peers"},
		{"mempool.size", comet, count(&c.Mempool.Size, 0, most), "Most transactions that are accepted and not yet executed"},
		{"mempool.max_txs_bytes", comet, size(&c.Mempool.MaxTxsBytes, 0, 1<<50), "The same limit in bytes"},
		{"mempool.max_tx_bytes", comet, size(&c.Mempool.MaxTxBytes, 0, most), "Largest transaction"},
		{"mempool.cache_size", comet, count(&c.Mempool.CacheSize, 0, most), "Dropped transactions that keep their reason"},
		{"mempool.recheck", comet, boolean(&c.Mempool.Recheck), "Pass waiting transactions through CheckTx again after each block"},
		{"statesync.enable", comet, boolean(&c.StateSync.Enable), "Start a node that has no blocks from a peer's snapshot of the app"},
		{"statesync.trust_height", comet, count(&c.StateSync.TrustHeight, 0, math.MaxInt64), "The height of a recent block that you know to be the chain's"},
		{"statesync.trust_hash", comet, blockHash(&c.StateSync.TrustHash), "That block's hash"},
		{"statesync.trust_period", comet, period(&c.StateSync.TrustPeriod), "How old that block may be; well under the unbonding time"},
		{"statesync.discovery_time", comet, duration(&c.StateSync.DiscoveryTime, 0), "How long a snapshot that only one peer has waits for a second peer"},
		{"instrumentation.prometheus", comet, boolean(&metrics.Prometheus), "Serve Prometheus metrics"},
		{"instrumentation.prometheus_listen_addr", comet, bareAddress(&metrics.Address), "Where to serve them"},
		{"instrumentation.max_open_connections", comet, count(&metrics.MaxScrapes, 0, most), "Most scrapes at once; 0 means 64"},
		{"instrumentation.namespace", comet, checked(&metrics.Namespace, checkNamespace), "The prefix of the metrics that CometBFT has too"},
	}
}

func (c *Config) validate() error {
	if err := c.Blocks.Validate(); err != nil {
		return fmt.Errorf("blocks.%w", err)
	}
	return cmp.Or(c.Rules.Validate(), c.Tuning.Validate(), c.Mempool.Validate())
}
