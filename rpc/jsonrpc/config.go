// Package jsonrpc serves CometBFT's JSON-RPC for a chain: by GET, POST and WebSocket, with event
// subscriptions and searches. docs/jsonrpc.md is the reference.
package jsonrpc

import (
	"crypto/tls"
	"log/slog"
	"net"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci"
)

// Settings are those of [rpc] and [tx_index] in CometBFT's config.toml, and mean what they mean there.
type Settings struct {
	CORSAllowedOrigins, CORSAllowedMethods, CORSAllowedHeaders []string

	// MaxOpenConnections and MaxRequestBatchSize may be 0, for the highest that the server allows.
	MaxOpenConnections, MaxRequestBatchSize           int
	MaxSubscriptionClients, MaxSubscriptionsPerClient int
	MaxBodyBytes, MaxHeaderBytes                      int
	TimeoutBroadcastTxCommit                          time.Duration
	// Indexer is "kv", or "null" to turn off tx, tx_search and block_search.
	Indexer string
}

// DefaultSettings returns CometBFT's defaults.
func DefaultSettings() Settings {
	stock := cmtconfig.DefaultRPCConfig()
	return Settings{
		CORSAllowedMethods:        stock.CORSAllowedMethods,
		CORSAllowedHeaders:        stock.CORSAllowedHeaders,
		MaxOpenConnections:        stock.MaxOpenConnections,
		MaxRequestBatchSize:       stock.MaxRequestBatchSize,
		MaxSubscriptionClients:    stock.MaxSubscriptionClients,
		MaxSubscriptionsPerClient: stock.MaxSubscriptionsPerClient,
		MaxBodyBytes:              int(stock.MaxBodyBytes),
		MaxHeaderBytes:            stock.MaxHeaderBytes,
		TimeoutBroadcastTxCommit:  stock.TimeoutBroadcastTxCommit,
		Indexer:                   "kv",
	}
}

// Config describes the JSON-RPC of one node.
type Config struct {
	Chain   *abci.Chain
	Genesis *types.GenesisDoc
	// Listener is opened by the caller, and closed by [Serve]. With TLS, it serves HTTPS.
	Listener net.Listener
	TLS      *tls.Config
	// IndexDir belongs to the index, which empties it if it holds anything but this chain's.
	IndexDir string
	Settings Settings

	// Self and PubKey appear in the node's status. Clients need a key even from a node that signs nothing.
	Self   Peer
	PubKey crypto.PubKey
	// Peers, which may be nil, lists the connected peers.
	Peers func() []Peer
	// Logger may be nil.
	Logger *slog.Logger
}

// Peer describes a node of the network.
type Peer struct {
	ID, Moniker string
	// Address is host:port: where this node listens, or where a peer's connection ends.
	Address string
	// Outbound and Since describe the connection to a peer.
	Outbound bool
	Since    time.Time
}

const (
	mostConnections = 16_384
	mostBatchSize   = 10_000
	maxQueryLength  = 512
	// maxSearches run at once. More wait, at most one for each connection.
	maxSearches = 4
	// maxPageBytes bounds the blocks or transactions of one answer, once it has one of them.
	maxPageBytes = 32 << 20

	writeTimeout  = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	callTimeout   = 30 * time.Second
	shutdownGrace = time.Second
	// commitWait is how long an answer of the app waits for the block that it names.
	commitWait = time.Second
)

// limits are the bounds that tests need to lower.
type limits struct {
	certificateWait time.Duration
	// read is the time for one request or WebSocket message to arrive.
	read time.Duration
	// requestBytes bounds the requests and WebSocket messages in flight.
	requestBytes int
	// A subscriber is slow if one message takes it longer than stall, or if it needs longer than lag
	// to get through the blocks that were waiting.
	stall, lag time.Duration
}

func defaultLimits() limits {
	return limits{certificateWait: 5 * time.Second, read: 10 * time.Second, requestBytes: 128 << 20, stall: 10 * time.Second, lag: time.Minute}
}
