package disk

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/store"
)

func TestOnlySyncedWritesSurvive(t *testing.T) {
	dir := t.TempDir()
	db, err := Open(dir, [32]byte{1})
	require.NoError(t, err)
	db.Stage([]store.Write{{Key: []byte("a"), Value: []byte("1")}})
	require.NoError(t, db.Sync())
	db.Stage([]store.Write{{Key: []byte("b"), Value: []byte("2")}})
	require.NoError(t, db.Close())

	db, err = Open(dir, [32]byte{1})
	require.NoError(t, err)
	last, err := db.Last()
	require.NoError(t, err)
	require.Equal(t, []byte("a"), last)

	db.Stage([]store.Write{{Key: metaKey, Value: []byte{formatVersion + 1}}})
	require.NoError(t, db.Sync())
	require.NoError(t, db.Close())
	_, err = Open(dir, [32]byte{1})
	require.ErrorContains(t, err, "it has format 2, and this release reads format 1")
}
