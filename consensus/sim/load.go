package sim

import (
	"encoding/binary"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/core"
)

const (
	idSize       = 8
	loadInterval = 50 * time.Millisecond
	// idsPerBlock payloads overlap in one block of memory.
	idsPerBlock = 4096
)

// payloads makes payloads that start with a unique id. They are windows onto a shared run of ids,
// so gigabytes of them take almost no memory.
type payloads struct {
	maxSize int
	next    uint64
	block   []byte
}

func newPayloads(maxSize int) payloads { return payloads{maxSize: maxSize} }

func (p *payloads) make(size int) []byte {
	offset := int(p.next%idsPerBlock) * idSize
	if offset == 0 {
		p.block = make([]byte, idsPerBlock*idSize+p.maxSize)
		for i := range uint64(idsPerBlock) {
			binary.BigEndian.PutUint64(p.block[i*idSize:], p.next+i)
		}
	}
	p.next++
	return p.block[offset : offset+max(size, idSize)]
}

func payloadID(payload []byte) uint64 { return binary.BigEndian.Uint64(payload) }

// source implements [core.Source] as a pool that holds at most two payloads' worth.
type source struct {
	w       *world
	waiting int
	// since is when it last had nothing waiting, or gave a payload.
	since        time.Duration
	halted, busy bool
}

func (s *source) Pace() core.Pace {
	switch {
	case s.halted:
		return core.Halted
	case s.waiting > 0, s.busy && s.w.now < s.w.loadEnds:
		return core.Busy
	}
	return core.Idle
}

func (s *source) Next(maxBytes int) ([]byte, bool) {
	if s.since = s.w.now; s.busy && s.w.now < s.w.loadEnds {
		s.waiting = max(s.waiting, idSize)
	}
	if s.waiting == 0 {
		return s.w.payloads.make(idSize), true
	}
	size := min(s.waiting, maxBytes)
	s.waiting -= size
	return s.w.payloads.make(size), false
}

// offerLoad ends with one last payload, so that every validator must get one through after the
// network has healed.
func (p *process) offerLoad() {
	w := p.w
	amount, last := int(int64(w.rate)*int64(loadInterval)/int64(time.Second)), w.now+loadInterval >= w.loadEnds
	if p.greedy {
		amount = 2 * w.maxPayload
	}
	if last {
		amount = max(amount, 1)
	} else {
		w.after(loadInterval, p.offerLoad)
	}
	if last || p.greedy || !w.chance(w.lulls) {
		if p.source.waiting == 0 {
			p.source.since = w.now
		}
		p.source.waiting = min(p.source.waiting+amount, 2*w.maxPayload)
		p.flushIn(0)
	}
}
