package testnet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/p2p"
)

// Node is one home, which the app and its sidecar share.
type Node struct {
	Addresses
	Home string
	// ID names the node to its peers.
	ID string
	// Operator is in the home's keyring, under the node's name.
	Operator Account
	// App and Sidecar are the processes that were started last, or nil.
	App, Sidecar *Process

	config *Config
}

// File returns the path of a file in the home's config directory.
func (n *Node) File(name string) string { return filepath.Join(n.Home, "config", name) }

// Peer returns the node's entry for a list of persistent peers.
func (n *Node) Peer() string { return n.ID + "@" + n.P2P }

// SetPeers takes effect at the sidecar's next start.
func (n *Node) SetPeers(peers ...string) error {
	return EditTOML(n.File("config.toml"), Edits{"p2p.persistent_peers": strconv.Quote(strings.Join(peers, ","))})
}

// CLI runs one of the app's commands on this home, and returns its standard output.
func (n *Node) CLI(ctx context.Context, input string, args ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := n.command(ctx, n.config.App, args)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return stdout.String(), nil
}

// Import adds an account to the home's keyring.
func (n *Node) Import(ctx context.Context, account Account) error {
	_, err := n.CLI(ctx, account.Mnemonic+"\n", "keys", "add", account.Name, "--recover")
	return err
}

// StartApp starts the app without CometBFT, unless the flags say otherwise.
func (n *Node) StartApp(flags ...string) (err error) {
	args := slices.Concat([]string{"start", "--with-comet=false", "--address", "tcp://" + n.ABCI, "--log_no_color"}, n.config.AppFlags, flags)
	n.App, err = Launch(n.command(context.Background(), n.config.App, args), filepath.Join(n.Home, "app.log"))
	return err
}

// StartSidecar starts the sidecar, which waits for the app.
func (n *Node) StartSidecar(flags ...string) (err error) {
	args := slices.Concat([]string{"start"}, n.config.SidecarFlags, flags)
	n.Sidecar, err = Launch(n.command(context.Background(), n.config.Sidecar, args), filepath.Join(n.Home, "sidecar.log"))
	return err
}

// Start starts the app and the sidecar.
func (n *Node) Start() error {
	if err := n.StartApp(); err != nil {
		return err
	}
	return n.StartSidecar()
}

// Stop stops the sidecar first, so that the app is not lost in the middle of a block.
func (n *Node) Stop() error { return errors.Join(n.Sidecar.Stop(), n.App.Stop()) }

// command keeps the caller's own settings, which could name other addresses, away from the node.
func (n *Node) command(ctx context.Context, program string, args []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, slices.Concat(args, []string{"--home", n.Home})...)
	cmd.Env = []string{"HOME=" + n.Home, "PATH=" + os.Getenv("PATH")}
	return cmd
}

// writeHome runs `init`, and moves every address to this node's own.
func (n *Node) writeHome(ctx context.Context) error {
	if _, err := n.CLI(ctx, n.Operator.Mnemonic+"\n", "init", n.Operator.Name, "--chain-id", ChainID, "--recover"); err != nil {
		return err
	}
	key, err := p2p.LoadNodeKey(n.File("node_key.json"))
	if err != nil {
		return err
	}
	n.ID = string(key.ID())

	tcp := func(address string) string { return strconv.Quote("tcp://" + address) }
	sidecar := fmt.Sprintf("[rest]\nladdr = %s\n\n[grpc]\nladdr = %s\n\n[app]\nconnect_timeout = \"0s\"\n", tcp(n.REST), tcp(n.GRPC))
	err = errors.Join(
		EditTOML(n.File("config.toml"), Edits{"proxy_app": tcp(n.ABCI), "rpc.laddr": tcp(n.RPC), "p2p.laddr": tcp(n.P2P), "rpc.pprof_laddr": `""`}),
		EditTOML(n.File("app.toml"), Edits{
			"api.enable": "true", "api.address": tcp(n.AppREST), "grpc.address": strconv.Quote(n.AppGRPC),
			"state-sync.snapshot-interval": strconv.Itoa(n.config.SnapshotInterval),
		}),
		EditTOML(n.File("client.toml"), Edits{"chain-id": strconv.Quote(ChainID), "keyring-backend": `"test"`, "node": tcp(n.RPC)}),
		os.WriteFile(n.File("lifefin.toml"), []byte(sidecar), 0o600),
	)
	if err != nil {
		return err
	}
	return n.Import(ctx, n.Operator)
}
