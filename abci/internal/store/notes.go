package store

import (
	"bytes"
	"sync"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

// maxNotesLog is the length at which the notes' log starts again, with the latest of each.
const maxNotesLog = 256 << 10

// notes are a few small values with fixed names, in a log of their own that no block waits for.
type notes struct {
	mu     sync.Mutex
	log    *seglog.Log
	values map[string][]byte
	batch  seglog.Batch
	// renewed is where the log ended when it last started again.
	renewed seglog.Pos
}

func (n *notes) open(dir string, onFailure func(error)) (err error) {
	if n.log, err = seglog.Open(dir, seglog.Options{Label: label("notes"), OnFailure: onFailure}); err != nil {
		return err
	}
	n.values, n.renewed = map[string][]byte{}, n.log.Start()
	return n.log.Replay(0, func(pos seglog.Pos, body []byte) error {
		return n.log.VisitBatch(pos, body, func(name, value []byte, _ seglog.Span) error {
			n.values[string(name)] = bytes.Clone(value)
			return nil
		})
	})
}

// SetNote keeps a small record that is no part of the chain. A power cut may undo it.
func (s *Store) SetNote(name string, value []byte) error {
	n := &s.notes
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := s.Err(); err != nil {
		return err
	}
	defer n.batch.Reset()
	n.values[name] = bytes.Clone(value)
	if n.log.End()-n.renewed < maxNotesLog {
		n.batch.Put([]byte(name), value)
		_, err := n.batch.AppendTo(n.log)
		return err
	}
	start, err := n.log.Roll()
	if err != nil {
		return err
	}
	for name, value := range n.values {
		n.batch.Put([]byte(name), value)
	}
	if _, err := n.batch.AppendTo(n.log); err != nil {
		return err
	}
	n.renewed = n.log.End()
	return n.log.DropBefore(start)
}

// Note returns a note, or nil.
func (s *Store) Note(name string) ([]byte, error) {
	s.notes.mu.Lock()
	defer s.notes.mu.Unlock()
	return bytes.Clone(s.notes.values[name]), s.Err()
}
