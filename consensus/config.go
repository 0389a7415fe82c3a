package consensus

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// Protocol names a DAG protocol.
type Protocol string

// The DAG protocols.
const (
	Mysticeti Protocol = "mysticeti"
	Sailfish  Protocol = "sailfish"
)

// Validator is a member of the committee. Its index in [Config.Committee] names it everywhere else.
type Validator struct {
	PubKey ed25519.PublicKey
	Power  int64
}

// Rules are the settings that shape the commits. The whole committee must have the same.
type Rules struct {
	Protocol Protocol
	// GCDepth is how many rounds below the last committed leader a vertex can still be delivered.
	GCDepth uint64
	// GCWindow keeps it deliverable for that much commit time too, up to 16,384 rounds. Without it,
	// quick rounds leave a distant validator's vertices behind.
	GCWindow time.Duration
	// MaxPayloadBytes limits one vertex's payload.
	MaxPayloadBytes int
}

// Tuning holds the settings that may differ between validators without harm to safety.
type Tuning struct {
	// MaxUncommittedBytes and MaxUncommittedRounds are the budgets past which a validator pauses.
	// They may be lowered on any validator, but raised above the default only on all alike: they
	// also say how much of a peer's history a validator will hold, and for how long.
	MaxUncommittedBytes  int64
	MaxUncommittedRounds uint64
	// StallTimeout is how long without a commit it takes to complain, with no budget spent.
	StallTimeout time.Duration
	// Heartbeat is the time between rounds when there is nothing to order.
	Heartbeat time.Duration
	// MinRoundInterval is the least time between rounds; it trades latency for larger vertices.
	MinRoundInterval time.Duration
	// LeaderTimeout is how long a round waits for its leader.
	LeaderTimeout time.Duration
}

// DefaultRules returns the first release's rules. They never change, so a running epoch can rely on them.
func DefaultRules() Rules {
	return Rules{Protocol: Mysticeti, GCDepth: 256, MaxPayloadBytes: 2 << 20}
}

// LatestRules returns the rules that a new chain should take. A later release may change them, so
// keep the values with the chain.
func LatestRules() Rules {
	rules := DefaultRules()
	rules.GCWindow = 20 * time.Second
	return rules
}

// DefaultTuning returns the tuning of a validator that sets none.
func DefaultTuning() Tuning {
	return Tuning{
		MaxUncommittedBytes:  128 << 20,
		MaxUncommittedRounds: 128,
		StallTimeout:         10 * time.Second,
		Heartbeat:            250 * time.Millisecond,
		MinRoundInterval:     5 * time.Millisecond,
		LeaderTimeout:        500 * time.Millisecond,
	}
}

// Config describes one validator in one epoch.
type Config struct {
	// ChainID and Epoch are covered by every signature. No two epochs may share both.
	ChainID   string
	Epoch     [32]byte
	Committee []Validator
	// Key must belong to a member of the committee.
	Key ed25519.PrivateKey
	// Coin may be left empty.
	Coin   CoinKey
	Rules  Rules
	Tuning Tuning
	// Dir holds this epoch's log and nothing else.
	Dir string
	// Forgotten says that the validator has signed more in this epoch than Dir holds. It then signs
	// no vertex or vote until the epoch ends, after restarts too, and still delivers every commit.
	// The engine also finds this out from its peers, if one that answers holds such a vertex.
	Forgotten bool
	Network   Network
	Source    Source
	// Logger may be nil.
	Logger *slog.Logger
}

const (
	maxGCDepth      = 4096
	maxPayloadLimit = 128 << 20
	maxBudgetBytes  = 1 << 40
	maxTimer        = time.Hour
)

// Validate reports the first setting that is out of range.
func (r Rules) Validate() error {
	switch {
	case r.Protocol != Mysticeti && r.Protocol != Sailfish:
		return fmt.Errorf("unknown protocol %q: use %s or %s", r.Protocol, Mysticeti, Sailfish)
	case r.GCDepth < 1 || r.GCDepth > maxGCDepth:
		return fmt.Errorf("the garbage-collection depth must be 1 to %d rounds, not %d", maxGCDepth, r.GCDepth)
	case r.GCWindow < 0 || r.GCWindow > maxTimer:
		return fmt.Errorf("the garbage-collection window must be 0 to %v, not %v", maxTimer, r.GCWindow)
	case r.MaxPayloadBytes < 1 || r.MaxPayloadBytes > maxPayloadLimit:
		return fmt.Errorf("the payload limit must be 1 to %d bytes, not %d", maxPayloadLimit, r.MaxPayloadBytes)
	}
	return nil
}

// Validate reports the first setting that is out of range.
func (t Tuning) Validate() error {
	slowest := max(t.Heartbeat, t.LeaderTimeout)
	switch {
	case t.MaxUncommittedBytes < 1 || t.MaxUncommittedBytes > maxBudgetBytes:
		return fmt.Errorf("the budget of uncommitted bytes must be 1 to %d, not %d", int64(maxBudgetBytes), t.MaxUncommittedBytes)
	case t.MaxUncommittedRounds < 1:
		return errors.New("the budget of uncommitted rounds must be at least 1")
	case min(t.Heartbeat, t.LeaderTimeout) < time.Millisecond || slowest > maxTimer:
		return fmt.Errorf("the heartbeat (%v) and the leader timeout (%v) must be 1ms to %v", t.Heartbeat, t.LeaderTimeout, maxTimer)
	case t.MinRoundInterval <= 0 || t.MinRoundInterval > t.Heartbeat:
		return fmt.Errorf("the minimum round interval (%v) must be positive and at most the heartbeat (%v)", t.MinRoundInterval, t.Heartbeat)
	case t.StallTimeout < 3*slowest:
		return fmt.Errorf("the stall timeout (%v) must be at least %v: three heartbeats or leader timeouts", t.StallTimeout, 3*slowest)
	}
	return nil
}
