package consensus_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/sim"
	"github.com/lifefin/lifefin/internal/base/dagview"
)

var commitLabel = regexp.MustCompile(`(?m)^commit [A-Z]+(\d+):`)

// checkDump orders a dump of a running engine. commits holds those that were read from the engine before.
func checkDump(t *testing.T, nd *node, commits *[]consensus.Commit, rounds int) {
	dag, err := nd.Inspect(t.Context(), dagview.Request{Rounds: rounds, Orderable: true})
	require.NoError(t, err)
	for n := len(*commits); dag.CommittedRound > 0 && (n == 0 || (*commits)[n-1].Round < dag.CommittedRound); n++ {
		commit, err := nd.NextCommit(t.Context())
		require.NoError(t, err)
		*commits = append(*commits, commit)
	}
	require.NotEmpty(t, dag.Rounds)
	var want, got strings.Builder
	for _, commit := range *commits {
		if commit.Round < dag.Rounds[0].Number {
			continue
		}
		label := fmt.Sprintf("%d:", commit.Round)
		if commit.Closing {
			label = "close:"
		}
		want.WriteString(label)
		for _, v := range commit.Vertices {
			want.WriteString(" " + dagview.Ref{Round: v.Round, Author: v.Author}.String())
		}
		want.WriteString("\n")
	}
	require.NoError(t, sim.Order(strings.NewReader(dag.Text()), &got), dag.Text())
	require.Equal(t, want.String(), commitLabel.ReplaceAllString(got.String(), "$1:"), dag.Text())
}

func TestADumpOrdersAsTheEngineDid(t *testing.T) {
	eachMode(t, func(t *testing.T, c *cluster, drill bool) {
		t.Parallel()
		for i := range c.nodes {
			c.nodes[0].cfg.Committee[i].Power += int64(i) // the nodes share the slice
		}
		c.start(c.nodes...)
		nd := c.nodes[0]
		var commits []consensus.Commit
		follow := func() {
			for goal := len(commits) + 10; len(commits) < goal; {
				commit, err := nd.NextCommit(t.Context())
				require.NoError(t, err)
				commits = append(commits, commit)
				checkDump(t, nd, &commits, 3+len(commits)%10)
			}
		}
		offer("all", 20, 100, c.nodes...)
		follow()
		c.nodes[3].stop()
		follow()
		if drill {
			dag, err := nd.Inspect(t.Context(), dagview.Request{Rounds: 256})
			require.NoError(t, err)
			require.NotEmpty(t, dag.Closings)
			require.Less(t, dag.Rounds[0].View, dag.View, "the picture outlasts a fallback")
		}

		nd.stop()
		dag, err := nd.Inspect(t.Context(), dagview.Request{Rounds: 1})
		require.NoError(t, err)
		require.Nil(t, dag)
	})
}
