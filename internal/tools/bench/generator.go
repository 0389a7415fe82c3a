package bench

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
)

// fillerSlack is the number of places in the filler at which a value can start.
const fillerSlack = 1 << 20

// generator makes transaction i of a run from i alone, with one copy.
type generator struct {
	prefix string
	size   int
	keys   int
	filler []byte
	given  [][]byte
}

func newGenerator(load Load) *generator {
	seed, size := load.Seed, load.Size
	// Key-value apps give meaning to punctuation.
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	random := rand.New(rand.NewPCG(seed, 0))
	filler := make([]byte, fillerSlack+size)
	for i := range filler {
		filler[i] = alphabet[random.IntN(len(alphabet))]
	}
	return &generator{prefix: "b" + strconv.FormatUint(seed, 36) + "-", size: size, keys: load.Keys, filler: filler, given: load.Txs}
}

// appendTx appends "key=value", of exactly the run's size, unless the transactions are given.
func (g *generator) appendTx(buf []byte, i int) []byte {
	if g.given != nil {
		return append(buf, g.given[i]...)
	}
	end := len(buf) + g.size
	buf = append(buf, g.prefix...)
	if g.keys > 0 { // the value then makes it unique
		buf = append(strconv.AppendInt(buf, int64(i%g.keys), 10), '=')
		buf = append(strconv.AppendInt(buf, int64(i), 10), '-')
	} else {
		buf = append(strconv.AppendInt(buf, int64(i), 10), '=')
	}
	// A large odd stride keeps neighbours from sharing text, which a store would compress.
	from := int(uint64(i) * 0x9E3779B1 % fillerSlack)
	return append(buf, g.filler[from:from+end-len(buf)]...)
}

// readTxs reads different transactions in base64, one a line.
func readTxs(r io.Reader) ([][]byte, error) {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, 2*maxSize)
	var txs [][]byte
	seen := map[shortHash]int{}
	line := 1
	for ; lines.Scan(); line++ {
		text := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff")))
		tx, err := base64.StdEncoding.AppendDecode(nil, text)
		hash := sum(tx)
		switch {
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", line, err)
		case len(tx) == 0:
			continue
		case len(tx) > maxSize:
			return nil, fmt.Errorf("line %d: a transaction may have %d bytes, not %d", line, maxSize, len(tx))
		case seen[hash] > 0:
			return nil, fmt.Errorf("line %d repeats line %d", line, seen[hash])
		case len(txs) == maxTxs:
			return nil, fmt.Errorf("there are more than %d transactions", maxTxs)
		}
		txs, seen[hash] = append(txs, tx), line
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("line %d: %w", line, err)
	}
	if len(txs) == 0 {
		return nil, errors.New("there are no transactions")
	}
	return txs, nil
}

// ReadFile makes the load send a file's transactions. Its size becomes that of the largest.
func (l *Load) ReadFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if l.Txs, err = readTxs(file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	l.Size, l.Keys = minSize, 0
	for _, tx := range l.Txs {
		l.Size = max(l.Size, len(tx))
	}
	return nil
}

// SDKTxs names the file of transactions in a directory that cosmos-bench wrote.
func SDKTxs(dir string) string { return filepath.Join(dir, "txs.txt") }
