// Command cosmos-localnet runs four validators of the example chain on loopback, until it is interrupted.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

const startTimeout = 2 * time.Minute

func main() {
	config := testnet.Config{Validators: 4, SnapshotInterval: 1000}
	flag.StringVar(&config.App, "app", "bin/cosmosd", "the chain's program")
	flag.StringVar(&config.Sidecar, "sidecar", "bin/lifefin", "the sidecar's program")
	flag.IntVar(&config.PortShift, "port-shift", 0, "added to every port")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: cosmos-localnet [flags] [-- flags for lifefin start]")
		flag.PrintDefaults()
	}
	flag.Parse()
	config.SidecarFlags = flag.Args()

	// Signals stay caught to the end: under make, one Ctrl-C can arrive twice.
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	if err := run(ctx, config); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", err)
		os.Exit(1)
	}
}

// run removes the homes after a clean stop, and otherwise leaves them for their logs.
func run(ctx context.Context, config testnet.Config) (err error) {
	if err := testnet.CheckPorts(config.Validators, config.PortShift); err != nil {
		return fmt.Errorf("%w; -port-shift moves all the ports", err)
	}
	if config.App, err = filepath.Abs(config.App); err != nil { // the guide is for a shell in any directory
		return err
	}
	if config.Dir, err = os.MkdirTemp("", "cosmos-localnet-"); err != nil {
		return err
	}
	fmt.Println("Writing four homes and their gentxs in", config.Dir)
	network, err := testnet.Create(ctx, config)
	if err == nil {
		err = serve(ctx, network, config.App)
	}
	if ctx.Err() != nil {
		err = nil // an interrupt during the start is no failure
	}
	if network != nil {
		err = errors.Join(err, network.Each((*testnet.Node).Stop))
	}
	if err != nil {
		return err
	}
	fmt.Println("Stopped.")
	return os.RemoveAll(config.Dir)
}

func serve(ctx context.Context, network *testnet.Network, app string) error {
	if err := network.Each((*testnet.Node).Start); err != nil {
		return err
	}
	starting, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := network.AwaitBlocks(starting); err != nil {
		return err
	}
	printGuide(network, app)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Second):
			if err := network.Failure(); err != nil {
				return err
			}
		}
	}
}

func printGuide(network *testnet.Network, app string) {
	const row = "%-6s %-16s %-16s %-16s %s\n"
	fmt.Printf("\nChain %s is making blocks. Each home has an app.log and a sidecar.log.\n\n", testnet.ChainID)
	fmt.Printf(row, "", "JSON-RPC", "App REST", "App gRPC", "Lifefin REST")
	for _, node := range network.Nodes {
		fmt.Printf(row, node.Operator.Name, node.RPC, node.AppREST, node.AppGRPC, node.REST)
	}
	node, friend := network.Nodes[0], testnet.NewAccount("friend").Address
	fmt.Printf(`
Try, in another terminal:

  cosmosd() { %[1]q "$@" --home %[2]q; }
  cosmosd tx bank send node0 %[3]s 1000stake --gas auto --gas-adjustment 1.5 -y -o json | cosmosd query wait-tx
  cosmosd query bank balances %[3]s
  cosmosd query txs --query "transfer.recipient='%[3]s'"
  curl http://%[4]s/cosmos/staking/v1beta1/validators
  curl http://%[5]s/status

Ctrl-C stops the network and removes its homes.
`, app, node.Home, friend, node.AppREST, node.RPC)
}
