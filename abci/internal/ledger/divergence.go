package ledger

import (
	"fmt"
	"time"

	"github.com/cometbft/cometbft/types"
)

// Divergence names the first thing in which this node differs from the chain.
type Divergence struct {
	Height       int64
	Field        string
	Ours, Theirs string
}

func (d *Divergence) Error() string {
	return fmt.Sprintf("height %d: %s is %s, not %s", d.Height, d.Field, d.Ours, d.Theirs)
}

// Differ returns a [*Divergence] unless the two hashes are equal.
func Differ(height int64, field string, ours, theirs []byte) error {
	if string(ours) == string(theirs) {
		return nil
	}
	return &Divergence{Height: height, Field: field, Ours: hex(ours), Theirs: hex(theirs)}
}

// Compare returns the first field in which two headers differ, causes before effects, or nil.
func Compare(ours, theirs *types.Header) *Divergence {
	a, b := fields(ours), fields(theirs)
	for i := range a {
		if a[i].value != b[i].value {
			return &Divergence{Height: theirs.Height, Field: a[i].name, Ours: a[i].value, Theirs: b[i].value}
		}
	}
	return nil
}

type field struct{ name, value string }

func fields(h *types.Header) []field {
	return []field{
		{"chain_id", h.ChainID},
		{"height", fmt.Sprint(h.Height)},
		{"last_block_id", h.LastBlockID.String()},
		{"app_hash", hex(h.AppHash)},
		{"last_results_hash", hex(h.LastResultsHash)},
		{"validators_hash", hex(h.ValidatorsHash)},
		{"next_validators_hash", hex(h.NextValidatorsHash)},
		{"consensus_hash", hex(h.ConsensusHash)},
		{"version", fmt.Sprintf("block %d, app %d", h.Version.Block, h.Version.App)},
		{"time", h.Time.UTC().Format(time.RFC3339Nano)},
		{"proposer_address", hex(h.ProposerAddress)},
		{"last_commit_hash", hex(h.LastCommitHash)},
		{"evidence_hash", hex(h.EvidenceHash)},
		{"data_hash", hex(h.DataHash)},
	}
}

func hex(hash []byte) string {
	if len(hash) == 0 {
		return "empty"
	}
	return fmt.Sprintf("%X", hash)
}
