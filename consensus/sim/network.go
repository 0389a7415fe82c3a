package sim

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// send puts a message on the network through the real codec and verifier.
func (p *process) send(m wire.Message, to []*process) {
	if err := p.sendFrame(p.signer.Domain.Encode(m, 0), to); err != nil && !p.liar {
		p.w.fail("validator %d sent a message that others refuse: %v", p.validator, err)
	}
}

// sendFrame verifies once for all receivers, since verification has no state.
func (p *process) sendFrame(f wire.Frame, to []*process) error {
	w := p.w
	m, err := p.signer.Domain.Decode(f)
	if err != nil {
		return err
	}
	verified, err := w.keys.verifier.Verify(m)
	if err != nil || p.silenced {
		return err
	}
	for _, q := range to {
		if wire.OfFallback(m) && !q.liar {
			q.fallbackBytes[m.InView()] += int64(len(f.Head))
			w.meter.FallbackBytes = max(w.meter.FallbackBytes, q.fallbackBytes[m.InView()])
		}
		size := int64(len(f.Head) + len(f.Body))
		w.transmit(p, q, verified, size)
		if !w.healed() && w.chance(w.duplication) {
			w.transmit(p, q, verified, size)
		}
	}
	return nil
}

// queueBytes is what a node queues for one peer. It drops the rest.
const queueBytes = 32 << 20

// link is one direction of a connection.
type link struct {
	freeAt     time.Duration // when all that is queued will have left
	answeredAt time.Duration // when the last frame of an answer arrives
}

func (w *world) transmit(from, to *process, m wire.Verified, size int64) {
	delay := w.hop + w.within(w.jitter)
	if w.distant.Has(from.validator) || w.distant.Has(to.validator) {
		delay += w.distance
	}
	l := &from.links[to.index]
	if w.bandwidth > 0 {
		takes := func(bytes int64) time.Duration { return time.Duration(bytes * int64(time.Second) / w.bandwidth) }
		if l.freeAt-w.now > takes(queueBytes-size) {
			return
		}
		l.freeAt = max(l.freeAt, w.now) + takes(size)
		delay += l.freeAt - w.now
	}
	if from.answering {
		// An answer is one stream, which jitter does not shuffle.
		l.answeredAt = max(l.answeredAt, w.now+delay)
		delay = l.answeredAt - w.now
	}
	if !w.healed() {
		if w.cut(from, to) || w.chance(w.loss) || w.lose != nil && w.lose(w, from, to, m.Message()) {
			return
		}
		if w.chance(w.reordering) {
			delay += w.within(2 * time.Second)
		}
		if w.meddle != nil {
			delay += w.meddle(w, from, to, m.Message())
		}
	}
	w.events.push(event{at: w.now + delay, from: from, to: to, message: m})
}

func (w *world) cut(from, to *process) bool {
	if w.groups == nil {
		return false
	}
	a, b := w.groups[from.index], w.groups[to.index]
	return a < b || a > b && !w.oneWay
}

// eclipse loses all about the first correct validator's vertices: until the given time on their way
// out, and from then on, when others have fetched them, on their way back.
func eclipse(turn time.Duration) func(*world, *process, *process, wire.Message) bool {
	return func(w *world, _, to *process, m wire.Message) bool {
		var about wire.Ref
		switch m := m.(type) {
		case *wire.Vertex:
			about = m.Ref
		case *wire.Vote:
			about = m.Ref
		case *wire.Cert:
			about = m.Ref
		}
		return about.Round > 2 && about.Author == w.observer.validator && (w.now < turn || to == w.observer)
	}
}

// scheduleFaults plans everything that goes wrong before the network heals.
func (w *world) scheduleFaults() {
	for _, p := range w.processes {
		if p.liar && w.lie != nil {
			p.tamper = w.lie(p)
		}
		if p.liar && w.quit > 0 {
			w.after(w.quit, func() { p.silenced = true })
		}
	}
	if w.attack != nil {
		w.attack(w)
	}
	if w.partitions > 0 {
		w.after(w.within(w.partitions), w.repartition)
	}
	for range w.crashes {
		p := w.correct[w.rng.IntN(len(w.correct))]
		w.after(w.within(w.heals), func() { w.crashFor(p, w.within(w.heals/3)) })
	}
	if w.blackout {
		w.after(w.within(w.heals), func() {
			for _, p := range w.correct {
				w.crashFor(p, w.within(time.Second))
			}
		})
	}
	for range w.hangUps {
		p, peer := pick(w.rng, w.processes...), pick(w.rng, w.processes...)
		w.after(w.within(w.heals), func() { p.disconnect(peer) })
	}
	if w.halts {
		p := w.correct[w.rng.IntN(len(w.correct))]
		w.after(w.within(w.heals), func() { p.source.halted = true })
		w.after(w.heals, func() { p.source.halted = false })
	}
}

func (w *world) crashFor(p *process, outage time.Duration) {
	if p.core != nil {
		p.crash()
		w.after(min(outage, w.heals-w.now), p.start)
	}
}

// repartition splits the processes anew. Twins always land on different sides.
func (w *world) repartition() {
	if w.healed() {
		return
	}
	w.after(w.within(w.partitions), w.repartition)
	if !w.twins && w.chance(0.4) {
		w.groups = nil
		return
	}
	w.groups, w.oneWay = make([]int, len(w.processes)), !w.twins && w.chance(0.3)
	for i, p := range w.processes {
		w.groups[i] = w.rng.IntN(2)
		if i > 0 && w.processes[i-1].validator == p.validator {
			w.groups[i] = 1 - w.groups[i-1]
		}
	}
}
