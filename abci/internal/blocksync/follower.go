package blocksync

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// The wait for an answer doubles from the first bound to the second while none comes.
	minTimeout, maxTimeout = time.Second, 16 * time.Second
	// A peer is not asked again for this long after giving no answer, or a bad one.
	shunSilent, shunBad = 2 * time.Second, 30 * time.Second
)

var (
	errSilent = errors.New("no blocks came")
	// errEarly ends a run of fetches, through no fault of the peer, until execution has caught up.
	errEarly = errors.New("the validators of that height are not known yet")
)

// cursor is the progress of one run of fetches. It holds at most one block, whose size a verified
// certificate bounds.
type cursor struct {
	height      int64
	part        int
	certificate *types.Commit
	length      int64
	encoded     []byte
}

type follower struct {
	*Syncer
	nextID  uint64
	timeout time.Duration
}

// follow fetches whenever a peer is ahead. A validator does so only when its own engine and the
// precommits have brought it no further for a whole interval, since they are the cheaper source.
func (s *Syncer) follow(ctx context.Context) {
	f := &follower{Syncer: s, timeout: minTimeout}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	stuckAt := int64(-1)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		at := s.Chain.Position()
		if id, _ := s.choose(at.Certified + 1); id == "" {
			stuckAt = -1
		} else if !at.Ordering || stuckAt == at.Certified {
			f.catchUp(ctx, at.Certified+1)
		} else {
			stuckAt = at.Certified
		}
	}
}

func (f *follower) catchUp(ctx context.Context, height int64) {
	defer f.behind.Store(0)
	c := &cursor{height: height}
	var id consensus.Peer
	var tip int64
	for ctx.Err() == nil {
		at := f.Chain.Position()
		// One peer supplies a whole block, so that a bad one has an author.
		if c.part == 0 {
			c.height = max(c.height, at.Certified+1)
			if id, tip = f.choose(c.height); id == "" || (at.Supplied && c.height > at.Saved) {
				return
			}
		}
		fetch := &pb.Fetch{Height: c.height, Part: uint32(c.part), Saved: at.Saved}
		if c.part > 0 {
			fetch.Saved = c.height - 1 // finish the block, even if it has been built meanwhile
		}
		pieces, err := f.ask(ctx, id, fetch)
		for i := 0; i < len(pieces) && err == nil; i++ {
			if err = f.take(ctx, c, pieces[i]); err == nil {
				f.behind.Store(max(0, tip-c.height))
			}
		}
		switch {
		case err == nil:
			continue
		case ctx.Err() != nil, errors.Is(err, errEarly):
			return
		case errors.Is(err, errSilent):
			f.shun(id, shunSilent)
		default:
			f.Logger.Warn("A peer served a bad block", "peer", id, "height", c.height, "err", err)
			f.shun(id, shunBad)
		}
		*c = cursor{height: c.height}
	}
}

// choose returns the peer that was asked longest ago among those that claim a height, with its claim.
func (s *Syncer) choose(height int64) (consensus.Peer, int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var id consensus.Peer
	var best *peer
	now := time.Now()
	for candidate, p := range s.peers {
		if p.tip >= height && now.After(p.shunned) && (best == nil || p.lastAsked.Before(best.lastAsked)) {
			id, best = candidate, p
		}
	}
	if best == nil {
		return "", 0
	}
	return id, best.tip
}

func (s *Syncer) shun(id consensus.Peer, duration time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[id]; p != nil {
		p.shunned = time.Now().Add(duration)
	}
}

func (f *follower) ask(ctx context.Context, id consensus.Peer, fetch *pb.Fetch) ([]*pb.Piece, error) {
	f.nextID++
	fetch.Id = f.nextID
	asked := &question{peer: id, id: fetch.Id, answer: make(chan *pb.Pieces, 1)}
	f.mu.Lock()
	f.asked = asked
	if p := f.peers[id]; p != nil {
		p.lastAsked = time.Now()
	}
	f.mu.Unlock()
	defer func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.asked = nil
	}()

	if err := f.send(id, kindFetch, fetch); err != nil {
		return nil, err
	}
	start := time.Now()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(f.timeout):
		f.timeout = min(2*f.timeout, maxTimeout)
		return nil, errSilent
	case answer := <-asked.answer:
		f.timeout = min(max(minTimeout, 4*time.Since(start)), maxTimeout)
		if len(answer.Pieces) == 0 || answer.Pieces[0].Height != fetch.Height {
			return nil, errSilent
		}
		return answer.Pieces, nil
	}
}

// take verifies the next piece, and hands on the certificate or block that it completes.
func (f *follower) take(ctx context.Context, c *cursor, piece *pb.Piece) error {
	if piece.Height < c.height && c.part == 0 {
		return nil // the rest of a block that this node has built meanwhile
	}
	if piece.Height != c.height || int(piece.Part) != c.part {
		return fmt.Errorf("part %d of block %d came out of turn", piece.Part, piece.Height)
	}
	if c.part == 0 {
		certificate, header, err := f.verify(piece)
		if err != nil {
			return err
		}
		if f.Chain.Offer(certificate, header) {
			*c = cursor{height: c.height + 1}
			return nil
		}
		if limit := int64(certificate.BlockID.PartSetHeader.Total) * int64(types.BlockPartSizeBytes); piece.Length < 1 || piece.Length > limit {
			return fmt.Errorf("the block cannot be %d bytes long", piece.Length)
		}
		c.certificate, c.length, c.encoded = certificate, piece.Length, make([]byte, 0, piece.Length)
	}
	if int64(len(piece.Data)) != min(store.PartBytes, c.length-int64(len(c.encoded))) {
		return fmt.Errorf("part %d has the wrong length", c.part)
	}
	c.encoded = append(c.encoded, piece.Data...)
	if c.part++; int64(len(c.encoded)) < c.length {
		return nil
	}
	block, err := ledger.Decode(c.certificate.BlockID, c.encoded)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case f.blocks <- Certified{Block: block, Certificate: c.certificate}:
		*c = cursor{height: c.height + 1}
		return nil
	}
}

func (f *follower) verify(piece *pb.Piece) (*types.Commit, *types.Header, error) {
	set := f.Chain.Validators(piece.Height)
	if set == nil {
		return nil, nil, errEarly
	}
	certificate, err := ledger.DecodeCertificate(piece.Certificate)
	if err != nil {
		return nil, nil, fmt.Errorf("malformed certificate: %w", err)
	}
	header, err := ledger.DecodeHeader(piece.Header)
	if err != nil {
		return nil, nil, fmt.Errorf("malformed header: %w", err)
	}
	if header.Height != piece.Height || !bytes.Equal(header.Hash(), certificate.BlockID.Hash) {
		return nil, nil, errors.New("the header is not the certified one")
	}
	// Every signature is checked, not only a quorum's, because this node will serve the certificate.
	if err := set.VerifyCommit(f.ChainID, certificate.BlockID, piece.Height, certificate); err != nil {
		return nil, nil, fmt.Errorf("bad certificate: %w", err)
	}
	for i, sig := range certificate.Signatures {
		if sig.BlockIDFlag != types.BlockIDFlagAbsent && !bytes.Equal(sig.ValidatorAddress, set.Validators[i].Address) {
			return nil, nil, fmt.Errorf("bad certificate: signature %d names another validator", i)
		}
	}
	return certificate, header, nil
}
