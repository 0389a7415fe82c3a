package abci

import (
	"time"

	"github.com/lifefin/lifefin/internal/base/rules"
)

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
