package leveldir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/errors"
)

func TestAnInterruptedCreationOpensEmpty(t *testing.T) {
	for _, names := range [][]string{{"LOCK", "LOG", "MANIFEST-000000"}, {"LOCK", "LOG", "MANIFEST-000000", "CURRENT.0"}} {
		dir := t.TempDir()
		for _, name := range names {
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		}
		_, err := leveldb.OpenFile(dir, nil)
		require.True(t, errors.IsCorrupted(err), "goleveldb alone refuses %v", names)

		db, err := Open(dir, nil)
		require.NoError(t, err)
		require.NoError(t, db.Close())
	}
}

func TestDataWithoutItsEntryPointIsRefused(t *testing.T) {
	dir := t.TempDir()
	db, err := Open(dir, nil)
	require.NoError(t, err)
	require.NoError(t, db.Put([]byte("a"), []byte("1"), nil))
	require.NoError(t, db.Close())
	require.FileExists(t, filepath.Join(dir, "MANIFEST-000000"), "the name that an interrupted creation leaves")
	pointers, err := filepath.Glob(filepath.Join(dir, "CURRENT*"))
	require.NoError(t, err)
	for _, path := range pointers {
		require.NoError(t, os.Remove(path))
	}
	_, err = Open(dir, nil)
	require.True(t, errors.IsCorrupted(err))
}
