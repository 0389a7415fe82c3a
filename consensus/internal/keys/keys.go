// Package keys signs and verifies with ed25519, under the same rules as CometBFT (ZIP 215).
package keys

import (
	"crypto/ed25519"
	"fmt"

	fast "github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

var options = &fast.Options{Verify: fast.VerifyOptionsZIP_215}

// Ring holds a committee's public keys, expanded for faster checks.
type Ring []*fast.ExpandedPublicKey

// NewRing checks the keys.
func NewRing(public []ed25519.PublicKey) (Ring, error) {
	ring := make(Ring, len(public))
	owners := map[string]int{}
	for i, key := range public {
		if len(key) != ed25519.PublicKeySize {
			return nil, fmt.Errorf("validator %d has a key of %d bytes, which is no ed25519 key", i, len(key))
		}
		if other, taken := owners[string(key)]; taken {
			return nil, fmt.Errorf("validators %d and %d have the same key", other, i)
		}
		owners[string(key)] = i
		// A key that is no curve point can sign nothing. It must not stop the others' epoch.
		ring[i], _ = fast.NewExpandedPublicKey(fast.PublicKey(key))
	}
	return ring, nil
}

// Signed reports whether a validator signed the message.
func (r Ring) Signed(signer int, message, signature []byte) bool {
	return r[signer] != nil && fast.VerifyExpandedWithOptions(r[signer], message, signature, options)
}

// Sign returns a signing function.
func Sign(key ed25519.PrivateKey) func(message []byte) []byte {
	return func(message []byte) []byte { return fast.Sign(fast.PrivateKey(key), message) }
}
