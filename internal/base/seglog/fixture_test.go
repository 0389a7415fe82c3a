package seglog

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tests/fixture"
)

var fixtureOptions = Options{Label: Label{"fixture", 1}, SegmentBytes: 200}

// The fixture has dropped its first segment, and ends with a batch and a torn record.
func writeFixture(t *testing.T, dir string) {
	l, err := Open(dir, fixtureOptions)
	require.NoError(t, err)
	at := fill(t, l, 9)
	var batch Batch
	batch.Put([]byte("key"), []byte("value"))
	batch.Put([]byte("empty"), nil)
	_, err = batch.AppendTo(l)
	require.NoError(t, errors.Join(err, l.DropBefore(at[6]), l.Close()))
	last, err := os.OpenFile(l.active.path, os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = last.WriteString("what a crash left behind")
	require.NoError(t, errors.Join(err, last.Close()))
}

func TestFormat1(t *testing.T) {
	l, err := Open(fixture.Copy(t, "format1", writeFixture), fixtureOptions)
	require.NoError(t, err)
	found, err := readAll(l)
	require.NoError(t, err)
	require.Equal(t, [][]byte{body(6), body(7), body(8), []byte("\x03\x05keyvalue\x05\x00empty")}, found)
	require.NoError(t, l.Close())
}
