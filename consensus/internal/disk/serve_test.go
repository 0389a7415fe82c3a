package disk

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// growing syncs more rounds in the middle of each scan, as the engine's writer may.
type growing struct {
	*DB
	grow func()
}

func (g growing) Scan(from, to []byte, visit func([]byte) bool) error {
	keys := 0
	return g.DB.Scan(from, to, func(key []byte) bool {
		if keys++; keys == 1 {
			g.grow()
		}
		return visit(key)
	})
}

// A validator signs its account of commits, and others commit on it, so it must never leave one out.
func TestAnAccountOfCommitsHasNoGapWhileTheLogGrows(t *testing.T) {
	db, err := Open(t.TempDir(), [32]byte{1})
	require.NoError(t, err)
	defer func() { require.NoError(t, db.Close()) }()
	members, err := committee.New([]int64{1, 1, 1, 1})
	require.NoError(t, err)
	signer := wire.Signer{Sign: func([]byte) []byte { return make([]byte, 64) }}
	vertex := func(round uint64, author int) *wire.Vertex {
		return &wire.Vertex{Ref: wire.Ref{Round: round, Author: author}, Payload: []byte{1}}
	}
	top := uint64(0)
	grow := func() {
		for range 10 {
			top++
			for author := range 4 {
				db.Stage(store.AppendMessage(nil, signer.Domain, vertex(top, author)))
			}
			if top > 2 {
				commit := store.Commit{Round: top - 2, Vertices: []*wire.Vertex{vertex(top-2, 0)}}
				db.Stage([]store.Write{commit.Write(), (&store.Checkpoint{First: 1, Committed: commit.Round}).Write()})
			}
		}
		require.NoError(t, db.Sync())
	}
	grow()
	grow()
	for back := uint64(2); back < 16; back++ {
		request, err := (&wire.Verifier{Committee: members}).Verify(&wire.Fetch{CommitsFrom: top - back})
		require.NoError(t, err)
		var frames []wire.Frame
		err = store.Server{KV: growing{db, grow}, Signer: signer}.Answer(request, func(f wire.Frame) { frames = append(frames, f) })
		require.NoError(t, err)
		require.Len(t, frames, 1)
		m, err := signer.Domain.Decode(frames[0])
		require.NoError(t, err)
		commits, ok := m.(*wire.Commits)
		require.True(t, ok)
		for i, leader := range commits.Leaders {
			require.Equal(t, commits.From+uint64(i), leader.Round)
		}
	}
}
