package consensus_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/tests/fixture"
)

// describe reads a node's stored commits.
func describe(t *testing.T, nd *node) string {
	var text strings.Builder
	for range nd.Recovered().Commits {
		c, err := nd.NextCommit(t.Context())
		require.NoError(t, err)
		fmt.Fprintf(&text, "round %d, leader %d, time %d, closing %v:", c.Round, c.Leader, c.Time.Unix(), c.Closing)
		for _, v := range c.Vertices {
			fmt.Fprintf(&text, " %d@%d%q", v.Author, v.Round, v.Payload)
		}
		text.WriteString("\n")
	}
	return text.String()
}

// The logs of four validators hold ordinary commits and then fallbacks. They must give the same commits, and go on.
func TestFormat1(t *testing.T) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		in := func(t *testing.T, dir string) *cluster {
			return newCluster(t, 4, func(cfg *consensus.Config) {
				cfg.Rules = consensus.Rules{Protocol: protocol, GCDepth: 8, MaxPayloadBytes: 1024}
				cfg.Dir = filepath.Join(dir, filepath.Base(cfg.Dir))
			})
		}
		dir := fixture.Copy(t, "format1/"+string(protocol), func(t *testing.T, dir string) {
			c := in(t, dir)
			var order []string
			for _, rounds := range []uint64{128, 1} {
				for _, nd := range c.nodes {
					nd.cfg.Tuning.MaxUncommittedRounds = rounds
				}
				c.start(c.nodes...)
				order = c.expect(append(order, offer(fmt.Sprint(rounds), 2, 1, c.nodes...)...), c.nodes...)
				for _, nd := range c.nodes {
					nd.stop()
				}
			}
			c.start(c.nodes[0])
			require.NoError(t, os.WriteFile(filepath.Join(dir, "commits.txt"), []byte(describe(t, c.nodes[0])), 0o600))
			c.nodes[0].stop()
		})
		want, err := os.ReadFile(filepath.Join(dir, "commits.txt"))
		require.NoError(t, err)
		require.Contains(t, string(want), "closing true")

		c := in(t, dir)
		c.start(c.nodes...)
		require.Equal(t, string(want), describe(t, c.nodes[0]))
		c.expect(offer("new", 1, 1, c.nodes...), c.nodes[0])
		for _, nd := range c.nodes {
			require.False(t, nd.Status().Forgotten)
			require.Empty(t, nd.Status().Equivocators)
		}
	}
}
