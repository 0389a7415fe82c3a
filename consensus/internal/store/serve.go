package store

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// One answer stops growing at these limits.
const (
	pageBytes  = 4 << 20
	pageFrames = 512
	// pageRounds keeps a page within the asker's window, and bounds the scan.
	pageRounds = 32
	// perSlot spares the asker an equivocator's flood; it can fetch any by ref.
	perSlot = 2
	// evidenceRounds bounds the search for the asker's next commit.
	evidenceRounds = 1024
)

// Server answers [wire.Fetch] and [wire.Sync] from the store alone, so it can run beside the core.
type Server struct {
	KV     KV
	Signer wire.Signer
}

type page struct {
	Server
	frames []wire.Frame
	bytes  int
	err    error
}

func (p *page) full() bool {
	return p.err != nil || p.bytes >= pageBytes || len(p.frames) >= pageFrames
}

func (p *page) addStored(k key) {
	f, err := readFrame(p.KV, k)
	if p.err = errors.Join(p.err, err); err == nil && f.Head != nil {
		p.frames = append(p.frames, f)
		p.bytes += len(f.Head) + len(f.Body)
	}
}

func (p *page) addVertex(view uint32, r wire.Ref) {
	p.addStored(vertexKey(view, r, partCert))
	p.addStored(vertexKey(view, r, partHead))
}

func (p *page) add(m wire.Message) { p.frames = append(p.frames, p.Signer.Domain.Encode(m, 0)) }

// Answer returns the frames to send back, in order.
func (s Server) Answer(request wire.Verified) ([]wire.Frame, error) {
	p := page{Server: s}
	switch m := request.Message().(type) {
	case *wire.Fetch:
		p.fetch(m)
	case *wire.Sync:
		p.sync(m)
	}
	return p.frames, p.err
}

func (p *page) fetch(m *wire.Fetch) {
	for author := range m.PoSTs.All() {
		p.addStored(fallbackKey(wire.Claim{Kind: wire.PoST, View: m.View, Ref: wire.Ref{Author: author}}, true))
	}
	for _, r := range m.Certs {
		if !p.full() {
			p.addStored(vertexKey(m.View, r, partCert))
		}
	}
	for _, r := range m.Vertices {
		if !p.full() {
			p.addVertex(m.View, r)
		}
	}
}

func (p *page) sync(m *wire.Sync) {
	var more *wire.More
	for next := (&wire.Ref{Round: m.Round, Author: m.Author}); next != nil && more == nil; {
		next, more = p.addRange(m, *next)
	}
	p.err = errors.Join(p.err, p.addEvidence(m))
	p.addStored(roundKey(m.View, wholeView, sectionDecision))
	if more != nil {
		p.add(more)
	}
}

// addRange adds vertices until they end, the page is full, or a slot is crowded. It then names the
// slot after it, so that the scan can jump over the crowd.
func (p *page) addRange(m *wire.Sync, from wire.Ref) (next *wire.Ref, more *wire.More) {
	var slot wire.Ref
	inSlot := 0
	err := scan(p.KV, vertexKey(m.View, from, 0), func(k key) bool {
		if k.section != sectionVertex || k.part != partHead {
			return k.Round != wholeView
		}
		if k.Round != slot.Round || k.Author != slot.Author {
			if p.full() || k.Round >= m.Round+pageRounds {
				more = &wire.More{View: m.View, ID: m.ID, Round: k.Round, Author: k.Author}
				return false
			}
			slot, inSlot = k.Ref, 0
		}
		if inSlot++; inSlot > perSlot {
			next = &wire.Ref{Round: k.Round, Author: k.Author + 1}
		} else if k.Round > m.Have[k.Author] {
			p.addVertex(m.View, k.Ref)
		}
		return next == nil
	})
	p.err = errors.Join(p.err, err)
	return next, more
}

// addEvidence vouches for the vertices behind the asker's next commit. It may have refused them as
// equivocations, and without that commit its floor cannot rise.
func (p *page) addEvidence(m *wire.Sync) error {
	last, err := p.KV.Last()
	k, ok := parseKey(last)
	if err != nil || !ok || m.View > k.view || m.Committed > wire.MaxRound {
		return err
	}
	highest := m.Committed + evidenceRounds
	if m.View == k.view {
		at, err := readCheckpoint(p.KV, m.View)
		if highest = min(highest, at.Committed); err != nil {
			return err
		}
	}
	for round := m.Committed + 1; round <= highest; round++ {
		value, err := p.KV.Get(roundKey(m.View, round, sectionCommit).bytes())
		if err != nil {
			return err
		}
		c, _, err := decodeCommit(m.View, value)
		if err != nil {
			return err
		}
		// Long evidence goes in parts. An asker that stays stuck asks again, and draws each in time.
		if parts := slices.Collect(slices.Chunk(c.Evidence, wire.MaxTips(len(m.Have)))); len(parts) > 0 {
			draw := sha256.Sum256(binary.BigEndian.AppendUint64(nil, m.ID))
			p.add(p.Signer.Evidence(m.View, m.Committed, parts[binary.BigEndian.Uint64(draw[:])%uint64(len(parts))]))
			break
		}
	}
	return nil
}
