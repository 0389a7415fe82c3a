package core

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/fallback"
	"github.com/lifefin/lifefin/consensus/internal/fin"
	"github.com/lifefin/lifefin/consensus/internal/intake"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/mysticeti"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/sailfish"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// view is all that a fallback's close throws away.
type view struct {
	number   uint32
	origin   wire.Digest
	dag      *dag.DAG
	rule     dag.Rule
	sequence *leaders.Sequence
	intake   *intake.Intake
	fallback *fallback.Fallback

	// last is the last vertex signed in this view; its round is 0 while there is none.
	last     wire.Ref
	lastTime int64

	quorumRound uint64
	quorumAt    map[uint64]time.Time
	committedAt time.Time
	grownAt     time.Time // when the last round gained its quorum
	paused      bool
	closing     bool // the decision's history is being fetched
	long        bool // a page of sync was too small for the rest of it
	cause       string
	testimony
}

// Holds implements [fallback.History].
func (v *view) Holds(r wire.Ref) bool { return r.Round >= v.dag.First() && v.dag.Holds(r) }

// Latest implements [fallback.History].
func (v *view) Latest(author int) uint64 {
	if latest := v.intake.Latest(author); latest != nil {
		return latest.Ref.Round
	}
	return 0
}

// Want implements [fallback.History].
func (v *view) Want(from outbox.Peer, r wire.Ref) {
	v.intake.Pin(intake.ForPoST, r.Author, from, []wire.Ref{r})
}

func (c *Core) startView(at store.Checkpoint, commits []dag.Stamp) {
	cfg := c.cfg
	v := &view{
		number: at.View, origin: at.Origin, last: at.Last, lastTime: at.LastTime,
		dag: dag.New(cfg.Committee, at.First, cfg.GCDepth), quorumAt: map[uint64]time.Time{},
		committedAt: c.out.Now, grownAt: c.out.Now, cause: "peers",
	}
	v.dag.Window, v.dag.Lag = cfg.GCWindow, cfg.floorLag()
	v.dag.Resume(at.Floor, at.Horizon, commits, dag.Stamp{Round: at.Committed, Time: c.time})
	v.quorumRound = v.dag.Committed()
	if cfg.Sailfish {
		v.rule = sailfish.New(v.dag, v.number, cfg.Signer, &c.out)
	} else {
		v.rule = mysticeti.New(v.dag, cfg.Signer.Self)
	}
	v.sequence = leaders.NewSequence(v.dag, v.rule, c.schedule)
	limits := intake.Config{
		View: v.number, Self: cfg.Signer.Self, Cap: cfg.AccountCap(), MaxVertex: cfg.maxVertex(), Born: c.born,
		Grace: cfg.fetchGrace(), Retry: cfg.resendInterval(),
	}
	v.intake = intake.New(limits, v.dag, v.rule, &c.out)
	v.intake.Equivocators, v.intake.Witnessed, v.intake.Doubting = at.Equivocators, c.checkOwn, !c.forgotten && !cfg.Reckless
	v.fallback = fallback.New(fin.Config{
		Committee: cfg.Committee, Self: cfg.Signer.Self, View: v.number, Domain: cfg.Signer.Domain,
		Coin: cfg.Coin, Timer: cfg.LeaderTimeout / 2, Patience: c.patience,
	}, cfg.Signer, v, &c.out)
	c.view, c.changed = v, true
	c.weighAnswers()
}

func (c *Core) checkpoint() *store.Checkpoint {
	locate := func(vertices []*wire.Vertex) (locations []store.Location) {
		for _, v := range vertices {
			locations = append(locations, store.Location{View: v.View, Ref: v.Ref})
		}
		return locations
	}
	return &store.Checkpoint{
		View: c.number, First: c.dag.First(), Origin: c.origin,
		Commits: c.commits, Committed: c.dag.Committed(), Time: c.time, Last: c.last, LastTime: c.lastTime,
		Proposed: locate(c.proposed), Dropped: locate(c.dropped), Equivocators: c.intake.Equivocators,
		Scores: c.schedule.Scores(), Forgotten: c.forgotten, Floor: c.dag.Floor(), Horizon: c.dag.Horizon(),
	}
}

