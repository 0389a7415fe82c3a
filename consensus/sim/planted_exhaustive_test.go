//go:build planted

package sim

import (
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// The exhaustive check must find each of these alone, with no DAG written for it.
func TestPlantedBugsAreCaughtExhaustively(t *testing.T) {
	known := func(name string) []edit {
		i := slices.IndexFunc(bugs, func(b bug) bool { return b.name == name })
		require.NotEqual(t, -1, i, "no bug is called %q", name)
		return bugs[i].edits
	}
	for _, b := range []struct {
		name, search string
		edits        []edit
	}{
		{"fault 2", "mysticeti-5", known("fault 2")},
		{"fault 3", "sailfish-3", known("fault 3")},
		{"too early a Mysticeti anchor", "mysticeti-5", known("a Mysticeti leader settled two rounds on")},
		{"too early a Sailfish anchor", "sailfish-3", known("a Sailfish leader settled by the next primary")},
		{"a skip by a third", "mysticeti-5", []edit{{"mysticeti/commit.go", "c.Quorum(s.omitters)", "c.Third(s.omitters)"}}},
		{
			"a vote for either twin", "mysticeti-5",
			[]edit{{"mysticeti/commit.go", "leader == s.backed.node.Ref", "leader.Round == s.backed.node.Round"}},
		},
		{
			"a closing that picks primaries outside the decision", "sailfish-3",
			[]edit{{"sailfish/commit.go", "s.dag.Reached(from, r).Has(primary.Author)", "(r == top || s.dag.Reached(from, r).Has(primary.Author))"}},
		},
	} {
		t.Run(b.name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			binary := filepath.Join(dir, "exhaustive.test")
			out, err := exec.Command("go", "test", "-c", "-vet=off", "-overlay", plant(t, dir, b.edits), "-o", binary, "../internal/exhaustive").CombinedOutput()
			require.NoError(t, err, "%s", out)

			out, err = exec.Command(binary, "-test.run=TestEveryView/"+b.search).CombinedOutput()
			require.Error(t, err, "the bug went unnoticed")
			require.Regexp(t, "fork: .*, with a decision that a fallback can reach", string(out))
		})
	}
}
