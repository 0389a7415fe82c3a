package seglog

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzOpen lays bytes over one file of a log. The log is refused by name, or has exactly its records.
func FuzzOpen(f *testing.F) {
	dir, _ := fast(f)
	l, err := Open(dir, fixtureOptions)
	require.NoError(f, err)
	fill(f, l, 7)
	want, err := readAll(l)
	require.NoError(f, errors.Join(err, l.Close()))
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	require.NoError(f, err)
	for i, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(f, err)
		f.Add(uint8(i), uint16(len(content)), false, content[len(content)/2:])
		f.Add(uint8(i), uint16(segmentHeaderSize), true, []byte{0, 0, 0, 1})
	}
	f.Fuzz(func(t *testing.T, index uint8, offset uint16, cut bool, patch []byte) {
		file := files[int(index)%len(files)]
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		defer func() { require.NoError(t, os.WriteFile(file, content, 0o600)) }()
		at := int(offset) % (len(content) + 1)
		harmed := slices.Concat(content[:at], patch)
		if !cut && len(harmed) < len(content) {
			harmed = append(harmed, content[len(harmed):]...)
		}
		require.NoError(t, os.WriteFile(file, harmed, 0o600))

		found, err := reopen(dir, fixtureOptions)
		if damage := new(*DamageError); errors.As(err, damage) {
			require.Equal(t, file, (*damage).File)
			return
		}
		require.NoError(t, err)
		require.Equal(t, want, found)
	})
}

// FuzzBatch decodes a record's values, and requires that writing them again gives the same ones at their spans.
func FuzzBatch(f *testing.F) {
	f.Add([]byte("\x03\x05keyvalue\x05\x00empty"))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		l := &Log{starts: []Pos{0}}
		decode := func(body []byte, into *Batch) (pairs []string, err error) {
			err = l.VisitBatch(0, body, func(key, value []byte, span Span) error {
				require.Equal(t, value, body[span.Pos-recordHeaderSize:][:span.Length])
				into.Put(key, value)
				pairs = append(pairs, fmt.Sprintf("%q=%q", key, value))
				return nil
			})
			return pairs, err
		}
		var batch Batch
		pairs, err := decode(data, &batch)
		if err != nil {
			require.ErrorAs(t, l.Err(), new(*DamageError))
			return
		}
		var body []byte
		for _, part := range batch.encode() {
			body = append(body, part...)
		}
		require.Len(t, body, batch.Size())
		again, err := decode(body, new(Batch))
		require.NoError(t, err)
		require.Equal(t, pairs, again)
	})
}
