package misbehavior

import (
	"encoding/json"
	"fmt"

	"github.com/lifefin/lifefin/abci/internal/evidence"
)

// noteEvidence holds the proofs that waited when the last was added, as a JSON list.
const noteEvidence = "evidence"

// save is called under gate.
func (r *Reactor) save() error {
	var encoded [][]byte
	for _, proof := range r.waiting() {
		encoded = append(encoded, proof.Encoded)
	}
	note, err := json.Marshal(encoded)
	if err != nil {
		return err
	}
	return r.config.History.Store.SetNote(noteEvidence, note)
}

// Restore reads the evidence that waited when the node stopped. Call it before anything else can reach the pool.
func (r *Reactor) Restore() error {
	note, err := r.config.History.Store.Note(noteEvidence)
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
		if _, err = r.verify(proof.DuplicateVoteEvidence); err == nil {
			_, err = r.addProof(proof)
		}
		if err != nil {
			r.config.Logger.Debug("evidence from before the restart waits no more", "err", err)
		}
	}
	return nil
}
