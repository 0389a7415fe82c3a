package fallback

import (
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/outbox"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// post is one author's proof of stuck.
type post struct {
	request *wire.Vote // the first that the author was seen to sign
	from    outbox.Peer
	wanted  bool
	signed  *wire.Vote // by this validator, which signs one for each author and view
	cert    *wire.Cert
}

// Certified lists the authors whose certified PoST this validator holds.
func (f *Fallback) Certified() (authors committee.Set) {
	for author := range f.posts {
		if f.posts[author].cert != nil {
			authors.Add(author)
		}
	}
	return authors
}

func (f *Fallback) receivePoST(from outbox.Peer, v *wire.Vote) {
	author := v.Ref.Author
	p := &f.posts[author]
	if author == f.signer.Self {
		if p.signed != nil && v.Claim == p.signed.Claim {
			f.own.Add(v.Signature)
		}
		return
	}
	if v.Signer == author && p.request == nil {
		p.request, p.from = v, from
		f.unsigned.Add(author)
	}
}

func (f *Fallback) hold(cert *wire.Cert) bool {
	p := &f.posts[cert.Ref.Author]
	if p.cert != nil {
		return false
	}
	p.cert = cert
	f.acs.Hold(cert.Ref.Author)
	return true
}

func (f *Fallback) runPoSTs(last wire.Ref, lastTime int64) {
	own := &f.posts[f.signer.Self]
	// The last vertex signed, not the last delivered: a later one may already count as a vote.
	if own.signed == nil && last.Round > 0 && f.history.Holds(last) {
		own.signed = f.signer.Vote(wire.Claim{Kind: wire.PoST, View: f.cfg.View, Ref: last, Time: lastTime})
		f.cast("", own.signed)
		f.own.Add(own.signed.Signature)
	}
	if own.cert == nil && f.cfg.Committee.Quorum(f.own.Signers) {
		f.hold(&wire.Cert{Claim: own.signed.Claim, Signatures: f.own.Signatures()})
		f.cast("", own.cert)
	}
	waiting := f.unsigned
	f.unsigned = committee.Set{}
	for author := range waiting.All() {
		if !f.countersign(&f.posts[author]) {
			f.unsigned.Add(author)
		}
	}
}

// countersign reports whether the PoST is dealt with, by signing or by refusing.
func (f *Fallback) countersign(p *post) bool {
	ref := p.request.Ref
	if p.signed != nil || p.cert != nil || f.history.Latest(ref.Author) > ref.Round {
		return true
	}
	// However far ahead it claims to be: a phantom would become the fallback's anchor.
	if !f.history.Holds(ref) {
		if !p.wanted {
			p.wanted = true
			f.history.Want(p.from, ref)
		}
		return false
	}
	p.signed = f.signer.Vote(p.request.Claim)
	f.cast(p.from, p.signed)
	return true
}

func (f *Fallback) resendPoSTs() {
	for author := range f.posts {
		switch p := &f.posts[author]; {
		case p.cert != nil && author == f.signer.Self:
			f.out.Send(outbox.Regossip, p.cert)
		case p.cert == nil && p.signed != nil:
			f.out.Send(outbox.Regossip, p.signed)
		}
	}
	if lacking := f.acs.Lacking(); !lacking.Empty() {
		f.out.Send(outbox.AllPeers, &wire.Fetch{View: f.cfg.View, PoSTs: lacking})
	}
}
