package cut

import (
	"cmp"
	"time"

	"github.com/lifefin/lifefin/abci/internal/evidence"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
)

// timeStep keeps block times strictly increasing when commit time stands still.
const timeStep = time.Microsecond

// lateLags times MaxLag is how many heights a payload may always take to be ordered.
const lateLags = 4

// Config describes an epoch.
type Config struct {
	ChainID string
	// Powers holds the committee's voting powers.
	Powers []int64
	// First and Last are the heights that the epoch may cut. The app can end it sooner.
	First, Last int64
	// Time is the previous block's, or with Genesis the time that the first block waits for and bears.
	Time    time.Time
	Genesis bool
	// Marks is the previous block's attendance, by this committee's indexes. It may be nil.
	Marks []Mark

	// Rules are those that votes would change. The settings below are theirs.
	Rules *rules.Set
	Limits
	MaxLag, DedupWindow                  int64
	EmptyBlockInterval, MinBlockInterval time.Duration
	AttendanceWindow                     time.Duration
}

// Batch is the raw material of one block.
type Batch struct {
	Height int64
	Time   time.Time
	Leader int
	Spans  []Span
	// Evidence was carried by more than a third of the power, and is in no earlier batch.
	Evidence []*evidence.Proof
	// Marks and Done are by author. Done is the last payload that has nothing left for later batches.
	Marks []Mark
	Done  []uint64
	// Late is each author's first payload that this batch has left out for being late, or 0.
	Late []uint64
	// Changes are those to the rules, which make this batch the epoch's last.
	Changes []rules.Line
}

// Span is a run of one payload's transactions, starting with the one at Offset.
type Span struct {
	Author int
	Seq    uint64
	Offset int
	Txs    []Tx
}

// Progress tells one author what the cutter is waiting for.
type Progress struct {
	// Height is the last batch's, and Finished reports that the epoch can have no more.
	Height   int64
	Finished bool
	// Wanted reports that the next batch is due from time Due on, if Open, without waiting for the
	// empty-block interval. Open reports that a quorum has reported height Needed.
	Wanted, Open bool
	Due          time.Time
	Needed       int64
	// Reported is the author's highest report, and Ordered its last payload with no gap before it.
	Reported int64
	Ordered  uint64
	// Floor is the height of the last batch that found the author late, or 0. So is any lower report.
	Floor int64
	// MaxReport is the highest height that the author may report.
	MaxReport int64
}

// Cutter holds at most one credit and MaxOpenPayloads entries for each author.
type Cutter struct {
	config     Config
	authors    []author
	attendance attendance
	docket     docket
	closing    closing
	// queue holds the payloads that have no gap before them, in the order in which they got there.
	queue   []*waiting
	waiting int // transactions in the queue

	clock     time.Time
	height    int64
	blockTime time.Time
	round     uint64 // of the last batch
}

type author struct {
	report, floor int64
	credit        Charge
	ordered, done uint64
	// early holds payloads that came before their predecessors. It is never ranged over.
	early map[uint64]*waiting
}

type waiting struct {
	Span
	charge Charge
	// report is the payload's own, and queued the last batch's height when it joined the queue.
	report, queued int64
}

// New returns a cutter at the start of an epoch.
func New(config Config) *Cutter {
	c := &Cutter{
		config:     config,
		authors:    make([]author, len(config.Powers)),
		attendance: newAttendance(config),
		docket:     newDocket(config),
		closing:    closing{tally: rules.NewTally(config.Rules, config.Powers)},
		clock:      config.Time,
		height:     config.First - 1,
		blockTime:  config.Time,
	}
	for i := range c.authors {
		c.authors[i] = author{report: c.height, credit: config.Credit(), early: map[uint64]*waiting{}}
	}
	return c
}

// Step takes the epoch's next commit, and returns the batch that it cuts, or nil.
func (c *Cutter) Step(commit consensus.Commit) *Batch {
	if c.height >= c.config.Last {
		return nil
	}
	if commit.Time.After(c.clock) {
		c.clock = commit.Time.UTC()
	}
	for _, v := range commit.Vertices {
		c.attendance.note(v, commit.Round, c.clock)
		c.receive(v)
	}
	if !c.due(commit) {
		return nil
	}

	switch {
	case c.atGenesis():
	case c.clock.After(c.blockTime):
		c.blockTime = c.clock
	default:
		c.blockTime = c.blockTime.Add(timeStep)
	}
	c.height++
	c.round = commit.Round
	proofs, taken := c.docket.take()
	late := make([]uint64, len(c.authors))
	batch := &Batch{
		Height:   c.height,
		Time:     c.blockTime,
		Leader:   commit.Leader,
		Spans:    c.take(taken, late),
		Late:     late,
		Evidence: proofs,
		Marks:    c.attendance.at(commit.Round, c.clock),
		Done:     make([]uint64, len(c.authors)),
	}
	for i := range c.authors {
		batch.Done[i] = c.authors[i].done
	}
	c.decide(batch)
	return batch
}

