package bench

import (
	"math/rand/v2"
	"strconv"
)

// fillerSlack is the number of places in the filler at which a value can start.
const fillerSlack = 1 << 20

// generator makes transaction i of a run from i alone, with one copy.
type generator struct {
	prefix string
	size   int
	filler []byte
}

func newGenerator(seed uint64, size int) *generator {
	// Key-value apps give meaning to punctuation.
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
	random := rand.New(rand.NewPCG(seed, 0))
	filler := make([]byte, fillerSlack+size)
	for i := range filler {
		filler[i] = alphabet[random.IntN(len(alphabet))]
	}
	return &generator{prefix: "b" + strconv.FormatUint(seed, 36) + "-", size: size, filler: filler}
}

// appendTx appends "key=value", of exactly the run's size.
func (g *generator) appendTx(buf []byte, i int) []byte {
	end := len(buf) + g.size
	buf = append(buf, g.prefix...)
	buf = strconv.AppendInt(buf, int64(i), 10)
	buf = append(buf, '=')
	// A large odd stride keeps neighbours from sharing text, which a store would compress.
	from := int(uint64(i) * 0x9E3779B1 % fillerSlack)
	return append(buf, g.filler[from:from+end-len(buf)]...)
}
