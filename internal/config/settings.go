// Package config reads and writes a node's home: CometBFT's keys, genesis and config.toml, and
// Lifefin's own settings.
package config

import "github.com/lifefin/lifefin/consensus"

// Settings are Lifefin's own settings, those of config/lifefin.toml.
type Settings struct {
	Rules  consensus.Rules
	Tuning consensus.Tuning
}

// DefaultSettings returns the settings of a home that has no lifefin.toml.
func DefaultSettings() Settings {
	return Settings{Rules: consensus.DefaultRules(), Tuning: consensus.DefaultTuning()}
}
