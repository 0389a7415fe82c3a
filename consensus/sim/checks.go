package sim

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// monitor holds what the checks compare against.
type monitor struct {
	// sequence is the one order of commits, as fingerprints; each is set by whoever makes it first.
	sequence     [][32]byte
	madeAt       []time.Duration
	round        uint64
	time         int64
	owed         map[uint64]int           // correct validators' undelivered payloads, and whose
	signedAt     map[uint64]time.Duration // when each of those was first sent
	delivered    map[uint64]bool
	lastDelivery uint64 // how many commits it took to deliver the owed payloads

	said map[statement]string
	last map[[2]int]wire.Ref // by validator and view
	// edges holds the furthest that each correct validator has come.
	edges map[int]core.Edges
}

func newMonitor() monitor {
	return monitor{
		owed: map[uint64]int{}, delivered: map[uint64]bool{}, said: map[statement]string{}, last: map[[2]int]wire.Ref{},
		signedAt: map[uint64]time.Duration{}, edges: map[int]core.Edges{},
	}
}

func fingerprint(c *store.Commit) [32]byte {
	b := fmt.Appendf(nil, "%d %d %d %d %v", c.View, c.Round, c.Leader, c.Time, c.Closing != nil)
	for _, v := range c.Vertices {
		b = append(binary.BigEndian.AppendUint64(b, uint64(len(v.Payload))), v.Digest[:]...)
	}
	return sha256.Sum256(b)
}

// checkCommits checks that a correct validator delivers a prefix of the one sequence.
func (w *world) checkCommits(p *process, commits []store.Commit) {
	m := &w.monitor
	for i := range commits {
		c := &commits[i]
		if c.Index != p.commits {
			w.fail("validator %d delivered commit %d after %d commits", p.validator, c.Index, p.commits)
			return
		}
		p.commits++
		w.measureCommit(p, c)
		if c.Index == uint64(len(m.sequence)) {
			w.extend(c)
		} else if fingerprint(c) != m.sequence[c.Index] {
			w.fail("fork: validator %d's commit %d (view %d, round %d) differs from another's", p.validator, c.Index, c.View, c.Round)
		}
	}
	w.checkDisk(p, len(commits) > 0)
}

func (w *world) extend(c *store.Commit) {
	m := &w.monitor
	m.sequence, m.madeAt = append(m.sequence, fingerprint(c)), append(m.madeAt, w.now)
	w.meter.Commits++
	if c.Closing != nil {
		w.meter.Fallbacks++
	} else if c.Indirect {
		w.meter.IndirectCommits++
	}
	if c.Round <= m.round || c.Time < m.time {
		w.fail("commit %d goes back in rounds or in time", c.Index)
	}
	if at := time.Unix(0, c.Time).Sub(genesis); c.Time != 0 && (at < -w.skew || at > w.now+w.skew) {
		w.fail("commit %d has the time %v, which no correct clock has shown", c.Index, at)
	}
	m.round, m.time = c.Round, c.Time

	for _, v := range c.Vertices {
		if w.liars.Has(v.Author) || len(v.Payload) == 0 {
			continue
		}
		id := payloadID(v.Payload)
		if m.delivered[id] {
			w.fail("payload %d of validator %d was delivered twice", id, v.Author)
		}
		m.delivered[id] = true
		if !v.Lazy {
			delete(m.owed, id)
			delete(m.signedAt, id)
			m.lastDelivery = c.Index + 1
			w.meter.Payloads++
		}
	}
}

// checkReplay checks that a restarted validator reads back all that it had delivered.
func (w *world) checkReplay(p *process, stored uint64) {
	if stored != p.commits {
		w.fail("validator %d delivered %d commits and finds %d after a restart", p.validator, p.commits, stored)
		return
	}
	for cursor := (store.Cursor{}); cursor.Next < stored; {
		c, err := cursor.Read(p.disk)
		if err != nil || fingerprint(&c) != w.monitor.sequence[cursor.Next] {
			w.fail("validator %d reads commit %d back wrong: %v", p.validator, cursor.Next, err)
			return
		}
		cursor.Pass(&c)
	}
}

// heldBound is the documented bound on undelivered vertices outside a close, which may double it.
func heldBound(cfg core.Config) int64 { return 2 * int64(cfg.Committee.Size()) * cfg.AccountCap() }

func (w *world) checkMemory(p *process) {
	m := &w.meter
	m.PeakUncommittedBytes = max(m.PeakUncommittedBytes, p.core.Backlog())
	m.PeakHeldBytes = max(m.PeakHeldBytes, p.core.Held())
	if held := p.core.Held(); held > m.HeldBoundBytes && (held > 2*m.HeldBoundBytes || p.core.Status().Agreement.Phase != "closing") {
		w.fail("validator %d holds %d bytes of undelivered vertices; the bound is %d", p.validator, held, m.HeldBoundBytes)
	}
}

// checkDisk checks the documented bound on the log's growth while nothing commits.
func (w *world) checkDisk(p *process, committed bool) {
	if committed {
		p.diskAtCommit = p.disk.size
	}
	n := int64(w.committee.Size())
	records := int64(1+w.meter.Iterations) * n * n * 1024
	if grown, bound := p.disk.size-p.diskAtCommit, 2*w.meter.HeldBoundBytes+records; grown > bound {
		w.fail("validator %d wrote %d bytes without a commit; the bound is %d", p.validator, grown, bound)
	}
}

func (w *world) describe() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s; powers %v, liars %v, down %v, %+v", w.about, w.powers, w.liars.Members(), w.down.Members(), w.tuning)
	for _, p := range w.processes {
		if p.core == nil {
			continue
		}
		s := p.core.Status()
		fmt.Fprintf(&b, "\n  %d: view %d, rounds %v, quorum %d, committed %d, backlog %d, held %d, paused %v, complained %v, PoSTs %v, equivocators %v, %+v",
			p.validator, s.View, s.Rounds, s.QuorumRound, s.Committed, s.BacklogBytes, p.core.Held(), s.Paused,
			s.Complained.Members(), s.PoSTs.Members(), s.Equivocators.Members(), s.Agreement)
	}
	return b.String()
}
