// Command cosmos-bench prepares the example chain for `lifefin bench --sdk`: the validators' homes, a
// genesis that funds many accounts, and a file of signed transfers between them.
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

	"cosmossdk.io/depinject"
	"cosmossdk.io/log/v2"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"

	"github.com/lifefin/lifefin/app-example/cosmos/app"
	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

const (
	maxValidators = 100
	maxTransfers  = 1_000_000
)

type options struct {
	dir, cosmosd                    string
	validators, accounts, transfers int
}

func main() {
	var o options
	self, _ := os.Executable() // without it, cosmosd is looked for on the PATH
	flag.StringVar(&o.dir, "o", "", "The `directory` to write, which must not exist")
	flag.StringVar(&o.cosmosd, "cosmosd", filepath.Join(filepath.Dir(self), "cosmosd"), "The chain's `program`")
	flag.IntVar(&o.validators, "n", 4, "The number of validators")
	flag.IntVar(&o.accounts, "accounts", 6000, "Funded accounts; a multiple of the nodes that get load, so that each account stays with one")
	flag.IntVar(&o.transfers, "transfers", 24_000, "Transfers, from the accounts in turn")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := o.run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "Error:", err)
		os.Exit(1)
	}
}

func (o options) run(ctx context.Context) error {
	switch {
	case o.dir == "" || flag.NArg() > 0:
		return errors.New("name the directory to write with -o")
	case o.validators < 1 || o.validators > maxValidators:
		return fmt.Errorf("-n must be from 1 to %d, not %d", maxValidators, o.validators)
	case o.transfers < 1 || o.transfers > maxTransfers:
		return fmt.Errorf("-transfers must be from 1 to %d, not %d", maxTransfers, o.transfers)
	case o.accounts < 1 || o.accounts > o.transfers:
		return fmt.Errorf("-accounts must be from 1 to the number of transfers, not %d", o.accounts)
	}
	dir, err := filepath.Abs(o.dir)
	if err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	if err := o.write(ctx, dir); err != nil {
		return errors.Join(err, os.RemoveAll(dir))
	}
	fmt.Printf("Wrote %d homes, %d accounts and %d transfers into %s\n", o.validators, o.accounts, o.transfers, o.dir)
	return nil
}

func (o options) write(ctx context.Context, dir string) error {
	var (
		cdc      codec.Codec
		txConfig client.TxConfig
	)
	if err := depinject.Inject(depinject.Configs(app.Modules(), depinject.Supply(log.NewNopLogger())), &cdc, &txConfig); err != nil {
		return fmt.Errorf("wire the modules: %w", err)
	}
	network, err := testnet.Create(ctx, testnet.Config{App: o.cosmosd, Dir: dir, Validators: o.validators})
	if err != nil {
		return err
	}
	accounts := newAccounts(o.accounts)
	if err := writeGenesis(cdc, network.Nodes[0].File("genesis.json"), filepath.Join(dir, "genesis.json"), accounts); err != nil {
		return err
	}
	return writeTransfers(ctx, txConfig, filepath.Join(dir, "txs.txt"), accounts, o.transfers)
}
