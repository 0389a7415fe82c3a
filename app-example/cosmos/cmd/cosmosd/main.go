// Command cosmosd is the example chain's node and its command-line client.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	"cosmossdk.io/depinject"
	"cosmossdk.io/log/v2"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cosmos/cosmos-sdk/client"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/client/snapshot"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	"github.com/spf13/cobra"

	"github.com/lifefin/lifefin/app-example/cosmos/app"
)

const envPrefix = "COSMOSD"

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", err)
		os.Exit(1)
	}
}

func run() error {
	userHome, err := os.UserHomeDir()
	if err != nil {
		return err
	}
	home := filepath.Join(userHome, ".cosmosd")

	var base client.Context
	var modules module.BasicManager
	err = depinject.Inject(depinject.Configs(app.Modules(), depinject.Supply(log.NewNopLogger())),
		&base.Codec, &base.InterfaceRegistry, &base.LegacyAmino, &base.TxConfig, &modules)
	if err != nil {
		return fmt.Errorf("wire the modules: %w", err)
	}
	base = base.WithAccountRetriever(authtypes.AccountRetriever{}).WithInput(os.Stdin).WithHomeDir(home).WithViper(envPrefix)

	root := &cobra.Command{
		Use:               "cosmosd",
		Short:             "An example Cosmos SDK chain",
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return loadHome(cmd, base) },
	}
	server.AddCommandsWithStartCmdOptions(root, home, app.New, app.Export, server.StartCmdOptions{})
	root.AddCommand(
		genutilcli.InitCmd(modules, home),
		genutilcli.Commands(base.TxConfig, modules, home),
		keys.Commands(),
		snapshot.Cmd(app.New),
		server.StatusCommand(),
		queryCommand(),
		txCommand(modules),
	)
	return servercmd.Execute(root, envPrefix, home)
}

// loadHome reads client.toml, config.toml and app.toml, and writes those that are missing.
func loadHome(cmd *cobra.Command, base client.Context) error {
	cmd.SetOut(cmd.OutOrStdout()) // cobra's Print would otherwise write results to standard error
	ctx, err := client.ReadPersistentCommandFlags(base.WithCmdContext(cmd.Context()), cmd.Flags())
	if err != nil {
		return err
	}
	if ctx, err = clientconfig.ReadFromClientConfig(ctx); err != nil {
		return err
	}
	if err := client.SetCmdClientContextHandler(ctx, cmd); err != nil {
		return err
	}
	defaults := serverconfig.DefaultConfig()
	defaults.MinGasPrices = "0stake" // the SDK does not start without one
	return server.InterceptConfigsPreRunHandler(cmd, serverconfig.DefaultConfigTemplate, defaults, cmtconfig.DefaultConfig())
}
