package app

import (
	runtimev1 "cosmossdk.io/api/cosmos/app/runtime/v1alpha1"
	appv1 "cosmossdk.io/api/cosmos/app/v1alpha1"
	authv1 "cosmossdk.io/api/cosmos/auth/module/v1"
	bankv1 "cosmossdk.io/api/cosmos/bank/module/v1"
	consensusv1 "cosmossdk.io/api/cosmos/consensus/module/v1"
	distributionv1 "cosmossdk.io/api/cosmos/distribution/module/v1"
	evidencev1 "cosmossdk.io/api/cosmos/evidence/module/v1"
	genutilv1 "cosmossdk.io/api/cosmos/genutil/module/v1"
	mintv1 "cosmossdk.io/api/cosmos/mint/module/v1"
	slashingv1 "cosmossdk.io/api/cosmos/slashing/module/v1"
	stakingv1 "cosmossdk.io/api/cosmos/staking/module/v1"
	txv1 "cosmossdk.io/api/cosmos/tx/config/v1"
	"cosmossdk.io/depinject"
	"cosmossdk.io/depinject/appconfig"
	"github.com/cosmos/cosmos-sdk/types/module"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/cosmos/cosmos-sdk/x/genutil"
	genutiltypes "github.com/cosmos/cosmos-sdk/x/genutil/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"

	// Importing a module registers it with depinject.
	_ "github.com/cosmos/cosmos-sdk/x/auth"
	_ "github.com/cosmos/cosmos-sdk/x/auth/tx/config"
	_ "github.com/cosmos/cosmos-sdk/x/bank"
	_ "github.com/cosmos/cosmos-sdk/x/consensus"
	_ "github.com/cosmos/cosmos-sdk/x/distribution"
	_ "github.com/cosmos/cosmos-sdk/x/evidence"
	_ "github.com/cosmos/cosmos-sdk/x/mint"
	_ "github.com/cosmos/cosmos-sdk/x/slashing"
	_ "github.com/cosmos/cosmos-sdk/x/staking"
)

// Modules describes the chain to depinject, which also needs a logger.
func Modules() depinject.Config {
	wiring := &runtimev1.Module{
		AppName:     "cosmosd",
		PreBlockers: []string{"auth"},
		// Rewards are paid out before anyone is slashed, and staking records the set that results.
		BeginBlockers: []string{"mint", "distribution", "slashing", "evidence", "staking"},
		EndBlockers:   []string{"bank", "staking"},
		// Gentxs are transactions, so genutil follows every module that they touch.
		InitGenesis: []string{"auth", "bank", "distribution", "staking", "slashing", "mint", "genutil", "evidence", "consensus"},
	}
	burnStake := []string{authtypes.Burner, authtypes.Staking}
	accounts := &authv1.Module{
		Bech32Prefix: "cosmos",
		ModuleAccountPermissions: []*authv1.ModuleAccountPermission{
			{Account: authtypes.FeeCollectorName},
			{Account: "distribution"},
			{Account: "mint", Permissions: []string{authtypes.Minter}},
			{Account: stakingtypes.BondedPoolName, Permissions: burnStake},
			{Account: stakingtypes.NotBondedPoolName, Permissions: burnStake},
			{Account: stakingtypes.KeyRotationFeePoolName, Permissions: []string{authtypes.Burner}},
		},
	}
	return depinject.Configs(
		appconfig.Compose(&appv1.Config{Modules: []*appv1.ModuleConfig{
			{Name: "runtime", Config: appconfig.WrapAny(wiring)},
			{Name: "auth", Config: appconfig.WrapAny(accounts)},
			{Name: "tx", Config: appconfig.WrapAny(&txv1.Config{})},
			{Name: "bank", Config: appconfig.WrapAny(&bankv1.Module{})},
			{Name: "staking", Config: appconfig.WrapAny(&stakingv1.Module{})},
			{Name: "slashing", Config: appconfig.WrapAny(&slashingv1.Module{})},
			{Name: "distribution", Config: appconfig.WrapAny(&distributionv1.Module{})},
			{Name: "evidence", Config: appconfig.WrapAny(&evidencev1.Module{})},
			{Name: "mint", Config: appconfig.WrapAny(&mintv1.Module{})},
			{Name: "genutil", Config: appconfig.WrapAny(&genutilv1.Module{})},
			{Name: "consensus", Config: appconfig.WrapAny(&consensusv1.Module{})},
		}}),
		// The genesis commands need genutil's own type, which holds the check for gentxs.
		depinject.Supply(map[string]module.AppModuleBasic{
			"genutil": genutil.NewAppModuleBasic(genutiltypes.DefaultMessageValidator),
		}),
	)
}
