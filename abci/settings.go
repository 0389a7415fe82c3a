package abci

import (
	"fmt"
	"time"
)

// Settings shape the blocks. They are hashed into every epoch's id, so all nodes of a chain must
// have the same, and a data directory refuses to open with others.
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
func DefaultSettings() Settings {
	return Settings{
		MaxLag:               8,
		DedupWindow:          100,
		EpochLength:          10_000,
		CreditBytes:          8 << 20,
		CreditBlocks:         4,
		EmptyBlockInterval:   time.Second,
		AttendanceWindow:     5 * time.Second,
		MaxPowerDriftPercent: 2,
	}
}

// Validate names the first setting that is out of range.
func (s Settings) Validate() error {
	for _, v := range []struct {
		name          string
		value, lo, hi int64
	}{
		{"max_lag", s.MaxLag, 1, 64},
		{"dedup_window", s.DedupWindow, 1, 100_000},
		{"epoch_length", s.EpochLength, 1, 1_000_000},
		{"credit_bytes", s.CreditBytes, 4 << 10, 1 << 30},
		{"credit_blocks", s.CreditBlocks, 1, 1000},
		{"max_power_drift_percent", s.MaxPowerDriftPercent, 0, 10},
	} {
		if v.value < v.lo || v.value > v.hi {
			return fmt.Errorf("%s must be from %d to %d, not %d", v.name, v.lo, v.hi, v.value)
		}
	}
	for _, v := range []struct {
		name          string
		value, lo, hi time.Duration
	}{
		{"empty_block_interval", s.EmptyBlockInterval, time.Millisecond, time.Hour},
		{"min_block_interval", s.MinBlockInterval, 0, time.Hour},
		{"attendance_window", s.AttendanceWindow, time.Millisecond, time.Hour},
	} {
		if v.value < v.lo || v.value > v.hi {
			return fmt.Errorf("%s must be from %v to %v, not %v", v.name, v.lo, v.hi, v.value)
		}
	}
	return nil
}
