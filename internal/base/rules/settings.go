package rules

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// MinPayloadBytes leaves room for a report and a small transaction.
const MinPayloadBytes = 256

// Settings are the chain-wide settings. The version decides Consensus.GCWindow.
type Settings struct {
	Consensus consensus.Rules
	Blocks
}

// Blocks has the fields of abci.Settings, which explains them.
type Blocks struct {
	MaxLag               int64
	DedupWindow          int64
	EpochLength          int64
	CreditBytes          int64
	CreditBlocks         int64
	EmptyBlockInterval   time.Duration
	MinBlockInterval     time.Duration
	AttendanceWindow     time.Duration
	MaxPowerDriftPercent int64
}

// setting binds a field to its text, which is hashed and signed, and so never changes.
type setting struct {
	// key is the operator's name. The chain's leaves out the section.
	key string
	// since is the first version that has it. Until a vote sets a later one, its field is zero.
	since int
	field
}

func (s setting) name() string { return s.key[strings.LastIndex(s.key, ".")+1:] }

func (s *Settings) settings() []setting {
	return []setting{
		{"protocol", First, word(&s.Consensus.Protocol)},
		{"dag.gc_depth", First, number(&s.Consensus.GCDepth, "")},
		{"dag.max_payload_bytes", First, number(&s.Consensus.MaxPayloadBytes, "")},
		{"blocks.max_lag", First, number(&s.MaxLag, "")},
		{"blocks.dedup_window", First, number(&s.DedupWindow, "")},
		{"blocks.epoch_length", First, number(&s.EpochLength, "")},
		{"blocks.credit_bytes", First, number(&s.CreditBytes, "")},
		{"blocks.credit_blocks", First, number(&s.CreditBlocks, "")},
		{"blocks.empty_block_interval", First, number(&s.EmptyBlockInterval, "ns")},
		{"blocks.min_block_interval", First, number(&s.MinBlockInterval, "ns")},
		{"blocks.attendance_window", First, number(&s.AttendanceWindow, "ns")},
		{"blocks.max_power_drift_percent", First, number(&s.MaxPowerDriftPercent, "")},
	}
}

type field struct {
	get func() string
	set func(string) error
}

func word[T ~string](p *T) field {
	return field{func() string { return string(*p) }, func(text string) error {
		*p = T(text)
		return nil
	}}
}

func number[T ~int | ~int64 | ~uint64](p *T, unit string) field {
	return field{func() string { return fmt.Sprintf("%d%s", *p, unit) }, func(text string) error {
		n, err := strconv.ParseInt(strings.TrimSuffix(text, unit), 10, 64)
		if err == nil {
			*p = T(n)
		}
		return err
	}}
}

// Validate names the first setting that is out of range. No range may depend on another setting, since
// each is voted on alone.
func (s Settings) Validate() error {
	if err := cmp.Or(s.Blocks.Validate(), s.Consensus.Validate()); err != nil {
		return err
	}
	if s.Consensus.MaxPayloadBytes < MinPayloadBytes {
		return fmt.Errorf("max_payload_bytes must be at least %d, not %d", MinPayloadBytes, s.Consensus.MaxPayloadBytes)
	}
	return nil
}

// DefaultBlocks returns the settings of a chain that sets none.
func DefaultBlocks() Blocks {
	return Blocks{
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

// MaxBacklog is how many cut batches may wait for the executor before the cutter does.
func (s Blocks) MaxBacklog() int64 { return 2 * s.MaxLag }

// MaxBlockInterval is the longest time between blocks.
func (s Blocks) MaxBlockInterval() time.Duration {
	return max(s.EmptyBlockInterval, s.MinBlockInterval)
}

// Validate names the first setting that is out of range.
func (s Blocks) Validate() error {
	return cmp.Or(
		within("max_lag", s.MaxLag, 1, 64),
		within("dedup_window", s.DedupWindow, 1, 100_000),
		within("epoch_length", s.EpochLength, 1, 1_000_000),
		within("credit_bytes", s.CreditBytes, 4<<10, 1<<30),
		within("credit_blocks", s.CreditBlocks, 1, 1000),
		within("max_power_drift_percent", s.MaxPowerDriftPercent, 0, 10),
		within("empty_block_interval", s.EmptyBlockInterval, time.Millisecond, time.Hour),
		within("min_block_interval", s.MinBlockInterval, 0, time.Hour),
		within("attendance_window", s.AttendanceWindow, time.Millisecond, time.Hour),
	)
}

func within[T ~int64](name string, value, lo, hi T) error {
	if value < lo || value > hi {
		return fmt.Errorf("%s must be from %v to %v, not %v", name, lo, hi, value)
	}
	return nil
}
