package store

import (
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/consensus/internal/dag"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// RecentFallbacks is how many closing commits a restart reads back, and the core remembers.
const RecentFallbacks = 16

// Saved is what a restart finds of the current view, above its floor.
type Saved struct {
	Checkpoint
	// Vertices were in the DAG, but for this validator's last, and ascend by round. A delivered one comes
	// without its payload.
	Vertices []SavedVertex
	// Stamps are the commits' from the floor on.
	Stamps []dag.Stamp
	// Messages are this validator's votes and ballots, and the fallback's certificates and decision.
	Messages []wire.Message
	// ProposedVertices and DroppedVertices are those that the checkpoint locates.
	ProposedVertices, DroppedVertices []*wire.Vertex
	// Closings are the last closing commits, without vertices, oldest first.
	Closings []Commit
}

// SavedVertex is a stored vertex and how far it had come.
type SavedVertex struct {
	*wire.Vertex
	Certified, Delivered bool
}

// Load returns nil if the store holds no epoch yet. depth is the garbage-collection depth, and
// certifies says that a vertex needs a certificate to enter the DAG.
func Load(kv KV, depth uint64, certifies bool) (*Saved, error) {
	last, err := kv.Last()
	k, ok := parseKey(last)
	if err != nil || !ok {
		return nil, err
	}
	s := &Saved{}
	if s.Checkpoint, err = readCheckpoint(kv, k.view); err != nil {
		return nil, err
	}
	if s.Horizon == 0 {
		s.Horizon = s.Committed - min(depth, s.Committed)
		s.Floor = s.Horizon
	}
	if err := s.loadView(kv, certifies); err != nil {
		return nil, err
	}
	if s.ProposedVertices, err = readVertices(kv, s.Proposed); err != nil {
		return nil, err
	}
	if s.DroppedVertices, err = readVertices(kv, s.Dropped); err != nil {
		return nil, err
	}
	return s, s.loadClosings(kv)
}

func (s *Saved) loadView(kv KV, certifies bool) error {
	delivered, certified := map[wire.Ref]bool{}, map[wire.Ref]bool{}
	var damage error
	err := scan(kv, roundKey(s.View, s.Floor, 0), func(k key) bool {
		ofVertex := k.section == sectionVertex
		switch {
		case k.section == sectionCommit:
			damage = s.loadCommit(kv, k, delivered)
		case ofVertex && k.part == partCert:
			certified[k.Ref] = true
		case k.section == sectionCheckpoint, ofVertex && (k.part == partPayload || k.part == partEquivocation):
		case ofVertex && k.part == partHead && certifies && !certified[k.Ref] && k.Ref != s.Last:
			// The log keeps what the accounts have evicted, so it has no cap. Peers send again what matters.
		default:
			damage = s.loadMessage(kv, k)
		}
		return damage == nil
	})
	if err := errors.Join(err, damage); err != nil {
		return err
	}
	for i := range s.Vertices {
		v := &s.Vertices[i]
		if v.Certified, v.Delivered = certified[v.Ref], delivered[v.Ref]; !v.Delivered {
			if v.Vertex, err = readVertex(kv, Location{s.View, v.Ref}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Saved) loadCommit(kv KV, k key, delivered map[wire.Ref]bool) error {
	commit, refs, err := readCommit(kv, k)
	s.Stamps = append(s.Stamps, dag.Stamp{Round: commit.Round, Time: commit.Time})
	for _, r := range refs {
		delivered[r] = true
	}
	return err
}

func (s *Saved) loadMessage(kv KV, k key) error {
	value, err := kv.Get(k.bytes())
	if err != nil {
		return err
	}
	m, err := wire.Peek(wire.Frame{Head: value})
	if err != nil {
		return fmt.Errorf("a record of view %d, round %d is damaged: %w", k.view, k.Round, err)
	}
	if v, ok := m.(*wire.Vertex); ok {
		v.Ref = k.Ref // without the payload, the digest came out wrong
		s.Vertices = append(s.Vertices, SavedVertex{Vertex: v})
	} else {
		s.Messages = append(s.Messages, m)
	}
	return nil
}

func (s *Saved) loadClosings(kv KV) error {
	for view := s.View - min(s.View, RecentFallbacks); view < s.View; view++ {
		value, err := kv.Get(roundKey(view, wholeView, sectionCommit).bytes())
		if err != nil {
			return err
		}
		c, _, err := decodeCommit(view, value)
		if err != nil || c.Closing == nil {
			return fmt.Errorf("the closing commit of view %d is missing or damaged", view)
		}
		s.Closings = append(s.Closings, c)
	}
	return nil
}

func readVertices(kv KV, locations []Location) ([]*wire.Vertex, error) {
	var vertices []*wire.Vertex
	for _, l := range locations {
		v, err := readVertex(kv, l)
		if err != nil {
			return nil, err
		}
		vertices = append(vertices, v)
	}
	return vertices, nil
}
