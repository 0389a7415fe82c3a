package bench

import (
	"bytes"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFixedKeysStillMakeUniqueTransactions(t *testing.T) {
	g := newGenerator(Load{Seed: ^uint64(0), Size: 2 * minSize, Keys: 7})
	keys, txs := map[string]bool{}, map[string]bool{}
	for i := maxTxs - 500; i < maxTxs; i++ {
		tx := string(g.appendTx(nil, i))
		require.Len(t, tx, 2*minSize)
		key, _, _ := strings.Cut(tx, "=")
		keys[key], txs[tx] = true, true
	}
	require.Len(t, keys, 7)
	require.Len(t, txs, 500)
}

func TestAFileOfTransactions(t *testing.T) {
	txs, err := readTxs(strings.NewReader("\ufeffYT0x\r\n\r\n Yj0y"))
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte("a=1"), []byte("b=2")}, txs)
	for text, want := range map[string]string{
		"\n":                             "there are no transactions",
		"YT0x\na=1":                      "line 2: illegal base64",
		"YT0x\n\nYT0x":                   "line 3 repeats line 1",
		strings.Repeat("A", maxSize*3/2): "line 1: a transaction may have",
		strings.Repeat("A", 3*maxSize):   "line 1: bufio.Scanner: token too long",
	} {
		_, err := readTxs(strings.NewReader(text))
		require.ErrorContains(t, err, want)
	}
}

func FuzzReadTxs(f *testing.F) {
	f.Add([]byte("\ufeffYT0x\r\n\r\n Yj0y"))
	f.Add([]byte("YQ==\nYQ==\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		txs, err := readTxs(bytes.NewReader(text))
		if err != nil {
			return
		}
		var clean []byte
		for _, tx := range txs {
			require.NotEmpty(t, tx)
			clean = append(base64.StdEncoding.AppendEncode(clean, tx), '\n')
		}
		again, err := readTxs(bytes.NewReader(clean))
		require.NoError(t, err)
		require.Equal(t, txs, again)
	})
}
