// Package app is an ordinary Cosmos SDK chain. Nothing in it knows which consensus engine drives it.
package app

import (
	"encoding/json"
	"errors"
	"fmt"

	"cosmossdk.io/depinject"
	"cosmossdk.io/log/v2"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/cosmos-sdk/runtime"
	"github.com/cosmos/cosmos-sdk/server"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	"github.com/cosmos/cosmos-sdk/x/staking"
	stakingkeeper "github.com/cosmos/cosmos-sdk/x/staking/keeper"
)

type chain struct {
	*runtime.App
	codec   codec.Codec
	staking *stakingkeeper.Keeper
}

func build(logger log.Logger, db dbm.DB, settings servertypes.AppOptions, options ...func(*baseapp.BaseApp)) (*chain, error) {
	var c chain
	var builder *runtime.AppBuilder
	config := depinject.Configs(Modules(), depinject.Supply(logger, settings))
	if err := depinject.Inject(config, &builder, &c.codec, &c.staking); err != nil {
		return nil, fmt.Errorf("wire the modules: %w", err)
	}
	c.App = builder.Build(db, options...)
	return &c, nil
}

// New opens the chain at its latest height, with the pruning, snapshots, mempool and halt that app.toml
// asks for. It panics if it cannot, because the SDK's AppCreator returns no error.
func New(logger log.Logger, db dbm.DB, settings servertypes.AppOptions) servertypes.Application {
	c, err := build(logger, db, settings, server.DefaultBaseappOptions(settings)...)
	if err == nil {
		err = c.Load(true)
	}
	if err != nil {
		panic(err)
	}
	return c
}

// Export returns the state at a height, or with -1 the latest, for a chain that starts at the next.
func Export(logger log.Logger, db dbm.DB, height int64, forZeroHeight bool, _ []string,
	settings servertypes.AppOptions, modules []string,
) (exported servertypes.ExportedApp, err error) {
	if forZeroHeight {
		return exported, errors.New("--for-zero-height is not supported: this chain keeps its heights across an export")
	}
	c, err := build(logger, db, settings)
	if err != nil {
		return exported, err
	}
	if err = c.Load(height == -1); err == nil && height != -1 {
		err = c.LoadHeight(height)
	}
	if err != nil {
		return exported, err
	}

	ctx := c.NewContextLegacy(true, cmtproto.Header{Height: c.LastBlockHeight()})
	state, err := c.ModuleManager.ExportGenesisForModules(ctx, c.codec, modules)
	if err != nil {
		return exported, err
	}
	if exported.AppState, err = json.Marshal(state); err != nil {
		return exported, err
	}
	exported.Height, exported.ConsensusParams = c.LastBlockHeight()+1, c.GetConsensusParams(ctx)
	exported.Validators, err = staking.WriteValidators(ctx, c.staking)
	return exported, err
}
