package consensus

import (
	"errors"
	"fmt"
	"time"
)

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
