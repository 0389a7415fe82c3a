package abci

import (
	"encoding/json"
	"fmt"

	"github.com/lifefin/lifefin/abci/internal/evidence"
)

// noteEvidence holds the proofs that waited when the last was added, as a JSON list.
const noteEvidence = "evidence"

// saveEvidence is called under the accuser's gate.
func (c *Chain) saveEvidence() error {
	var encoded [][]byte
	c.mu.Lock()
	for _, proof := range c.accuser.pool.All() {
		encoded = append(encoded, proof.Encoded)
	}
	c.mu.Unlock()
	note, err := json.Marshal(encoded)
	if err != nil {
		return err
	}
	return c.store.SetNote(noteEvidence, note)
}

// restoreEvidence runs before anything else can reach the pool.
func (c *Chain) restoreEvidence() error {
	note, err := c.store.Note(noteEvidence)
	if err != nil || len(note) == 0 {
		return err
	}
	var encoded [][]byte
	if err := json.Unmarshal(note, &encoded); err != nil {
		return fmt.Errorf("the record of waiting evidence is damaged: %w", err)
	}
	for _, data := range encoded {
		proof, err := evidence.Decode(data)
		if err != nil {
			return fmt.Errorf("the record of waiting evidence is damaged: %w", err)
		}
		// A rollback may have removed the block that it was checked against.
		if _, err = c.verifyEvidence(proof.DuplicateVoteEvidence); err == nil {
			_, err = c.addProof(proof)
		}
		if err != nil {
			c.log.Debug("evidence from before the restart waits no more", "err", err)
		}
	}
	return nil
}
