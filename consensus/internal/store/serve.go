package store

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// One answer stops growing at these limits.
const (
	// MaxSyncBytes is about what one connection carries in a round trip.
	MaxSyncBytes = 16 << 20
	fetchBytes   = 4 << 20
	// frameCost is added for each frame, so that a page of small ones is bounded too.
	frameCost = 1 << 10
	// scanKeys bounds the search for what a request wants.
	scanKeys = 1 << 17
	// perSlot spares the asker an equivocator's flood; it can fetch any by ref.
	perSlot = 2
	// The first release names no size, and keeps nothing over 64 rounds ahead.
	unsizedBytes, unsizedRounds = 4 << 20, 32
)

// Server answers [wire.Fetch] and [wire.Sync] from the store alone, so it can run beside the core.
type Server struct {
	KV     KV
	Signer wire.Signer
}

type page struct {
	Server
	send       func(wire.Frame)
	room, keys int
	err        error
}

func (p *page) full() bool { return p.err != nil || p.room <= 0 || p.keys >= scanKeys }

// addStored returns the head that it added, or nil.
func (p *page) addStored(k key) []byte {
	f, err := readFrame(p.KV, k)
	if p.err = errors.Join(p.err, err); err != nil || f.Head == nil {
		return nil
	}
	p.send(f)
	p.room -= len(f.Head) + len(f.Body) + frameCost
	return f.Head
}

func (p *page) addVertex(view uint32, r wire.Ref) []byte {
	p.addStored(vertexKey(view, r, partCert))
	return p.addStored(vertexKey(view, r, partHead))
}

func (p *page) add(m wire.Message) { p.send(p.Signer.Domain.Encode(m, 0)) }

// Answer sends the frames as it reads them, so that it holds one at a time.
func (s Server) Answer(request wire.Verified, send func(wire.Frame)) error {
	p := page{Server: s, send: send}
	switch m := request.Message().(type) {
	case *wire.Fetch:
		p.fetch(m)
	case *wire.Sync:
		p.sync(m)
	}
	return p.err
}

func (p *page) fetch(m *wire.Fetch) {
	p.room = fetchBytes
	for author := range m.PoSTs.All() {
		p.addStored(fallbackKey(wire.Claim{Kind: wire.PoST, View: m.View, Ref: wire.Ref{Author: author}}, true))
	}
	for _, r := range m.Certs {
		if !p.full() {
			p.addStored(vertexKey(m.View, r, partCert))
		}
	}
	p.addHistories(m)
	if m.CommitsFrom > 0 && m.CommitsFrom <= wire.MaxRound {
		p.addCommits(m)
	}
}

// addHistories puts each ancestor after a child, so that the asker knows why it should take it.
func (p *page) addHistories(m *wire.Fetch) {
	type wanted struct {
		wire.Ref
		lowest uint64
	}
	var queue []wanted
	queued := map[wire.Ref]bool{}
	want := func(r wire.Ref, lowest uint64) {
		if !queued[r] {
			queued[r], queue = true, append(queue, wanted{r, lowest})
		}
	}
	for _, r := range m.Vertices {
		want(r, r.Round-min(r.Round, m.Depth))
	}
	for ; len(queue) > 0 && !p.full(); queue = queue[1:] {
		next := queue[0]
		head := p.addVertex(m.View, next.Ref)
		if p.keys++; head == nil || next.lowest == next.Round {
			continue
		}
		stored, _ := wire.Peek(wire.Frame{Head: head}) // the asker refuses a damaged one
		if v, ok := stored.(*wire.Vertex); ok {
			for _, parent := range v.Parents {
				if parent.Round >= next.lowest && m.Chains.Has(parent.Author) {
					want(parent, next.lowest)
				}
			}
		}
	}
}

// addCommits names the committed leaders: of its own round, a commit delivers those alone.
func (p *page) addCommits(m *wire.Fetch) {
	// A scan may see writes that land while it runs, and would then pass over a commit. All that the
	// checkpoint counts was stored with it.
	at, err := readCheckpoint(p.KV, m.View)
	if err != nil {
		return // the view may not have begun here
	}
	answer := &wire.Commits{View: m.View, ID: m.ID, From: m.CommitsFrom}
	p.scan(roundKey(m.View, m.CommitsFrom, 0), func(k key) bool {
		if k.Round > at.Committed || k.section != sectionCommit {
			return k.Round <= at.Committed && p.keys < scanKeys
		}
		_, refs, err := readCommit(p.KV, k)
		refs = slices.DeleteFunc(refs, func(r wire.Ref) bool { return r.Round != k.Round })
		if p.err = errors.Join(p.err, err); err != nil || len(answer.Leaders)+len(refs) > wire.MaxLeaders {
			return false
		}
		answer.Leaders = append(answer.Leaders, refs...)
		return true
	})
	if len(answer.Leaders) > 0 {
		p.add(p.Signer.Commits(answer))
	}
}

// scan visits the keys of a view's rounds.
func (p *page) scan(from key, visit func(key) bool) {
	err := scan(p.KV, from, func(k key) bool {
		p.keys++
		return k.Round != wholeView && visit(k)
	})
	p.err = errors.Join(p.err, err)
}

func (p *page) sync(m *wire.Sync) {
	p.room = int(min(m.Bytes, MaxSyncBytes))
	until := cmp.Or(m.Until, wire.MaxRound)
	if m.Bytes == 0 {
		p.room, until = unsizedBytes, m.Round+unsizedRounds-1
	}
	end := &wire.More{View: m.View, ID: m.ID, Round: m.Round, Author: m.Author}
	for have := m.Have; ; have = make([]uint64, len(have)) {
		whole := p.addRounds(end, have, until)
		if !whole && m.Until > 0 && end.Round > m.Until {
			end.Done = true
			break
		}
		closed := p.addStored(roundKey(end.View, wholeView, sectionDecision)) != nil
		// A stream of fallbacks would outrun an asker that got one view for each round trip.
		if end.Done = whole && (!closed || m.Bytes == 0 || end.View == math.MaxUint32); end.Done || !whole {
			break
		}
		end.View, end.Round, end.Author = end.View+1, 1, 0
	}
	if m.Bytes > 0 || !end.Done {
		p.add(end)
	}
}

// addRounds adds a view's vertices from at on, and reports whether it added all. If not, at is where it stopped.
func (p *page) addRounds(at *wire.More, have []uint64, until uint64) (whole bool) {
	whole = true
	for again := true; again; {
		again = false
		inSlot := 0
		p.scan(vertexKey(at.View, wire.Ref{Round: at.Round, Author: at.Author}, 0), func(k key) bool {
			if k.section != sectionVertex || k.part != partHead {
				return true
			}
			if inSlot == 0 || k.Round != at.Round || k.Author != at.Author {
				at.Round, at.Author, inSlot = k.Round, k.Author, 0
				if whole = !p.full() && k.Round <= until; !whole {
					return false
				}
			}
			// A new scan jumps over the rest of a crowded slot.
			if inSlot++; inSlot > perSlot {
				at.Author, again = k.Author+1, true
			} else if k.Round > have[k.Author] {
				p.addVertex(at.View, k.Ref)
			}
			return !again
		})
	}
	at.Author = min(at.Author, len(have)-1)
	return whole && p.err == nil
}