func (c *Core) restore(saved *store.Saved) {
	c.commits, c.time, c.closings = saved.Commits, saved.Time, saved.Closings
	c.proposed, c.dropped = saved.ProposedVertices, saved.DroppedVertices
	c.schedule = leaders.NewSchedule(c.cfg.Committee, saved.Scores)
	c.forgotten = c.forgotten || saved.Forgotten
	c.signed.View, c.signed.Ref = saved.View, saved.Last
	c.startView(saved.Checkpoint, saved.Stamps)

	var undelivered, waiting []*wire.Vertex
	for _, v := range saved.Vertices {
		switch {
		case v.Delivered:
			c.intake.ReinsertDelivered(v.Vertex)
		case v.Certified || !c.rule.Certifies():
			undelivered = append(undelivered, v.Vertex)
		default:
			waiting = append(waiting, v.Vertex)
		}
	}
	c.intake.Reinsert(undelivered)
	// Own votes come before a waiting vertex, or its round could get a second echo.
	for _, m := range saved.Messages {
		if vote, ok := m.(*wire.Vote); ok && aboutRound(vote.Kind) {
			c.rule.Vote(vote)
		} else {
			c.fallback.Restore(m)
		}
	}
	for _, v := range waiting {
		c.intake.Stored(v)
		if v.Ref == c.last {
			c.dag.Cite(v.Parents)
		}
	}
	c.dag.Cite([]wire.Ref{c.last})
}

func aboutRound(k wire.Kind) bool { return k == wire.Echo || k == wire.Timeout || k == wire.NoVote }

// dispatch routes a message of this view.
func (c *Core) dispatch(from outbox.Peer, m wire.Message) {
	switch m := m.(type) {
	case *wire.Vertex:
		if c.belongs(m) && c.rule.Valid(m) {
			c.intake.Receive(from, m)
		}
	case *wire.Vote:
		if m.Kind == wire.PoST && m.Signer == m.Ref.Author && c.earlier(m.Claim) {
			return
		}
		if !aboutRound(m.Kind) {
			c.fallback.Receive(from, m)
		} else if c.intake.Covers(m.Ref.Round) {
			c.rule.Vote(m)
		}
	case *wire.Cert:
		if m.Kind == wire.Echo {
			c.intake.Certify(m)
		} else {
			c.fallback.Receive(from, m)
		}
	case *wire.Ballot:
		c.fallback.Receive(from, m)
	case *wire.Decision:
		if !c.predates(m) {
			c.fallback.Receive(from, m)
		}
	case *wire.Tips:
		if !m.Evidence && m.Signer != c.cfg.Signer.Self {
			c.intake.Pin(intake.ForTip, m.Signer, from, m.Refs)
		}
	case *wire.Commits:
		c.takeCommits(from, m)
	}
}

// earlier reports a PoST that seems to be of an earlier run of the chain.
func (v *view) earlier(post wire.Claim) bool {
	return v.dag.Get(post.Ref) == nil && v.intake.Predates(post.Ref.Author, post.Time)
}

// predates reports a decision of an earlier run of the chain, whose history would never come.
func (v *view) predates(d *wire.Decision) bool {
	var older committee.Set
	for _, post := range d.PoSTs {
		if v.earlier(post) {
			older.Add(post.Ref.Author)
		}
	}
	return v.dag.Committee.Third(older)
}

// belongs checks what verification could not: that a vertex builds on this view's first round.
func (v *view) belongs(x *wire.Vertex) bool {
	first := v.dag.First()
	if len(x.Parents) == 0 {
		return x.Round == first && x.Origin == v.origin
	}
	for _, p := range x.Parents {
		if p.Round < first {
			return false
		}
	}
	return true
}
