package store

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/lifefin/lifefin/internal/base/kv"
	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs"
)

// The notes are a few small values with fixed names, in a store of their own that no block waits for.
var notesLabel = seglog.Label{Kind: "notes", Format: 2}

func (s *Store) openNotes(dir string, log *slog.Logger) error {
	// Format 1 was a log, which starts by reading this file. Giving it the new label ends the migration, and
	// makes a release that would find no notes refuse the home.
	bounds := filepath.Join(dir, "bounds")
	_, err := notesLabel.ReadFile(bounds)
	other, _ := errors.AsType[*seglog.FormatError](err)
	migrated, old := err == nil, other != nil && other.Found == label("notes")
	if !migrated && !old && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	var batch kv.Batch
	oldFiles := logFiles(dir)
	if old || !migrated && len(oldFiles) > 0 {
		if err := readOldNotes(dir, &batch); err != nil {
			return err
		}
		log.Info("moving the notes to format 2, which earlier releases refuse", "dir", dir)
	}
	if s.notes, err = kv.Open(dir, kv.Options{Label: notesLabel, WriteBuffer: 32 << 10, OnFailure: s.fail}); err != nil {
		return err
	}
	if !migrated {
		if err := errors.Join(s.notes.Write(&batch), s.notes.Sync()); err != nil {
			return err
		}
		if err := notesLabel.WriteFile(bounds, nil); err != nil {
			return err
		}
	}
	for _, path := range oldFiles {
		if err := vfs.For(dir).Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// logFiles lists a log's files but for its bounds.
func logFiles(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir) // opening the store meets any error again
	for _, entry := range entries {
		if name := entry.Name(); name == "mark" || strings.HasPrefix(name, "seg-") {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}

// readOldNotes reads format 1, whose log started again after 256 KiB.
func readOldNotes(dir string, into *kv.Batch) error {
	log, err := seglog.Open(dir, seglog.Options{Label: label("notes")})
	if err != nil {
		return err
	}
	err = log.Replay(0, func(pos seglog.Pos, body []byte) error {
		return log.VisitBatch(pos, body, func(name, value []byte, _ seglog.Span) error {
			into.Put(name, value)
			return nil
		})
	})
	if closed := log.Close(); err == nil {
		return closed
	}
	return err
}

// SetNote keeps a small record that is no part of the chain. A power cut may undo it.
func (s *Store) SetNote(name string, value []byte) error {
	if err := s.Err(); err != nil {
		return err
	}
	var batch kv.Batch
	batch.Put([]byte(name), value)
	return s.notes.Write(&batch)
}

// Note returns a note, or nil.
func (s *Store) Note(name string) ([]byte, error) {
	if err := s.Err(); err != nil {
		return nil, err
	}
	return s.notes.Get([]byte(name))
}
