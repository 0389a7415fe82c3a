package sim

import (
	"strconv"
	"time"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// maxSteps is how many messages the engine takes between two flushes.
const maxSteps = 64

// process drives one core as the engine does: it syncs, then sends, then delivers.
type process struct {
	w         *world
	index     int
	name      outbox.Peer
	validator int
	liar      bool
	signer    wire.Signer

	core   *core.Core // nil while crashed
	life   int        // counts starts, to void the events of an earlier one
	disk   *disk
	source source
	skew   time.Duration
	greedy bool // always has a full payload
	retune func(*consensus.Tuning)

	// tamper stands between the core and the network; nil for none.
	tamper   tamperer
	silenced bool

	flushAt  time.Duration // the next flush that is scheduled, or -1
	steps    int           // since the last flush
	unsynced []core.Ready

	links     []link // by the receiver's index
	answering bool

	commits       uint64
	diskAtCommit  int64
	fallbackBytes map[uint32]int64
}

func (w *world) addProcess(validator int) *process {
	p := &process{
		w: w, index: len(w.processes), validator: validator, liar: w.liars.Has(validator), signer: w.keys.signers[validator],
		disk: newDisk(), source: source{w: w}, skew: w.within(2*w.skew) - w.skew, fallbackBytes: map[uint32]int64{},
	}
	p.name = outbox.Peer(strconv.Itoa(p.index))
	w.processes = append(w.processes, p)
	return p
}

func (p *process) config() core.Config {
	w := p.w
	tuning := w.tuning
	if p.retune != nil {
		p.retune(&tuning)
	}
	return core.Config{
		Committee: w.committee, Signer: p.signer, Epoch: w.keys.epoch, Sailfish: w.protocol == consensus.Sailfish,
		GCDepth: w.depth, GCWindow: w.window, MaxPayload: w.maxPayload, Tuning: core.Tuning(tuning), Coin: w.keys.coins[p.validator],
		PeerBudget: w.tuning.MaxUncommittedBytes, PeerRounds: w.tuning.MaxUncommittedRounds, Reckless: p.liar,
	}
}

func (p *process) clock() time.Time { return genesis.Add(p.w.now + p.skew) }

// start boots from the disk, and checks that it gives back every commit.
func (p *process) start() {
	saved, err := store.Load(p.disk, p.w.depth, p.w.protocol == consensus.Sailfish)
	if err != nil {
		p.w.fail("validator %d cannot restart: %v", p.validator, err)
		return
	}
	if saved != nil && !p.liar {
		p.w.checkReplay(p, saved.Commits)
	}
	p.core, p.flushAt = core.New(p.config(), saved, p.clock()), -1
	p.flush()
}

func (p *process) crash() {
	p.core, p.unsynced, p.disk.staged = nil, nil, nil
	p.life++
	p.w.meter.Crashes++
	// A killed process closes its connections; a machine that loses power does not.
	if p.w.chance(0.5) {
		for _, q := range p.others() {
			q.later(p.w.hop+p.w.jitter, func() { q.disconnect(p) })
		}
	}
}

func (p *process) disconnect(peer *process) {
	if p.core != nil {
		p.core.Disconnected(peer.name)
		p.flushIn(p.w.think)
	}
}

// later runs do unless the process has crashed in between.
func (p *process) later(delay time.Duration, do func()) {
	life := p.life
	p.w.after(delay, func() {
		if p.life == life {
			do()
		}
	})
}

func (p *process) receive(from *process, m wire.Verified) {
	if p.core == nil || p.silenced {
		return
	}
	if p.tamper == nil {
		p.step(from, m)
	} else {
		p.tamper.inbound(m.Message(), func() { p.step(from, m) })
	}
}

func (p *process) step(from *process, m wire.Verified) {
	if p.core == nil {
		return
	}
	if wire.IsRequest(m.Message()) {
		p.answer(from, m)
		return
	}
	p.core.Step(p.clock(), from.name, m)
	if p.steps++; p.steps >= maxSteps {
		p.flush()
	} else {
		p.flushIn(p.w.think)
	}
}

func (p *process) answer(to *process, request wire.Verified) {
	var frames []wire.Frame // a liar may write to its disk as it sends
	err := store.Server{KV: p.disk, Signer: p.signer}.Answer(request, func(f wire.Frame) { frames = append(frames, f) })
	if err != nil && !p.liar {
		p.w.fail("validator %d cannot answer a request: %v", p.validator, err)
	}
	p.answering = true
	defer func() { p.answering = false }()
	for _, f := range frames {
		m, err := p.signer.Domain.Decode(f)
		if err != nil {
			p.w.fail("validator %d stored a message that does not decode: %v", p.validator, err)
			return
		}
		p.emit(m, []*process{to}, true)
	}
}

func (p *process) flushIn(delay time.Duration) {
	at := p.w.now + delay
	if p.core == nil || p.flushAt >= 0 && p.flushAt <= at {
		return
	}
	p.flushAt = at
	p.later(delay, func() {
		if p.flushAt == at {
			p.flushAt = -1
			p.flush()
		}
	})
}

func (p *process) flush() {
	rd := p.core.Flush(p.clock(), &p.source)
	if p.steps = 0; !p.liar {
		p.w.checkMemory(p)
		p.w.checkFloor(p)
	}
	if !rd.Wake.After(p.clock()) {
		p.w.fail("validator %d asked to wake in the past", p.validator)
	}
	p.flushIn(rd.Wake.Sub(p.clock()))
	switch {
	case len(p.unsynced) > 0:
		p.unsynced = append(p.unsynced, rd)
	case rd.Sync:
		p.unsynced = append(p.unsynced, rd)
		p.later(p.w.fsync, func() {
			batch := p.unsynced
			p.unsynced = nil
			p.carryOut(batch)
		})
	default:
		p.carryOut([]core.Ready{rd})
	}
}

func (p *process) carryOut(batch []core.Ready) {
	for _, rd := range batch {
		if p.disk.staged = append(p.disk.staged, rd.Writes...); rd.Sync {
			p.disk.sync()
		}
	}
	for _, rd := range batch {
		for _, s := range rd.Sends {
			p.route(s)
		}
		if !p.liar {
			p.w.checkCommits(p, rd.Commits)
		}
	}
}

func (p *process) others() []*process {
	others := make([]*process, 0, len(p.w.processes))
	for _, q := range p.w.processes {
		if q != p {
			others = append(others, q)
		}
	}
	return others
}

func (p *process) route(s outbox.Send) {
	to := p.others()
	switch {
	case s.Route == outbox.OnePeer:
		index, _ := strconv.Atoi(string(s.To))
		to = p.w.processes[index : index+1]
	case s.Route == outbox.AnyPeer && len(to) > 0:
		to = to[s.Turn%uint64(len(to)):][:1]
	}
	if !p.liar && s.Route != outbox.Regossip {
		p.w.checkStored(p, s.Message)
	}
	_, recall := s.Message.(*wire.Recall)
	p.emit(s.Message, to, s.Route == outbox.Regossip || wire.IsRequest(s.Message) || recall)
}

func (p *process) emit(m wire.Message, to []*process, recovery bool) {
	if v, ok := m.(*wire.Vertex); ok && !recovery && !p.silenced {
		p.w.meter.second.ProposedBytes += int64(len(v.Payload))
	}
	if !p.liar {
		p.w.observe(p, m, recovery)
	}
	if p.tamper != nil {
		p.tamper.outbound(m, to)
	} else {
		p.send(m, to)
	}
}
