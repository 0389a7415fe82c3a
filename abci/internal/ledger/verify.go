package ledger

import (
	"bytes"
	"fmt"

	"github.com/cometbft/cometbft/types"
)

// VerifyCertificate checks every signature, not only a quorum's, because a node serves what it stores.
func (s *Set) VerifyCertificate(chainID string, certificate *types.Commit) error {
	if err := s.VerifyCommit(chainID, certificate.BlockID, certificate.Height, certificate); err != nil {
		return fmt.Errorf("bad certificate: %w", err)
	}
	for i, sig := range certificate.Signatures {
		if sig.BlockIDFlag != types.BlockIDFlagAbsent && !bytes.Equal(sig.ValidatorAddress, s.Validators[i].Address) {
			return fmt.Errorf("bad certificate: signature %d names another validator", i)
		}
	}
	return nil
}
