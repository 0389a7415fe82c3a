package epoch

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/internal/base/rules"
)

const (
	// reachTimeout is how long the chain may go on without a validator before that hands its transactions to a peer.
	reachTimeout = 5 * time.Second
	// roleInterval is how often that is judged while no block comes.
	roleInterval = time.Second
)

// reach judges whether a validator's payloads can get into blocks. They cannot if its round trip to the others
// takes longer than an epoch or than dedup_window blocks, or while it is catching up. Both are counted in
// blocks, which may be milliseconds apart. It is local, and shapes no block.
type reach struct {
	// last is when a vertex of its own was last ordered in good time. The goroutine that delivers commits sets it.
	last atomic.Pointer[moment]
	lost bool
}

type moment struct {
	time   time.Time
	height int64
}

func (r *reach) reset() {
	r.last.Store(nil)
	r.lost = false
}

// ordered takes a vertex of its own that was ordered after that height, with the highest report so far.
func (r *reach) ordered(now time.Time, height, report int64, set *rules.Set) {
	if height-report <= max(set.DedupWindow, 2*set.MaxBacklog()) {
		r.last.Store(&moment{now, height})
	}
}

// missed reports that the chain has come to that height without the validator. A stall misses nobody.
func (r *reach) missed(now time.Time, height int64, set *rules.Set) bool {
	if r.last.Load() == nil {
		r.last.CompareAndSwap(nil, &moment{now, height})
	}
	last := r.last.Load()
	return now.Sub(last.time) > reachTimeout && height-last.height > set.MaxBacklog()
}

// judgeRole has a validator forward its transactions once its engine has learnt that its log is old, and for as
// long as it is out of reach. In the second case it still makes vertices.
func (m *Manager) judgeRole(e *Current) {
	if e.Orders && e.source.forgotten.Load() {
		m.config.Mempool.SetRole(false)
		e.Orders = false
		m.current.Store(*e)
	}
	// Until the payloads from before a restart are counted, the pool cannot tell which are on their way.
	if !e.Orders || !m.config.Forwards || !e.Maker.Status().Recovered ||
		m.reach.missed(time.Now(), m.config.History.Height(), e.Rules) == m.reach.lost {
		return
	}
	m.reach.lost = !m.reach.lost
	m.config.Mempool.SetRole(!m.reach.lost)
	if m.reach.lost {
		m.config.Logger.Warn("this validator's vertices come too late for the chain's blocks, so it forwards its transactions to a peer")
	} else {
		m.config.Logger.Info("this validator's vertices come in time again, so it proposes its transactions itself")
	}
}

// MaySign keeps a validator whose data and signing state may both be old from signing the chain's past
// again: a faulty app may have made it sign another block there. Those heights need it no more.
func (m *Manager) MaySign(height int64, connected func() []exchange.Peer) bool {
	if m.signed.Load() || height == m.config.SignedBefore {
		return true
	}
	certified, peers := m.config.History.Certified.Load().Height, connected()
	return height > certified && len(peers) > 0 &&
		!slices.ContainsFunc(peers, func(p exchange.Peer) bool { return p.Tip >= height })
}
