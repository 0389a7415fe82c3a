package core

import (
	"cmp"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxStripes is how many parts the authors are split into, and how many peers may send one at a time.
const maxStripes = 8

// offerStripes has the sources that wait for their turn bring some authors' vertices each, since one link may be
// hardly quicker than the chain. Nothing relies on them: the peer whose turn it is gets asked for all that is missing.
func (c *Core) offerStripes() {
	for _, s := range c.sources[:min(len(c.sources), maxStripes)] {
		if c.long && s.pages == 0 && s.id == 0 && c.out.Reached(s.deadline) {
			c.askForStripe(s)
		}
	}
}

func (c *Core) askForStripe(s *source) {
	stripes := min(maxStripes, c.cfg.Committee.Size())
	onItsWay := func(o *source) bool {
		return o.pages == 0 && o.id != 0 && o.stripe == c.stripe && c.out.Now.Before(o.deadline)
	}
	for range stripes {
		if c.stripe = (c.stripe + 1) % stripes; !slices.ContainsFunc(c.sources, onItsWay) {
			break
		}
	}
	s.stripe = c.stripe
	page, lowest := c.page(s.bytes), uint64(wire.MaxRound)
	for author, have := range page.Have {
		if author%stripes == s.stripe {
			lowest = min(lowest, have)
		} else {
			page.Have[author] = wire.MaxRound
		}
	}
	page.Until = min(cmp.Or(page.Until, wire.MaxRound), c.intake.Ceiling())
	page.Round = max(page.Round, min(lowest, page.Until))
	c.ask(s, page)
}
