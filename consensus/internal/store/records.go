package store

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/consensus/internal/wire/pb"
)

// Location names a vertex of any view.
type Location struct {
	View uint32
	wire.Ref
}

// Checkpoint is the part of the core's state that the stored messages do not give. The highest
// view always has one.
type Checkpoint struct {
	View   uint32
	First  uint64
	Origin wire.Digest
	// Commits counts the epoch's commits; Committed and Time are the last one's round and time.
	Commits, Committed uint64
	Time               int64
	// Floor and Horizon are the DAG's. The first release stored neither.
	Floor, Horizon uint64
	// Last is the last vertex signed in this view; its round is 0 if there is none.
	Last     wire.Ref
	LastTime int64
	// Proposed are this validator's undelivered payloads in the DAG, and Dropped those that it
	// must propose again.
	Proposed, Dropped []Location
	Equivocators      committee.Set
	// Scores are the leader schedule's.
	Scores []uint32
	// Forgotten says that the validator signed more in this epoch than the log holds.
	Forgotten bool
}

// Commit is one step of the total order.
type Commit struct {
	View         uint32
	Index, Round uint64
	Leader       int
	Time         int64
	Vertices     []*wire.Vertex
	Closing      *Closing
	// Indirect reports that this validator needed an anchor for it. It is not stored.
	Indirect bool
}

// Closing describes the fallback that a commit ends.
type Closing struct {
	Cause      string
	Started    time.Time
	Duration   time.Duration
	BytesFreed int64
	Members    committee.Set
}

// AppendMessage appends the records of a message.
func AppendMessage(writes []Write, domain wire.Domain, m wire.Message) []Write {
	f, k := domain.Encode(m, 0), messageKey(m)
	writes = append(writes, Write{k.bytes(), f.Head})
	if len(f.Body) > 0 {
		k.part = partPayload
		writes = append(writes, Write{k.bytes(), f.Body})
	}
	return writes
}

// Write is the checkpoint's record.
func (c *Checkpoint) Write() Write {
	return Write{roundKey(c.View, wholeView, sectionCheckpoint).bytes(), wire.Marshal(&pb.Checkpoint{
		First: c.First, Origin: c.Origin[:], Commits: c.Commits, Committed: c.Committed, Time: c.Time,
		Last: wire.EncodeRef(c.Last), LastTime: c.LastTime, Equivocators: c.Equivocators.Bytes(),
		Proposed: encodeLocations(c.Proposed), Dropped: encodeLocations(c.Dropped), Scores: c.Scores, Forgotten: c.Forgotten,
		Floor: c.Floor, Horizon: c.Horizon,
	})}
}

func encodeLocations(locations []Location) []*pb.Location {
	var out []*pb.Location
	for _, l := range locations {
		out = append(out, &pb.Location{View: l.View, Ref: wire.EncodeRef(l.Ref)})
	}
	return out
}

func readCheckpoint(kv KV, view uint32) (Checkpoint, error) {
	value, err := kv.Get(roundKey(view, wholeView, sectionCheckpoint).bytes())
	if err != nil {
		return Checkpoint{}, err
	}
	var p pb.Checkpoint
	if err := p.Unmarshal(value); err != nil || p.First == 0 {
		return Checkpoint{}, fmt.Errorf("the checkpoint of view %d is missing or damaged", view)
	}
	var r wire.Reader
	locations := func(in []*pb.Location) (out []Location) {
		for _, l := range in {
			out = append(out, Location{l.View, r.Ref(l.Ref)})
		}
		return out
	}
	c := Checkpoint{
		View: view, First: p.First, Origin: r.Digest(p.Origin), Commits: p.Commits, Committed: p.Committed,
		Time: p.Time, Last: r.Ref(p.Last), LastTime: p.LastTime, Equivocators: r.Set(p.Equivocators),
		Proposed: locations(p.Proposed), Dropped: locations(p.Dropped), Scores: p.Scores, Forgotten: p.Forgotten,
		Floor: p.Floor, Horizon: p.Horizon,
	}
	return c, r.Err
}

func (c *Commit) key() key {
	if c.Closing != nil {
		return roundKey(c.View, wholeView, sectionCommit)
	}
	return roundKey(c.View, c.Round, sectionCommit)
}

// Write is the commit's record. It names the vertices, which have records of their own.
func (c *Commit) Write() Write {
	p := pb.Commit{Index: c.Index, Round: c.Round, Leader: uint32(c.Leader), Time: c.Time}
	for _, v := range c.Vertices {
		p.Vertices = append(p.Vertices, wire.EncodeRef(v.Ref))
	}
	if cl := c.Closing; cl != nil {
		p.Closing = &pb.Closing{
			Cause: cl.Cause, Started: cl.Started.UnixNano(), Duration: int64(cl.Duration),
			BytesFreed: cl.BytesFreed, Members: cl.Members.Bytes(),
		}
	}
	return Write{c.key().bytes(), wire.Marshal(&p)}
}

// decodeCommit returns a commit without its vertices, and their refs.
func decodeCommit(view uint32, value []byte) (Commit, []wire.Ref, error) {
	var p pb.Commit
	if err := p.Unmarshal(value); err != nil {
		return Commit{}, nil, fmt.Errorf("a commit of view %d is damaged: %w", view, err)
	}
	var r wire.Reader
	c := Commit{View: view, Index: p.Index, Round: p.Round, Leader: r.Validator(p.Leader), Time: p.Time}
	if cl := p.Closing; cl != nil {
		c.Closing = &Closing{cl.Cause, time.Unix(0, cl.Started), time.Duration(cl.Duration), cl.BytesFreed, r.Set(cl.Members)}
	}
	refs := r.Refs(p.Vertices)
	return c, refs, r.Err
}

// readFrame returns a stored message as it travels; its head is nil if there is none.
func readFrame(kv KV, k key) (f wire.Frame, err error) {
	if f.Head, err = kv.Get(k.bytes()); err != nil || f.Head == nil {
		return f, err
	}
	if k.section == sectionVertex && k.part == partHead {
		k.part = partPayload
		f.Body, err = kv.Get(k.bytes())
	}
	return f, err
}

func readVertex(kv KV, l Location) (*wire.Vertex, error) {
	f, err := readFrame(kv, vertexKey(l.View, l.Ref, partHead))
	if err != nil {
		return nil, err
	}
	m, _ := wire.Peek(f) // any failure shows as a wrong ref
	if v, ok := m.(*wire.Vertex); ok && v.Ref == l.Ref {
		return v, nil
	}
	return nil, fmt.Errorf("vertex %v of view %d is missing or damaged", l.Ref, l.View)
}
