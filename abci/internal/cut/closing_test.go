package cut

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
)

var toVersion2 = []rules.Line{{Name: "block format", Value: "2"}}

func voting(author int, report int64) consensus.Vertex {
	vote := rules.Wish{Version: 2}.Vote(testConfig().Rules)
	return consensus.Vertex{Author: author, Payload: Payload{Report: report, Evidence: [][]byte{vote}}.Encode()}
}

func TestUnanimousVotersCloseAtOnce(t *testing.T) {
	s := script{Cutter: New(testConfig())}
	require.Empty(t, s.commit(time.Second, voting(0, 10), voting(1, 10), voting(2, 10), vertex(3, 10, 0)).Changes)
	require.Equal(t, toVersion2, s.commit(2*time.Second, voting(3, 10)).Changes)
	require.True(t, s.Progress(0).Finished)
	require.Nil(t, s.commit(3*time.Second, voting(0, 12), voting(1, 12), voting(2, 12)))
}

// The first release is a cutter that sees no votes. The last validator runs it, and one voter lies.
func TestTheFirstReleaseNeverCutsTheClosingBatch(t *testing.T) {
	for lag := int64(1); lag <= 8; lag++ {
		config := testConfig()
		config.Powers, config.MaxLag = []int64{30, 30, 30, 10}, lag
		upgraded, released := script{Cutter: New(config)}, script{Cutter: New(config)}
		var last *Batch
		for second := time.Duration(1); second < 20; second++ {
			// Block sync could have brought each of them any block.
			report := upgraded.Progress(0).MaxReport
			b := upgraded.commit(second*time.Second, voting(0, report), voting(1, report), voting(2, 1000), vertex(3, 1000, 0))
			old := released.commit(second*time.Second, vertex(0, report, 0), vertex(1, report, 0), vertex(2, 1000, 0), vertex(3, 1000, 0))
			if b == nil || len(b.Changes) > 0 {
				require.Nil(t, old, "max_lag %d", lag)
			} else {
				require.Equal(t, [2]int64{b.Height, b.Time.Unix()}, [2]int64{old.Height, old.Time.Unix()})
			}
			if b != nil {
				last = b
			}
		}
		require.Equal(t, config.First+lag, last.Height)
		require.Equal(t, toVersion2, last.Changes)
	}
}

func TestAMoveWaitsForAnEpochWithRoomForIt(t *testing.T) {
	config := testConfig()
	config.Last = config.First + config.MaxLag - 1
	s := script{Cutter: New(config)}
	for second := range time.Duration(config.MaxLag) {
		report := s.Progress(0).MaxReport
		require.Empty(t, s.commit((second+1)*time.Second, voting(0, report), voting(1, report), voting(2, report)).Changes)
	}
	require.True(t, s.Progress(0).Finished)
}

func TestAValidatorHasTimeToJoinANewChain(t *testing.T) {
	config := testConfig()
	config.Genesis = true
	s := script{Cutter: New(config)}
	for at := time.Hour; ; at += time.Second {
		report := s.Progress(0).MaxReport
		if b := s.commit(at, voting(0, report), voting(1, report), voting(2, report)); len(b.Changes) > 0 {
			require.Equal(t, time.Hour+config.AttendanceWindow+time.Duration(1+config.MaxLag)*time.Second, at)
			return
		}
	}
}
