// Package localnet runs a whole network in one process: real validators, on loopback and on disk,
// each with the bundled kvstore.
package localnet

import (
	"context"
	"errors"
	"log/slog"

	"github.com/lifefin/lifefin/internal/config"
)

// Options describe a network.
type Options struct {
	// Validators is the number of nodes, all with the same power.
	Validators int
	// Dir holds the nodes' homes. If it is empty, they go in a temporary directory that Close removes.
	Dir string
	// ConfiguredPorts puts node 0 on the REST and gRPC addresses of Settings. All other ports are
	// free ones.
	ConfiguredPorts bool
	// Settings apply to every node. Nil means config.DefaultSettings.
	Settings *config.Settings
	// Logger may be nil.
	Logger *slog.Logger
}

// Node says where one validator serves clients, as host:port.
type Node struct {
	REST, GRPC string
}

// Network is a running network.
type Network struct {
	Nodes []Node
}

// Start starts a network, and returns once every node has committed a block and takes transactions.
// The context bounds only the start; the network runs until Close.
func Start(_ context.Context, _ Options) (*Network, error) {
	return nil, errors.New("the node is not wired yet")
}

// Done is closed when a node has stopped, by itself or through Close.
func (n *Network) Done() <-chan struct{} { return nil }

// Close stops every node, and returns the error of the first that failed.
func (n *Network) Close() error { return nil }
