package fallback

import (
	"bytes"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Closing is what a decision says about the commit that ends its view.
type Closing struct {
	// Round is the highest round among the decided vertices.
	Round   uint64
	Leader  int
	Time    int64
	Members committee.Set
}

// Close reads a decision. The fallback leader is the scheduled leader of the highest round if its
// vertex of that round was decided, and else the author of that round's lowest digest.
func Close(c *committee.Committee, d *wire.Decision) Closing {
	var closing Closing
	var times []committee.Reading
	for _, post := range d.PoSTs {
		closing.Round = max(closing.Round, post.Ref.Round)
		closing.Members.Add(post.Ref.Author)
		times = append(times, committee.Reading{Validator: post.Ref.Author, Value: post.Time})
	}
	closing.Time = c.Median(times)

	var lowest *wire.Digest
	for _, ref := range d.Refs() {
		if ref.Round != closing.Round {
			continue
		}
		if ref.Author == c.Leader(closing.Round) {
			closing.Leader = ref.Author
			break
		}
		if lowest == nil || bytes.Compare(ref.Digest[:], lowest[:]) < 0 {
			closing.Leader, lowest = ref.Author, &ref.Digest
		}
	}
	return closing
}
