package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

// Identity is what a store must be opened with.
type Identity struct {
	ChainID       string
	InitialHeight int64
	// Rules holds the record of the chain's rules, as "name = value".
	Rules []string
}

func (id Identity) lines() []string {
	return append([]string{
		fmt.Sprintf("chain_id = %q", id.ChainID),
		fmt.Sprintf("initial_height = %d", id.InitialHeight),
	}, id.Rules...)
}

// stamp is drawn when a store is created, and tells its indexes from another's.
type stamp [16]byte

func identityPath(dir string) string { return filepath.Join(dir, "blocks", "identity") }

// readIdentity returns no lines if there is none yet.
func readIdentity(path string) (mark stamp, lines []string, _ error) {
	content, err := label("blocks").ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return mark, nil, nil
	}
	if err != nil {
		return mark, nil, err
	}
	lines = strings.Split(string(content[copy(mark[:], content):]), "\n")
	return mark, lines, nil
}

// ReadRules returns the [Identity.Rules] of the store under dir, or nil if there is none.
func ReadRules(dir string) ([]string, error) {
	_, lines, err := readIdentity(identityPath(dir))
	if skip := len(Identity{}.lines()); len(lines) > skip {
		return lines[skip:], nil
	}
	if err != nil {
		err = fmt.Errorf("cannot open the block store: %w", err)
	}
	return nil, err
}

// SetRules replaces the [Identity.Rules] that the store must be opened with. A crash leaves the old or the new.
func (s *Store) SetRules(lines []string) error {
	id := s.id
	id.Rules = lines
	return s.saveIdentity(id)
}

func (s *Store) saveIdentity(id Identity) error {
	return label("blocks").WriteFile(identityPath(s.dir), append(s.stamp[:], strings.Join(id.lines(), "\n")...))
}

// checkIdentity reports false if there is none yet.
func (s *Store) checkIdentity(path string) (bool, error) {
	mark, have, err := readIdentity(path)
	if have == nil {
		return false, err
	}
	s.stamp = mark
	want := s.id.lines()
	for i := range min(len(have), len(want)) {
		if have[i] != want[i] {
			return false, fmt.Errorf("%s was written with %s, but this node has %s", s.dir, have[i], want[i])
		}
	}
	if len(have) != len(want) {
		return false, fmt.Errorf("%s was written with %d chain-wide settings, but this node has %d", s.dir, len(have), len(want))
	}
	return true, nil
}

// writeIdentity is the last step in creating a store.
func (s *Store) writeIdentity(path string) error {
	err := s.log.Replay(0, func(seglog.Pos, []byte) error {
		return &seglog.DamageError{File: path, Cause: "the file is missing"}
	})
	if err != nil {
		return err
	}
	_, _ = rand.Read(s.stamp[:]) // never fails
	return s.saveIdentity(s.id)
}
