// Package fallback is the Lifefin fallback for one view, shared by both protocols: complaints,
// proofs of stuck (PoSTs), the agreement on a set of them, and the signed decision.
package fallback

import (
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/fin"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// History is what the fallback needs of the DAG.
type History interface {
	// Holds reports whether a vertex and its whole undelivered history are valid and stored.
	Holds(wire.Ref) bool
	// Latest is the highest round of an author's vertices whose parents are here.
	Latest(author int) uint64
	// Want has a PoST's vertex fetched, on its author's account.
	Want(from outbox.Peer, r wire.Ref)
}

// Fallback records messages from the start of its view, but sends only a complaint until it has
// been entered.
type Fallback struct {
	cfg     fin.Config
	signer  wire.Signer
	history History
	out     *outbox.Outbox

	complaints wire.Tally
	complaint  *wire.Vote
	entry      *wire.Cert
	enteredAt  time.Time

	posts    []post
	unsigned committee.Set // whose PoSTs wait for this validator's countersignature
	own      wire.Tally

	acs       *fin.Instance
	signers   committee.Set
	decisions map[wire.Digest]*wire.Tally
	signed    *wire.Vote
	decision  *wire.Decision

	spoke bool // cast something since the last resend
}

// New returns a view's fallback.
func New(cfg fin.Config, signer wire.Signer, history History, out *outbox.Outbox) *Fallback {
	return &Fallback{
		cfg: cfg, signer: signer, history: history, out: out,
		posts: make([]post, cfg.Committee.Size()), acs: fin.New(cfg, out), decisions: map[wire.Digest]*wire.Tally{},
	}
}

// Complained lists who has complained in this view.
func (f *Fallback) Complained() committee.Set { return f.complaints.Signers }

// Entered reports whether this validator must sign no more vertices in the view, but for its first.
func (f *Fallback) Entered() bool { return f.entry != nil || f.decision != nil }

// EnteredAt is when that began.
func (f *Fallback) EnteredAt() time.Time { return f.enteredAt }

// Decision is nil until the view has one.
func (f *Fallback) Decision() *wire.Decision { return f.decision }

// Progress reports the agreement's progress; its phase is empty before the fallback is entered.
func (f *Fallback) Progress() fin.Progress {
	if !f.Entered() {
		return fin.Progress{}
	}
	p := f.acs.Progress()
	if f.decision != nil {
		p.Phase = "closing"
	} else if f.signed != nil {
		p.Phase = "signing"
	}
	return p
}

// Complain signs this view's complaint, and reports whether it is new.
func (f *Fallback) Complain() bool {
	if f.complaint != nil || f.Entered() {
		return false
	}
	f.complaint = f.signer.Vote(wire.Claim{Kind: wire.Complaint, View: f.cfg.View})
	f.cast("", f.complaint)
	f.complaints.Add(f.complaint.Signature)
	return true
}

func (f *Fallback) cast(to outbox.Peer, m wire.Message) {
	f.spoke = true
	f.out.CastTo(to, m)
}

// Receive records a verified message of this view.
func (f *Fallback) Receive(from outbox.Peer, m wire.Message) {
	if f.decision != nil {
		return
	}
	switch m := m.(type) {
	case *wire.Vote:
		f.receiveVote(from, m)
	case *wire.Cert:
		if m.Kind == wire.Complaint && f.entry == nil {
			f.enter(m)
			f.cast("", m)
		}
		if m.Kind == wire.PoST && f.hold(m) {
			f.out.Keep(m)
		}
	case *wire.Ballot:
		for _, it := range m.Items {
			f.acs.Receive(m.Signer, it)
		}
	case *wire.Decision:
		f.decide(m)
		f.out.Keep(m)
	}
}

func (f *Fallback) receiveVote(from outbox.Peer, v *wire.Vote) {
	switch v.Kind {
	case wire.Complaint:
		f.complaints.Add(v.Signature)
	case wire.PoST:
		f.receivePoST(from, v)
	case wire.Decided:
		if f.signers.Add(v.Signer) {
			if f.decisions[v.Ref.Digest] == nil {
				f.decisions[v.Ref.Digest] = &wire.Tally{}
			}
			f.decisions[v.Ref.Digest].Add(v.Signature)
		}
	}
}

// Restore takes back a message that was stored before a restart, in any order.
func (f *Fallback) Restore(m wire.Message) {
	switch m := m.(type) {
	case *wire.Vote:
		switch m.Kind {
		case wire.Complaint:
			f.complaint = m
		case wire.PoST:
			f.posts[m.Ref.Author].signed = m
		case wire.Decided:
			f.signed = m
		}
		f.receiveVote("", m)
	case *wire.Cert:
		if m.Kind == wire.Complaint {
			f.enter(m)
		} else {
			f.hold(m)
		}
	case *wire.Ballot:
		for _, it := range m.Items {
			f.acs.Restore(it)
		}
	case *wire.Decision:
		f.decide(m)
	}
}

func (f *Fallback) enter(cert *wire.Cert) {
	if !f.Entered() {
		f.enteredAt = f.out.Now
	}
	f.entry = cert
	for _, s := range cert.Signatures {
		f.complaints.Add(s)
	}
}

func (f *Fallback) decide(d *wire.Decision) {
	if !f.Entered() {
		f.enteredAt = f.out.Now
	}
	f.decision = d
}

// Run applies every rule that can fire. last is the last vertex that this validator signed in the
// view, with its time; its round is 0 while there is none.
func (f *Fallback) Run(last wire.Ref, lastTime int64) {
	if f.decision != nil {
		return
	}
	if f.entry == nil {
		if !f.cfg.Committee.Third(f.complaints.Signers) {
			return
		}
		claim := wire.Claim{Kind: wire.Complaint, View: f.cfg.View}
		f.Receive("", &wire.Cert{Claim: claim, Signatures: f.complaints.Signatures()})
	}
	f.runPoSTs(last, lastTime)
	for _, ballot := range f.signer.Ballots(f.cfg.View, f.acs.Run()) {
		f.cast("", ballot)
	}
	if authors, ok := f.acs.Result(); ok {
		f.signDecision(authors)
	}
}

func (f *Fallback) signDecision(authors committee.Set) {
	d := &wire.Decision{View: f.cfg.View}
	for author := range authors.All() {
		d.PoSTs = append(d.PoSTs, f.posts[author].cert.Claim)
	}
	claim := d.Claim()
	if f.signed == nil {
		f.signed = f.signer.Vote(claim)
		f.cast("", f.signed)
		f.receiveVote("", f.signed)
	}
	if tally := f.decisions[claim.Ref.Digest]; tally != nil && f.cfg.Committee.Quorum(tally.Signers) {
		d.Signatures = tally.Signatures()
		f.decide(d)
		f.cast("", d)
	}
}

// Resend repeats this validator's messages if it has had nothing new to say since the last call.
// Outside the fallback that is its complaint, and only while it is still stuck.
func (f *Fallback) Resend(stuck bool) {
	spoke := f.spoke
	f.spoke = false
	if spoke || f.decision != nil {
		return
	}
	if f.entry == nil {
		if f.complaint != nil && stuck {
			f.out.Send(outbox.Regossip, f.complaint)
		}
		return
	}
	f.out.Send(outbox.Regossip, f.entry)
	f.resendPoSTs()
	for _, ballot := range f.signer.Ballots(f.cfg.View, f.acs.Sent()) {
		f.out.Send(outbox.Regossip, ballot)
	}
	if f.signed != nil {
		f.out.Send(outbox.Regossip, f.signed)
	}
}
