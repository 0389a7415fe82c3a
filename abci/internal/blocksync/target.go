package blocksync

import "slices"

// Target returns the height that the chain is shown to have reached. Where the validators have changed too
// much for a proof, it is the middle one of the peers' claims to be ahead, which is fit only for display.
func (s *Syncer) Target() int64 {
	target := s.proven.Load()
	if !s.trailing.Load() {
		return target
	}
	certified := s.Chain.Position().Certified
	var tips []int64
	for _, p := range s.Exchange.Peers() {
		if p.Tip > certified {
			tips = append(tips, p.Tip)
		}
	}
	if len(tips) == 0 {
		return target
	}
	slices.Sort(tips)
	return max(target, tips[(len(tips)-1)/2])
}
