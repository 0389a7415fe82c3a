package leaders

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// learn commits the same round many times. cites lists the parents of each leader, from validator 0 on.
func learn(s *Schedule, times int, cites ...[]int) []int {
	var committed []*dag.Node
	for author, parents := range cites {
		v := &wire.Vertex{Ref: wire.Ref{Round: 2, Author: author}}
		for _, parent := range parents {
			v.Parents = append(v.Parents, wire.Ref{Round: 1, Author: parent})
		}
		committed = append(committed, &dag.Node{Ref: v.Ref, Vertex: v})
	}
	for range times {
		s.Learn(committed)
	}
	return s.Leaders().Members()
}

func TestSchedule(t *testing.T) {
	c, err := committee.New([]int64{1, 1, 1, 1})
	require.NoError(t, err)
	all, but3, but2 := []int{0, 1, 2, 3}, []int{0, 1, 2}, []int{0, 1, 3}
	s := NewSchedule(c, nil)

	require.Equal(t, all, learn(s, 100, but3, all, all, all), "one liar cannot accuse")
	require.Equal(t, all, learn(s, 2, but3, but3, all))
	require.Equal(t, but3, learn(s, 1, but3, but3, all))
	require.Equal(t, but3, learn(s, 1000, but3, but3, but3), "the dead stay out")
	require.Equal(t, but3, NewSchedule(c, s.Scores()).Leaders().Members())

	require.Equal(t, but2, learn(s, 3, but2, but2), "a quorum remains, without the worse suspect")
	require.Equal(t, but2, learn(s, 31, all, all))
	require.Equal(t, all, learn(s, 1, all, all))
}
