package sim

import (
	"fmt"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// statement is a question that a correct validator may answer in only one way.
type statement struct {
	signer    int
	view      uint32
	topic     string
	step      wire.Step
	subject   int
	iteration uint32
	round     uint64
}

// checkStored checks that whatever binds a correct validator is on its disk before it is sent.
func (w *world) checkStored(p *process, m wire.Message) {
	switch m.(type) {
	case *wire.Vertex, *wire.Vote, *wire.Ballot:
		record := store.AppendMessage(nil, p.signer.Domain, m)[0]
		if value, _ := p.disk.Get(record.Key); value == nil {
			w.fail("validator %d sent a %T before its sync", p.validator, m)
		}
	}
}

// observe sees all that a correct validator sends, and checks that it never contradicts itself.
func (w *world) observe(p *process, m wire.Message, recovery bool) {
	switch counts := &w.meter.Messages; {
	case recovery && w.now < time.Second:
	case recovery:
		counts.Recovery++
	case wire.OfFallback(m):
		counts.Fallback++
	default:
		counts.DAG++
	}
	if signer, ok := wire.SignerOf(m); !ok || signer != p.validator {
		return
	}
	s := statement{signer: p.validator, view: m.InView()}
	switch m := m.(type) {
	case *wire.Vertex:
		w.observeVertex(s, m)
	case *wire.Vote:
		w.observeVote(s, m)
	case *wire.Ballot:
		for _, it := range m.Items {
			w.meter.Iterations = max(w.meter.Iterations, int(it.Iteration))
			// A validator may send both estimates: its own, and one that it relays.
			if it.Step != wire.Estimate {
				s.topic, s.step, s.subject, s.iteration, s.round = "agreement step", it.Step, it.Subject, it.Iteration, uint64(it.Round)
				w.say(s, string(append(it.Set.Bytes(), byte(it.Values))))
			}
		}
	}
}

// say reports whether the statement is new.
func (w *world) say(s statement, answer string) bool {
	before, said := w.monitor.said[s]
	if said && before != answer {
		w.fail("validator %d contradicted itself: %+v", s.signer, s)
	}
	w.monitor.said[s] = answer
	return !said
}

func (w *world) observeVertex(s statement, v *wire.Vertex) {
	m := &w.monitor
	post := s
	post.topic, post.subject = "PoST", s.signer
	if s.topic, s.round = "vertex", v.Round; !w.say(s, string(v.Digest[:])) {
		return
	}
	if _, stuck := m.said[post]; stuck {
		w.fail("validator %d signed a vertex after its PoST", s.signer)
	}
	who := [2]int{s.signer, int(s.view)}
	if own, _ := v.Parent(s.signer); own != m.last[who] {
		w.fail("validator %d's vertex %v does not cite its previous one", s.signer, v.Ref)
	}
	m.last[who] = v.Ref
	_, cites := v.Cites(w.committee.Leader(v.Round - 1))
	s.topic, s.round = "vote for a leader", v.Round-1
	w.say(s, fmt.Sprint(cites))

	if !v.Urgent() {
		return
	}
	id := payloadID(v.Payload)
	if _, again := m.owed[id]; !again {
		m.owed[id], m.signedAt[id] = s.signer, w.now
	}
}

func (w *world) observeVote(s statement, v *wire.Vote) {
	answer := string(v.Ref.Digest[:])
	switch v.Kind {
	case wire.Echo:
		s.topic, s.subject, s.round = "echo", v.Ref.Author, v.Ref.Round
	case wire.NoVote:
		s.topic, s.round, answer = "vote for a leader", v.Ref.Round, "false"
	case wire.PoST:
		s.topic, s.subject, answer = "PoST", v.Ref.Author, fmt.Sprint(v.Ref.Round, v.Ref.Digest, v.Time)
		if v.Ref.Author == s.signer && v.Ref != w.monitor.last[[2]int{s.signer, int(s.view)}] {
			w.fail("validator %d's PoST is not of the last vertex that it signed", s.signer)
		}
	case wire.Decided:
		// All correct validators must agree, not only each with itself.
		s.topic, s.signer = "decision of the agreement", -1
	case wire.Complaint:
		if _, ok := w.meter.complainedAt[v.View]; !ok {
			w.meter.complainedAt[v.View] = w.now
		}
		return
	default:
		return
	}
	w.say(s, answer)
}