// Progress returns the cutter's state as it concerns one author.
func (c *Cutter) Progress(author int) Progress {
	p := Progress{
		Height:   c.height,
		Finished: c.height >= c.config.Last,
		Open:     c.open(),
		Due:      c.blockTime,
		Needed:   c.needed(),
		Reported: c.authors[author].report,
		Ordered:  c.authors[author].ordered,
		Floor:    c.authors[author].floor,

		MaxReport: c.maxReport(),
	}
	p.Wanted = !p.Finished && (c.pending() || c.atGenesis())
	if !c.atGenesis() {
		p.Due = p.Due.Add(c.config.MinBlockInterval)
	}
	return p
}

func (c *Cutter) atGenesis() bool { return c.config.Genesis && c.height < c.config.First }

func (c *Cutter) pending() bool { return c.waiting > 0 || len(c.docket.proven) > 0 }

func (c *Cutter) needed() int64 { return min(c.height+1-c.config.MaxLag, c.maxReport()) }

func (c *Cutter) due(commit consensus.Commit) bool {
	if c.atGenesis() {
		return !commit.Time.Before(c.config.Time)
	}
	if c.height >= c.config.First && commit.Round <= c.round {
		return false
	}
	elapsed := max(0, c.clock.Sub(c.blockTime))
	return elapsed >= c.config.MinBlockInterval && (c.pending() || elapsed >= c.config.EmptyBlockInterval) && c.open()
}

// open reports whether a quorum is within MaxLag of the next height.
func (c *Cutter) open() bool {
	var reported, total int64
	for i, power := range c.config.Powers {
		total += power
		if c.authors[i].report >= c.needed() {
			reported += power
		}
	}
	return reported > total*2/3 // CometBFT keeps the total below an eighth of the range
}

// receive takes a vertex's payload. A malformed one counts for nothing.
func (c *Cutter) receive(v consensus.Vertex) {
	p, err := Decode(v.Payload)
	c.closing.tally.Note(v.Author, p.Vote())
	if err != nil {
		return
	}
	a := &c.authors[v.Author]
	a.report = max(a.report, p.Report)
	for _, proof := range p.Evidence {
		c.docket.note(v.Author, proof)
	}
	if p.Seq <= a.ordered || p.Seq > a.done+MaxOpenPayloads || a.early[p.Seq] != nil {
		return
	}
	// A payload beyond the credit loses its transactions but keeps its number, and so leaves no gap.
	w := &waiting{Span: Span{Author: v.Author, Seq: p.Seq}, report: p.Report}
	if charge := c.config.Charge(p, len(v.Payload)); a.credit.Covers(charge) {
		a.credit = a.credit.Minus(charge)
		w.Txs, w.charge = p.Txs, charge
	}
	a.early[p.Seq] = w
	for w := a.early[a.ordered+1]; w != nil; w = a.early[a.ordered+1] {
		delete(a.early, w.Seq)
		a.ordered++
		w.queued = c.height
		c.queue = append(c.queue, w)
		c.waiting += len(w.Txs)
	}
}

// take fills a batch from the head of the queue, and stops at the first transaction that must wait.
func (c *Cutter) take(evidenceBytes int64, late []uint64) []Span {
	var spans []Span
	limit := Charge{c.config.BlockBytes, c.config.Gas(c.config.BlockGas)}
	room, count := limit.Minus(Charge{Bytes: evidenceBytes}), 0
	for len(c.queue) > 0 {
		w := c.queue[0]
		if c.late(w) {
			c.authors[w.Author].floor, late[w.Author] = c.height, cmp.Or(late[w.Author], w.Seq)
			c.advance(w, len(w.Txs))
		}
		n := 0
		var cost Charge
		for ; n < len(w.Txs); n++ {
			cost = Charge{BlockBytes(len(w.Txs[n].Data)), c.config.Gas(w.Txs[n].Gas)}
			if !room.Covers(cost) || count == MaxTxs {
				break
			}
			room = room.Minus(cost)
			count++
		}
		if n > 0 {
			spans = append(spans, Span{Author: w.Author, Seq: w.Seq, Offset: w.Offset, Txs: w.Txs[:n:n]})
			c.advance(w, n)
		}
		switch {
		case len(w.Txs) == 0:
			a := &c.authors[w.Author]
			a.credit, a.done = a.credit.Plus(w.charge), w.Seq
			c.queue[0] = nil
			c.queue = c.queue[1:]
		case limit.Covers(cost):
			return spans
		default:
			c.advance(w, 1) // no block could hold it
		}
	}
	return spans
}

// late reports that a payload's transactions may have succeeded through another author, after its report
// and too long ago for a block to know them as repeats. The author will know, and propose the others again.
// A payload that was ordered in good time is never late, or a long queue could starve everyone. One that
// was made before its author could know that an earlier one was late is late too, which keeps their order.
func (c *Cutter) late(w *waiting) bool {
	window := c.config.DedupWindow
	slow := w.queued-w.report > max(window/2, lateLags*c.config.MaxLag)
	return w.report < c.authors[w.Author].floor || slow && w.report < c.height-1-window
}

func (c *Cutter) advance(w *waiting, n int) {
	w.Txs = w.Txs[n:]
	w.Offset += n
	c.waiting -= n
}
