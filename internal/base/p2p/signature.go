package p2p

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/lifefin/lifefin/consensus"
)

// Shares by path alone would let a liar who is first with a packet put it in its own share, and flood that. So a
// validator signs what relays must carry, and a signed packet counts against its signer, whoever brought it.
const (
	signatureBytes = nodeIDBytes + 8 + ed25519.SignatureSize
	// replayWindow is how far a packet may be behind its signer's newest, and still count as signed.
	replayWindow = 2048
)

// signerID is a hash of a validator's key.
type signerID [nodeIDBytes]byte

func signerOf(key []byte) signerID { return signerID(new(sha256.Sum256(key))[:]) }

// signature holds a signer's id, a sequence number, and the signature proper.
type signature [signatureBytes]byte

func (s *signature) signer() signerID { return signerID(s[:]) }
func (s *signature) sequence() uint64 { return binary.BigEndian.Uint64(s[nodeIDBytes:]) }

// signedText is text that no vote or vertex can be.
func (g *gossip) signedText(origin consensus.Peer, id packetID, sequence uint64) []byte {
	return fmt.Appendf(nil, "lifefin node %s publishes %x as number %d on %x", origin, id[:sha256.Size], sequence, g.domain[:])
}

// sign is for the publishing goroutine alone.
func (g *gossip) sign(id packetID) *signature {
	h := g.channel.host
	g.sequence++
	key := ed25519.PrivateKey(h.cfg.Validator)
	signer := signerOf(key.Public().(ed25519.PublicKey))
	return (*signature)(slices.Concat(binary.BigEndian.AppendUint64(signer[:], g.sequence), ed25519.Sign(key, g.signedText(h.id, id, g.sequence))))
}

// signer is a validator, with the sequence numbers that it has lately used on one channel.
type signer struct {
	key ed25519.PublicKey

	mu     sync.Mutex
	newest uint64
	used   [replayWindow]uint64
}

// take reports whether a number is recent enough to tell, and if so whether it has been taken before.
func (s *signer) take(sequence uint64) (recent, repeat bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.newest = max(s.newest, sequence); s.newest-sequence >= replayWindow {
		return false, false
	}
	slot := &s.used[sequence%replayWindow]
	repeat, *slot = *slot == sequence, sequence
	return true, repeat
}

type signers struct {
	byID atomic.Pointer[map[signerID]*signer]
}

func (s *signers) get(id signerID) *signer {
	if byID := s.byID.Load(); byID != nil {
		return (*byID)[id]
	}
	return nil
}

func (s *signers) set(keys []validatorKey) {
	byID := make(map[signerID]*signer, len(keys))
	for _, key := range keys {
		id := signerOf(key[:])
		if byID[id] = s.get(id); byID[id] == nil {
			byID[id] = &signer{key: key[:]}
		}
	}
	s.byID.Store(&byID)
}

// signer returns nil if that signature is of no use on this link, as to a node with nobody to pass packets on to.
func (l *link) signer(id signerID) *signer {
	if !l.session.trusted.Load() || len(l.channel.host.greeted()) < 2 {
		return nil
	}
	return l.channel.signers.get(id)
}

// verify reports whether a packet's signature counts, and whether it has done so before. Of a neighbour's own
// only the first is checked, since nobody else can send by that path.
func (l *link) verify(p published, id packetID) (counts, repeat bool) {
	s, sequence, direct := l.signer(p.signature.signer()), p.signature.sequence(), len(p.behind) == 1
	switch {
	case s == nil:
		return false, false
	case l.channel.gossip.seen.has(id.signedBy(p.signature.signer())):
		return true, true
	case direct && l.ownSigner == s:
	case !ed25519.Verify(s.key, l.channel.gossip.signedText(p.behind.origin(), id, sequence), p.signature[nodeIDBytes+8:]):
		return false, false
	case direct:
		l.ownSigner = s
	}
	return s.take(sequence)
}
