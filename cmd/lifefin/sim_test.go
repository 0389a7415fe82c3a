package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tools/experiments"
)

func runOffline(t *testing.T, stdin string, args ...string) (string, error) {
	var out bytes.Buffer
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&out)
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func TestSimReportsAndPlots(t *testing.T) {
	svg := filepath.Join(t.TempDir(), "run.svg")
	out, err := runOffline(t, "", "sim", "--scenario", "drill", "--protocol", "sailfish", "-n", "7", "--seed", "3", "--json", "--svg", svg)
	require.NoError(t, err)
	var report struct {
		Budget    int64 `json:"budget_bytes"`
		Peak      int64 `json:"peak_uncommitted_bytes"`
		Fallbacks int   `json:"fallbacks"`
	}
	require.NoError(t, json.Unmarshal([]byte(out), &report))
	require.EqualValues(t, 128<<20, report.Budget)
	require.Positive(t, report.Peak)
	require.Positive(t, report.Fallbacks)
	plot, err := os.ReadFile(svg)
	require.NoError(t, err)
	require.Contains(t, string(plot), "sailfish, drill: backlog")

	out, err = runOffline(t, "", "sim", "--scenario", "drill", "--no-fallback")
	require.NoError(t, err)
	require.Regexp(t, `fallbacks +0,`, out)
}

func TestSimSumsUpSeeds(t *testing.T) {
	out, err := runOffline(t, "", "sim", "--scenario", "drill", "--seeds", "3", "--json")
	require.NoError(t, err)
	var c experiments.Campaign
	require.NoError(t, json.Unmarshal([]byte(out), &c))
	require.Equal(t, experiments.Campaign{
		Seeds: 3, Fallback: 3, ByKind: map[string]int{"mysticeti, keyless": 3}, BySize: map[int]int{4: 3}, Violations: []string{},
	}, c)

	_, err = runOffline(t, "", "sim", "--scenario", "nothing", "--seeds", "3")
	require.ErrorContains(t, err, `unknown scenario "nothing"`)
}

func TestDAGOrderReadsTheManualsExample(t *testing.T) {
	manual, err := os.ReadFile("../../docs/testing.md")
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(manual), "## DAGs as text")
	blocks := strings.Split(section, "```\n")
	out, err := runOffline(t, blocks[1], "dag", "order", "-")
	require.NoError(t, err)
	require.Equal(t, blocks[3], out)

	_, err = runOffline(t, "stake x", "dag", "order", "-")
	require.ErrorContains(t, err, `line 1: the stake "x"`)
}
