package apicheck

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

const listFile = "testdata/api.txt"

var update = flag.Bool("update", false, "add what is newly exported to "+listFile)

func TestTheExportedAPIIsAsPromised(t *testing.T) {
	api, err := list(os.DirFS("../../.."))
	require.NoError(t, err)
	require.Empty(t, api.undocumented, "an exported name needs a comment that says what it promises")
	text, err := os.ReadFile(listFile)
	require.NoError(t, err)
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })

	if gone := without(promised, api.lines); len(gone) > 0 {
		t.Fatalf("a program written against a release must keep working (see CONTRIBUTING.md), but these are gone or changed:\n%s\n"+
			"Put them back. Only a line that no release has had may be deleted from %s, by hand.", strings.Join(gone, "\n"), listFile)
	}
	if *update {
		require.NoError(t, os.WriteFile(listFile, []byte(strings.Join(api.lines, "\n")+"\n"), 0o644))
	} else if added := without(api.lines, promised); len(added) > 0 {
		t.Fatalf("these are newly exported, and would be supported for good:\n%s\n"+
			"If users need them, run: go test ./internal/tests/apicheck -update", strings.Join(added, "\n"))
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

func TestTheListHasAllThatCanBeImported(t *testing.T) {
	hidden := &fstest.MapFile{Data: []byte("package p\nfunc Hidden() {}")}
	api, err := list(fstest.MapFS{
		"p/p_test.go": hidden, "p/internal/p.go": hidden, "other/p.go": hidden, "other/go.mod": {},
		"cmd/main.go":       {Data: []byte("package main\nfunc Hidden() {}")},
		"p/internal/q/q.go": {Data: []byte("package q\ntype T struct{ Z int }\nfunc (*T) M() {}\ntype Ts []T")},
		"p/p.go": {Data: []byte(`package p
			import "github.com/lifefin/lifefin/p/internal/q"
			// Documented.
			type U = q.T
			// Documented.
			const (A Kind = iota; B; c; D = 1)
			// Documented.
			type S struct { io.Reader; inner; X, y int; F func(a, b int) }
			// Documented.
			type I interface { M(n int); N() }
			func (s *S) Do(a, b string) (err error) { return }
			func (inner) Hidden() {}`)},
	})
	require.NoError(t, err)
	require.Equal(t, []string{
		"p: const A Kind",
		"p: const B Kind",
		"p: const D",
		"p: func (*S).Do(string, string) error",
		"p: func (*U).M()",
		"p: type I interface{M(int); N()}",
		"p: type S struct",
		"p: type S struct, F func(int, int)",
		"p: type S struct, X int",
		"p: type S struct, embedded io.Reader",
		"p: type U struct",
		"p: type U struct, Z int",
	}, api.lines)
	require.Equal(t, []string{"p: (*S).Do"}, api.undocumented)
}
