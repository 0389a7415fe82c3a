package node

import (
	"errors"
	"log/slog"
	"path/filepath"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/node/config"
)

// WithEngineAlone connects a home to its peers as [Open] does, and calls run with the configuration of
// an engine that has no source yet. It is for measuring consensus without an app.
func WithEngineAlone(cfg *config.Config, log *slog.Logger, run func(consensus.Config) error) error {
	genesis, err := cfg.LoadGenesis()
	if err != nil {
		return err
	}
	signer, err := cfg.LoadSigner()
	if err != nil {
		return err
	}
	if signer == nil {
		return errors.New("the home has no validator key")
	}
	coin, err := cfg.LoadCoin()
	if err != nil {
		return err
	}
	n := &Node{cfg: cfg, log: log}
	latest := cfg.Rules
	latest.GCWindow = consensus.LatestRules().GCWindow
	if err := n.openHost(genesis, coin); err != nil {
		return err
	}
	engine := consensus.Config{
		// The chain id is not the home's, so that nothing signed here can count on its chain.
		ChainID: "ordering/" + genesis.ChainID, Key: signer.Key.PrivKey.Bytes(), Coin: coin, Rules: latest, Tuning: cfg.Tuning,
		Dir: filepath.Join(cfg.DataDir(), "lifefin-ordering"), Network: networks(n.host).DAG, Logger: log,
	}
	// The coin is dealt in the order of CometBFT's validator set.
	var validators []*types.Validator
	for _, v := range genesis.Validators {
		validators = append(validators, types.NewValidator(v.PubKey, v.Power))
	}
	for _, v := range types.NewValidatorSet(validators).Validators {
		engine.Committee = append(engine.Committee, consensus.Validator{PubKey: v.PubKey.Bytes(), Power: v.VotingPower})
	}
	return errors.Join(run(engine), n.Close())
}
