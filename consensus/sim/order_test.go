package sim

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

func read(t testing.TB, path string) string {
	b, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(b)
}

// shuffle returns the vertices in a random order in which parents still come first.
func shuffle(vertices []*wire.Vertex, rng *rand.Rand) (out []*wire.Vertex) {
	placed := map[wire.Ref]bool{}
	for rest := slices.Clone(vertices); len(rest) > 0; {
		i := rng.IntN(len(rest))
		if v := rest[i]; !slices.ContainsFunc(v.Parents, func(p wire.Ref) bool { return !placed[p] }) {
			placed[v.Ref], out, rest = true, append(out, v), slices.Delete(rest, i, i+1)
		}
	}
	return out
}

// The cases come from an independent model of the protocol.
func TestOrderCases(t *testing.T) {
	paths, err := filepath.Glob("testdata/dags/*.dag")
	require.NoError(t, err)
	require.Len(t, paths, 48)
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".dag"), func(t *testing.T) {
			text, want := read(t, path), read(t, strings.TrimSuffix(path, ".dag")+".want")
			var got bytes.Buffer
			require.NoError(t, Order(strings.NewReader(text), &got))
			require.Equal(t, want, got.String())

			parsed, err := parseDAG(strings.NewReader(text))
			require.NoError(t, err)
			rng := rand.New(rand.NewPCG(1, 1))
			for range 20 {
				parsed.vertices = shuffle(parsed.vertices, rng)
				require.Equal(t, want, parsed.order(true, nil), "in another order of arrival")
			}
		})
	}
}

func TestOrderReadsFilesAsPeopleSaveThem(t *testing.T) {
	text, want := read(t, "testdata/dags/mysticeti-trap-07.dag"), read(t, "testdata/dags/mysticeti-trap-07.want")
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	for name, variant := range map[string]string{
		"byte-order mark": "\ufeff" + text,
		"UTF-16":          utf16,
		"CRLF":            strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"comments":        "# a trap\n\n" + strings.ReplaceAll(text, "\n", "\t# note: this\n"),
		"curly primes":    strings.ReplaceAll(text, "'", "’"),
	} {
		var got bytes.Buffer
		require.NoError(t, Order(strings.NewReader(variant), &got), name)
		require.Equal(t, want, got.String(), name)
	}
}

// midDAG starts late in an epoch. D's vertex is older than the start, and C's of the last round only votes.
const midDAG = `protocol sailfish
stake 1 1 1 1
primaries weighted
start 5000000001
leaders 5000000001 A B C
D5000000000'7: A4999999999 B4999999999 D4999999999
A5000000001: A5000000000 B5000000000 C5000000000
B5000000001: A5000000000 B5000000000 C5000000000 D5000000000'7
C5000000001: A5000000000 B5000000000 C5000000000
A5000000002: A5000000001 B5000000001 C5000000001
B5000000002: A5000000001 B5000000001 C5000000001
uncertified C5000000002: A5000000001 B5000000001 C5000000001
`

func TestOrderStartsMidDAG(t *testing.T) {
	const commit = "commit B5000000001: D5000000000'7 A5000000001 B5000000001 C5000000001\n"
	for text, want := range map[string]string{
		midDAG: commit,
		strings.Replace(midDAG, "uncertified", "#", 1):                                          "",
		midDAG + "decision A5000000001 B5000000001 C5000000001\nstart 5000000003\nA5000000003:": commit + "close:\n",
	} {
		var got bytes.Buffer
		require.NoError(t, Order(strings.NewReader(text), &got))
		require.Equal(t, want, got.String())
	}
}

func TestOrderNamesTheLineAndTheCause(t *testing.T) {
	const head = "protocol mysticeti\nstake 1 1 1 1\nA1:\nB1:\nC1:\n"
	for text, want := range map[string]string{
		"":                                  `needs a "protocol" line`,
		"protocol bullshark":                `line 1: unknown protocol "bullshark"`,
		"stake 1 x":                         `line 1: the stake "x" is not a whole number`,
		"stake 1 0":                         "line 1: validator 1 has power 0",
		"A1:":                               `line 1: the "stake" line must come before`,
		"decision":                          "line 1: the decision's authors are no quorum",
		head + "E1:":                        "line 6: E1 is beyond the 4 validators",
		head + "A1:":                        "line 6: A1 has a line already",
		head + "A2: A1 B1 D1":               "line 6: D1 has no line of its own",
		head + "A2: A1 B1":                  "line 6: the parents of A2 hold no quorum",
		head + "A2: A1 A1 B1":               "line 6: A1 is the second vertex",
		head + "D1: A1":                     "line 6: D1 cannot cite A1",
		head + "decision A1 B1":             "line 6: the decision's authors are no quorum",
		head + "stake 1":                    `line 6: a second "stake" line`,
		head + "a2: A1":                     `line 6: "a2" is no vertex name`,
		head + "commit":                     `line 6: expected "protocol"`,
		"primaries rotate":                  `line 1: the line must read "primaries weighted"`,
		"start":                             `line 1: "start" takes one round`,
		"start 0":                           `line 1: "0" is no round`,
		"leaders 1 A":                       `line 1: the "stake" line must come before`,
		head + "start 5":                    `line 6: "start" must come before the vertices`,
		head + "decision A1 B1 C1\nstart 1": "line 7: the view before has reached round 1",
		head + "leaders 1":                  `line 6: "leaders" takes a round and some validators`,
		head + "leaders 1 E":                "line 6: E is beyond the 4 validators",
		head + "leaders 1 A1":               `line 6: "A1" is no validator's name`,
		head + "leaders 2 A\nleaders 2 B":   `line 7: an earlier "leaders" line has reached round 2`,
		head + "uncertified A2: A1 B1 C1":   `line 6: an uncertified vertex must come after`,
		"stake 1\nstart 5\nA5: A4\nA4: A3":  "line 4: A4 must come above the line that cites it",
		"stake 1\nstart 5\nA6:":             "line 3: the parents of A6 hold no quorum",
		strings.Repeat("x", 1<<20):          "line 1: bufio.Scanner: token too long",
	} {
		require.ErrorContains(t, Order(strings.NewReader(text), &bytes.Buffer{}), want)
	}
}

func FuzzOrder(f *testing.F) {
	for _, name := range []string{"mysticeti-trap-07", "mysticeti-order-05", "sailfish-trap-03"} {
		f.Add(read(f, "testdata/dags/"+name+".dag"))
	}
	f.Add(midDAG)
	f.Add(midDAG + "decision A5000000001 B5000000001 C5000000000\nstart 5000000003\nA5000000003:")
	f.Fuzz(func(t *testing.T, text string) {
		var out bytes.Buffer
		if Order(strings.NewReader(text), &out) != nil {
			require.Zero(t, out.Len(), "a refused DAG prints nothing")
		}
	})
}
