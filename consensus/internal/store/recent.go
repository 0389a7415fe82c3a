package store

import (
	"errors"
	"fmt"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Log is a [KV] that can also tell a value's length without reading it.
type Log interface {
	KV
	// Len is 0 for a missing key.
	Len(key []byte) (int, error)
}

// Stretch is what the log holds of some rounds of one view.
type Stretch struct {
	// Entered holds the vertices that entered the DAG, in ascending order.
	Entered []wire.Ref
	// Delivered gives the round of the commit for each vertex that the stretch's commits deliver.
	Delivered map[wire.Ref]uint64
}

// ReadStretch reads no vertex. certifies says that one needs a certificate to enter the DAG.
func ReadStretch(kv KV, view uint32, from, to uint64, certifies bool) (Stretch, error) {
	s, entry := Stretch{Delivered: map[wire.Ref]uint64{}}, partHead
	if certifies {
		entry = partCert
	}
	var damage error
	err := scan(kv, roundKey(view, from, 0), func(k key) bool {
		switch {
		case k.Round > to:
			return false
		case k.section == sectionVertex && k.part == entry:
			s.Entered = append(s.Entered, k.Ref)
		case k.section == sectionCommit:
			var refs []wire.Ref
			_, refs, damage = readCommit(kv, k)
			for _, r := range refs {
				s.Delivered[r] = k.Round
			}
		}
		return damage == nil
	})
	return s, errors.Join(err, damage)
}

func readCommit(kv KV, k key) (Commit, []wire.Ref, error) {
	value, err := kv.Get(k.bytes())
	if err != nil {
		return Commit{}, nil, err
	}
	return decodeCommit(k.view, value)
}

// ClosedView is how a view began and ended.
type ClosedView struct {
	First uint64
	// Commit is the closing one, without its vertices, which Delivered names.
	Commit             Commit
	Delivered, Decided []wire.Ref
}

// ReadClosedView reads a view whose closing commit is stored.
func ReadClosedView(kv KV, view uint32) (ClosedView, error) {
	checkpoint, err := readCheckpoint(kv, view)
	if err != nil {
		return ClosedView{}, err
	}
	commit, delivered, err := readCommit(kv, roundKey(view, wholeView, sectionCommit))
	if err != nil {
		return ClosedView{}, err
	}
	frame, err := readFrame(kv, roundKey(view, wholeView, sectionDecision))
	if err != nil {
		return ClosedView{}, err
	}
	m, _ := wire.Peek(frame) // any failure shows as no decision
	decision, ok := m.(*wire.Decision)
	if !ok || commit.Closing == nil {
		return ClosedView{}, fmt.Errorf("the end of view %d is missing or damaged", view)
	}
	return ClosedView{checkpoint.First, commit, delivered, decision.Refs()}, nil
}

// PayloadSize is that of a stored vertex.
func PayloadSize(log Log, l Location) (int, error) {
	return log.Len(vertexKey(l.View, l.Ref, partPayload).bytes())
}

// ReadParents reads a vertex's parents, and not its payload. It reports whether the vertex is stored.
func ReadParents(kv KV, l Location) ([]wire.Ref, bool, error) {
	head, err := kv.Get(vertexKey(l.View, l.Ref, partHead).bytes())
	if head == nil {
		return nil, false, err
	}
	m, _ := wire.Peek(wire.Frame{Head: head}) // any failure shows as no vertex
	if v, ok := m.(*wire.Vertex); ok {
		return v.Parents, true, nil
	}
	return nil, false, fmt.Errorf("vertex %v of view %d is damaged", l.Ref, l.View)
}
