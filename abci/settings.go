package abci

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/consensus"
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
		DedupWindow:          256,
		EpochLength:          10_000,
		CreditBytes:          8 << 20,
		CreditBlocks:         4,
		EmptyBlockInterval:   time.Second,
		MinBlockInterval:     15 * time.Millisecond,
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

// blockFormat is the version of the rules by which payloads become blocks.
const blockFormat = 1

// chainWide lists all that shapes a block. The text is hashed into each epoch's id, so it cannot change
// without a new blockFormat.
func chainWide(s Settings, rules consensus.Rules) []string {
	return []string{
		fmt.Sprintf("block format = %d", blockFormat),
		fmt.Sprintf("protocol = %s", rules.Protocol),
		fmt.Sprintf("gc_depth = %d", rules.GCDepth),
		fmt.Sprintf("max_payload_bytes = %d", rules.MaxPayloadBytes),
		fmt.Sprintf("max_lag = %d", s.MaxLag),
		fmt.Sprintf("dedup_window = %d", s.DedupWindow),
		fmt.Sprintf("epoch_length = %d", s.EpochLength),
		fmt.Sprintf("credit_bytes = %d", s.CreditBytes),
		fmt.Sprintf("credit_blocks = %d", s.CreditBlocks),
		fmt.Sprintf("empty_block_interval = %dns", s.EmptyBlockInterval),
		fmt.Sprintf("min_block_interval = %dns", s.MinBlockInterval),
		fmt.Sprintf("attendance_window = %dns", s.AttendanceWindow),
		fmt.Sprintf("max_power_drift_percent = %d", s.MaxPowerDriftPercent),
	}
}
