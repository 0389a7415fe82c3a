package mysticeti

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// A validator that lacks the proof of a skip cannot make the next commit, so its floor cannot rise.
func TestEvidenceKeepsSkipsUntilTheNextCommit(t *testing.T) {
	c, err := committee.New([]int64{1, 1, 1, 1})
	require.NoError(t, err)
	d := dag.New(c, 1, 4)
	m := New(d, 0)
	var previous, all []wire.Ref
	// Validator 1, which leads round 1, is silent: round 2 skips it, and round 4 commits round 2's.
	for round := uint64(1); round <= 4; round++ {
		var refs []wire.Ref
		for _, author := range []int{0, 2, 3} {
			v := &wire.Vertex{Ref: wire.Ref{Round: round, Author: author}, Parents: previous}
			m.Inserted(d.Insert(v, 0))
			refs = append(refs, v.Ref)
		}
		previous, all = refs, append(all, refs...)
		m.Decide()
	}
	require.Equal(t, dag.Verdict{Decided: true}, m.Verdict(1, 1))
	require.Equal(t, dag.Verdict{Decided: true, Committed: d.Leader(2)}, m.Verdict(2, 2))
	d.Commit([]*dag.Node{d.Leader(2)})
	evidence := m.Evidence()
	require.Subset(t, evidence, all[3:6], "the skip")
	require.Subset(t, evidence, all[9:12], "the certificates")
	require.NotContains(t, m.rounds, uint64(1))
}
