package kvstore

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
)

// FuzzDecoders takes its input as a transaction, a record, a page and a snapshot's chunk.
func FuzzDecoders(f *testing.F) {
	page := []byte{7}
	for _, tx := range []string{"a=b", "a=b=c", valTx(1, 0), valTx(2, 3), "=", "val=", "val=ed25519!!", "\x00\xff"} {
		page = appendItem(page, []byte(tx))
		f.Add([]byte(tx))
		f.Add(bytes.Clone(page))
		f.Add(appendItem(appendItem(nil, page), page))
		f.Add(append((&record{height: 7, run: run{tail: 1, head: 3}}).appendHeader(nil), page...))
	}
	s, dir := &store{limits: limits{keys: 3}}, f.TempDir()
	faultfs.Mount(f, dir)
	require.NoError(f, s.openIndex(dir))
	f.Cleanup(func() { require.NoError(f, s.index.Close()) })
	f.Fuzz(func(t *testing.T, data []byte) {
		if tx, fail := parseTx(data); fail == nil {
			again, fail := parseTx(tx.raw)
			require.Nil(t, fail)
			require.Equal(t, tx, again)
			require.True(t, bytes.HasPrefix(tx.raw, tx.key) && len(tx.key) <= maxKeyBytes && len(tx.raw) > len(tx.key)+1)
		}
		if r, err := parseRecord(data); err == nil {
			require.Equal(t, data, append(r.appendHeader(nil), r.page...))
		}
		_ = eachEntry(1, data, func(want tx, at location) error {
			got, _ := parseTx(data[at.offset:][:at.size])
			require.Equal(t, want, got)
			return nil
		})

		// A chunk that replays is the one that joins the links, and stays within the limits.
		s.begin(0, digest{})
		err := eachItem(data, 0, func(_ int, page []byte) error { return s.replay(page, false) })
		if err == nil {
			require.True(t, joins(data, digest{}, s.headLink))
			require.False(t, joins(data, digest{1}, s.headLink))
			require.LessOrEqual(t, s.keys, s.limits.keys)
			require.True(t, s.liveBytes >= 0 && s.liveBytes <= int64(len(data)))
		}
		if s.keys > 0 {
			require.NoError(t, s.index.Reset(nil))
		}
	})
}
