package epoch

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/rules"
)

func TestWhoIsOutOfReach(t *testing.T) {
	const ms = time.Millisecond
	set := rules.Founding(rules.Settings{Blocks: rules.DefaultBlocks()})
	for name, c := range map[string]struct {
		// A block comes every block, and a vertex of its own every vertex, with a report that is trip old.
		block, vertex, trip time.Duration
		want                bool
	}{
		"near, with quick rounds":         {15 * ms, 5 * ms, 20 * ms, false},
		"1.5 s away from a busy chain":    {15 * ms, 5 * ms, 3100 * ms, false},
		"2.5 s away from it":              {15 * ms, 5 * ms, 5100 * ms, true},
		"2.5 s away from an idle one":     {time.Second, 250 * ms, 5100 * ms, false},
		"rounds of a second":              {time.Second, time.Second, 4 * time.Second, false},
		"a chain that has stalled":        {time.Hour, time.Hour, 0, false},
		"a chain that goes on without it": {15 * ms, time.Hour, 0, true},
	} {
		var r reach
		start, lost := time.Unix(1, 0), false
		for at := time.Duration(0); at < time.Minute; at += 5 * ms {
			height := int64(at / c.block)
			if at%c.vertex == 0 {
				r.ordered(start.Add(at), height, height-int64(c.trip/c.block), set)
			}
			lost = r.missed(start.Add(at), height, set) || lost
		}
		require.Equal(t, c.want, lost, name)
	}
}
