package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/storage"
)

type countingJournal struct {
	storage.Writer
	syncs int
	err   error
}

func (j *countingJournal) Sync() error {
	j.syncs++
	return errors.Join(j.err, j.Writer.Sync())
}

func watch(t *testing.T) (*db, *countingJournal, func(size int) Ticket) {
	d, err := openDB(t.TempDir(), opt.Options{WriteBuffer: 64 << 10})
	require.NoError(t, err)
	t.Cleanup(func() { _ = d.close() })
	journal := &countingJournal{Writer: d.files.journal}
	d.files.journal = journal
	return d, journal, func(size int) Ticket {
		var batch leveldb.Batch
		batch.Put([]byte("key"), make([]byte, size))
		ticket, err := d.write(&batch)
		require.NoError(t, err)
		return ticket
	}
}

func TestWritesShareAnFsync(t *testing.T) {
	d, journal, write := watch(t)
	first, second := write(1), write(1)
	require.NoError(t, errors.Join(d.sync(first), d.sync(second)))
	require.Equal(t, 1, journal.syncs)
	require.NoError(t, d.sync(write(1)))
	require.Equal(t, 2, journal.syncs)
}

func TestOldJournalIsSyncedWhenItRotates(t *testing.T) {
	d, journal, write := watch(t)
	write(40 << 10)
	require.Zero(t, journal.syncs)
	write(100 << 10)
	require.Equal(t, 1, journal.syncs)
	require.NotSame(t, journal, d.files.journal)
}

func TestFailedFsyncIsNotForgotten(t *testing.T) {
	d, journal, write := watch(t)
	journal.err = errors.New("disk full")
	require.ErrorContains(t, d.sync(write(1)), "disk full")
	journal.err = nil
	require.ErrorContains(t, d.sync(write(1)), "disk full")
}

func TestAnInterruptedCreationOpens(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "MANIFEST-000000"), nil, 0o600))
	d, err := openDB(dir, opt.Options{})
	require.NoError(t, err)
	require.NoError(t, errors.Join(d.Close(), d.files.Close()))
}
