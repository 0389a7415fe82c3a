package abci

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"
)

// StateSync starts a node that has no blocks from a peer's snapshot of the app. A node that has any
// ignores it.
type StateSync struct {
	Enable bool
	// TrustHeight and TrustHash name a block that the operator knows to be the chain's. It must be younger
	// than TrustPeriod, which must be shorter than the time for which validators stay accountable.
	TrustHeight int64
	TrustHash   []byte
	TrustPeriod time.Duration
	// DiscoveryTime is how long a snapshot that only one peer has waits for a second peer.
	DiscoveryTime time.Duration
}

func (s StateSync) validate() error {
	switch {
	case !s.Enable:
	case s.TrustHeight < 1:
		return errors.New("statesync.enable needs statesync.trust_height, the height of a recent block")
	case len(s.TrustHash) != sha256.Size:
		return fmt.Errorf("statesync.trust_hash must be the %d bytes of that block's hash, not %d", sha256.Size, len(s.TrustHash))
	case s.TrustPeriod <= 0:
		return errors.New("statesync.trust_period must be above 0")
	}
	return nil
}
