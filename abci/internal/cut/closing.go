package cut

import (
	"math"
	"time"

	"github.com/lifefin/lifefin/internal/base/rules"
)

// closing ends an epoch early once the validators agree on other rules. The epoch's last block names them.
//
// The first release would build that block without them, and sign it. So unless every validator has voted, it
// must never cut that batch: the voters report no height that would let it, and cut the batch without.
type closing struct {
	tally   *rules.Tally
	outcome rules.Outcome
	// height is that of the last batch, once the changes are agreed. held reports that reports are held back.
	height int64
	held   bool
	// began is the commit time of the chain's first block, if this epoch has cut it.
	began time.Time
}

// decide counts the votes at a batch, and gives it the changes if it is to be the last.
func (c *Cutter) decide(b *Batch) {
	v := &c.closing
	switch {
	case c.config.Genesis && b.Height == c.config.First:
		v.began = c.clock
		return
	case v.height == 0:
		// At the chain's start, nobody has been away for long enough to count as absent.
		young := !v.began.IsZero() && c.clock.Sub(v.began) <= c.config.AttendanceWindow
		v.outcome = v.tally.Count(func(author int) bool { return young || b.Marks[author].Present() })
		switch last := b.Height + c.config.MaxLag; {
		case len(v.outcome.Agreed) == 0:
		case !v.outcome.Bystanders:
			v.height = b.Height
		case last <= c.config.Last:
			v.height, v.held = last, true
		}
	}
	if b.Height == v.height {
		b.Changes, c.config.Last = v.outcome.Agreed, b.Height
	}
}

// Support returns the votes as they stood at the last batch. The caller must not change them.
func (c *Cutter) Support() []rules.Support { return c.closing.outcome.Support }

// maxReport is the highest height that a validator may report. Before the changes are agreed it is the last
// batch's, since block sync may be ahead of the cutter, and past the batch that agrees them.
func (c *Cutter) maxReport() int64 {
	switch {
	case c.closing.held:
		return c.closing.height - 1 - c.config.MaxLag
	case c.config.Rules.Version == rules.First:
		return c.height
	}
	return math.MaxInt64
}
