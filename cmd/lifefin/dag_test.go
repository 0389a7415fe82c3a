package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDAGDumpFeedsDAGOrder(t *testing.T) {
	node := newCannedNode(t, 200, `{"running": true, "truncated": true, "validators": [{"address": "AB", "name": "x\nstake 2\u001b"}],
		"text": "protocol sailfish\nstake 1\nstart 7\nA7: A6\nA8: A7\ndecision A8\n"}`)
	dump, stderr, err := node.run(t, "", "dag", "dump", "--rounds", "2")
	require.NoError(t, err)
	require.Equal(t, "parents=false&rounds=2&text=true", <-node.requests)
	require.Contains(t, dump, `# A is "AB x\nstake 2\x1b"`)
	require.Contains(t, stderr, "left out")

	out, err := runOffline(t, dump, "dag", "order", "-", "--json")
	require.NoError(t, err)
	require.JSONEq(t, `[{"leader": "A7", "closing": false, "vertices": ["A7"]}, {"leader": "A8", "closing": false, "vertices": ["A8"]},
		{"leader": "", "closing": true, "vertices": []}]`, out)

	out, _, err = node.run(t, "", "dag", "dump", "--json")
	require.NoError(t, err)
	require.Equal(t, "parents=true&rounds=20&text=false", <-node.requests)
	require.Contains(t, out, `"running": true`)
}

func TestDAGDumpFailsClearly(t *testing.T) {
	node := newCannedNode(t, 200, `{}`)
	out, _, err := node.run(t, "", "dag", "dump")
	require.ErrorContains(t, err, "the node has no DAG")
	require.Equal(t, exitUnavailable, codeOf(err))
	require.Empty(t, out)

	_, _, err = node.run(t, "", "dag", "dump", "--rounds", "0")
	require.Equal(t, exitUsage, codeOf(err))
}
