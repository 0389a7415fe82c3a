package kv

import (
	"errors"
	"fmt"
	"io/fs"

	dberrors "github.com/syndtr/goleveldb/leveldb/errors"
	"github.com/syndtr/goleveldb/leveldb/table"

	"github.com/lifefin/lifefin/internal/base/seglog"
)

func (f *files) err() error {
	if err := f.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// change alters the disk, unless the store has failed. goleveldb retries and tidies up after a failure, and
// could then delete what CURRENT still names.
func (f *files) change(do func() error) error {
	if err := f.err(); err != nil {
		return err
	}
	return f.fail(do())
}

// fail keeps err unless it is nil, and returns the first failure. Damage to an index removes CURRENT, so that
// the next Open starts again: f.mu must then be free.
func (f *files) fail(err error) error {
	if err == nil || f.err() != nil {
		return f.err()
	}
	err = f.explain(err)
	rebuild := Unusable(err) && f.options.Role != Primary
	if rebuild {
		err = fmt.Errorf("%w (the next start rebuilds this index)", err)
	}
	if !f.failure.CompareAndSwap(nil, &err) {
		return f.err()
	}
	if rebuild {
		f.mu.Lock()
		_ = f.removeCurrent() // if it stays, the damage is found again
		f.mu.Unlock()
	}
	if f.options.OnFailure != nil && f.opened.Load() {
		f.options.OnFailure(err)
	}
	return err
}

// explain gives goleveldb's reports of corruption the file's path.
func (f *files) explain(err error) error {
	corrupt, ok := errors.AsType[*dberrors.ErrCorrupted](err)
	if !ok {
		return err
	}
	damage := &seglog.DamageError{File: f.dir, Cause: corrupt.Err.Error()}
	if gone, ok := errors.AsType[*dberrors.ErrMissingFiles](corrupt.Err); ok {
		return missing(f.path(gone.Fds[0].String()), fs.ErrNotExist)
	} else if block, ok := errors.AsType[*table.ErrCorrupted](corrupt.Err); ok {
		damage.Offset, damage.Cause = block.Pos, block.Kind+": "+block.Reason
	}
	if !corrupt.Fd.Zero() {
		damage.File = f.path(corrupt.Fd.String())
	}
	return damage
}

// missing makes damage of a file that does not exist.
func missing(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return &seglog.DamageError{File: path, Cause: "the file is missing"}
	}
	return err
}
