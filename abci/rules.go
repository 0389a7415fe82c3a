package abci

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
)

func (c *Config) wish() rules.Wish {
	wish := rules.Wish{Version: c.RulesVersion, Settings: rules.Settings{Consensus: c.Rules, Blocks: rules.Blocks(c.Settings)}}
	if wish.Version == 0 {
		wish.Version = rules.Latest
	}
	return wish
}

// LoadRules serves Lifefin's own node: its types are internal, and it may change. It returns what the data
// directory knows of its chain's rules, which the networks may need before [Open]. A directory without a block
// takes config's, if valid, as the chain's first. Only config's DataDir, Genesis, Settings and Rules are read.
func LoadRules(config Config) (rules.Record, error) {
	dir, fresh := config.dir(), rules.NewRecord(rules.Founding(config.wish().Settings))
	lines, err := store.ReadRules(dir)
	if err != nil || lines == nil {
		return fresh, err
	}
	record, err := rules.ParseRecord(lines)
	if err != nil {
		return record, fmt.Errorf("cannot read the rules in %s: %w", dir, err)
	}
	if record.Moved() || slices.Equal(lines, fresh.Lines()) || fresh.Founding.Usable() != nil {
		return record, nil
	}
	db, err := config.openStore(record)
	if err != nil {
		return record, err
	}
	tips, err := db.Tips()
	if err == nil && tips.Saved < config.Genesis.InitialHeight {
		record, err = fresh, db.SetRules(fresh.Lines())
	}
	return record, errors.Join(err, db.Close())
}

func (c *Config) openStore(record rules.Record) (*store.Store, error) {
	id := store.Identity{ChainID: c.Genesis.ChainID, InitialHeight: c.Genesis.InitialHeight, Rules: record.Lines()}
	return store.Open(c.dir(), id, cmp.Or(c.Logger, slog.Default()))
}

// Settings shape the blocks. All nodes must start a chain with the same. After that they are what a
// validator votes for, and the chain changes one when more than two thirds of the power agree.
type Settings struct {
	// MaxLag (K) holds back the block at height H until a quorum has executed and certified H-K.
	MaxLag int64
	// DedupWindow (W) is the number of blocks in which a transaction that succeeded is not repeated.
	DedupWindow int64
	// EpochLength (E) ends an epoch at every height that is a multiple of it.
	EpochLength int64
	// CreditBytes limits what one validator can have ordered and not yet in a block. CreditBlocks
	// limits the gas of the same transactions, as a multiple of the block's max_gas.
	CreditBytes  int64
	CreditBlocks int64
	// EmptyBlockInterval is the longest time between blocks, and MinBlockInterval the shortest.
	EmptyBlockInterval time.Duration
	MinBlockInterval   time.Duration
	// AttendanceWindow is how long, in commit time, an ordered vertex marks its author as present.
	AttendanceWindow time.Duration
	// MaxPowerDriftPercent ends an epoch when the validators' powers have changed, in sum, by more
	// than this share of the committee's total.
	MaxPowerDriftPercent int64
}

// DefaultSettings returns the settings of a chain that sets none.
func DefaultSettings() Settings { return Settings(rules.DefaultBlocks()) }

// Validate names the first setting that is out of range.
func (s Settings) Validate() error { return rules.Blocks(s).Validate() }
