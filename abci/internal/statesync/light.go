package statesync

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/light"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
)

const (
	// maxClockDrift is how far in the future a header's time may be.
	maxClockDrift = 10 * time.Second
	// maxSkips bounds the light blocks that one peer may need to lead from the trusted one to another.
	maxSkips = 4096
	// maxWitnesses bounds the other peers with which a verified header is compared.
	maxWitnesses = 8
	// maxHeaders bounds the headers of one item.
	maxHeaders = 256
)

// decodeValidators parses a set. Only its hash can show that it is the right one.
func decodeValidators(message *cmtproto.ValidatorSet) (*types.ValidatorSet, error) {
	if len(message.GetValidators()) > ledger.MaxValidators {
		return nil, fmt.Errorf("there are more than %d validators", ledger.MaxValidators)
	}
	vals, err := types.ValidatorSetFromProto(message)
	if err != nil {
		return nil, err
	}
	for _, v := range vals.Validators {
		if v.PubKey.Type() != ed25519.KeyType {
			return nil, fmt.Errorf("a validator has a %s key", v.PubKey.Type())
		}
	}
	return vals, nil
}

// lightBlock asks for a light block that is consistent in itself, and has that hash unless it is nil.
func (s *syncer) lightBlock(height int64, hash []byte) request[*types.LightBlock] {
	item := pb.Item{Kind: pb.Item_LIGHT_BLOCK, Height: height}
	return request[*types.LightBlock]{item, smallItem, holding(height), func(data []byte) (*types.LightBlock, error) {
		var message cmtproto.LightBlock
		// A validator takes six fields at most, with its signature.
		err := exchange.CheckNested(data, 2, 8*ledger.MaxValidators)
		if err == nil {
			err = message.Unmarshal(data)
		}
		if err != nil {
			return nil, err
		}
		block := new(types.LightBlock)
		if block.SignedHeader, err = types.SignedHeaderFromProto(message.SignedHeader); err != nil {
			return nil, err
		}
		if block.ValidatorSet, err = decodeValidators(message.ValidatorSet); err != nil {
			return nil, err
		}
		if err := block.ValidateBasic(s.Chain.ID); err != nil {
			return nil, err
		}
		if block.Height != height || (hash != nil && !bytes.Equal(block.Hash(), hash)) {
			return nil, errors.New("it is another block")
		}
		return block, ledger.NewSet(block.ValidatorSet, 0).VerifyCertificate(s.Chain.ID, block.Commit)
	}}
}

// trusted fetches the operator's block. A peer with another is not dropped: the operator may be wrong.
func (s *syncer) trusted(ctx context.Context) (*types.LightBlock, error) {
	cause := errors.New("no peer has that height: it may be pruned, or not reached yet")
	for _, p := range s.byLoad(holding(s.Trust.Height)) {
		block, err := s.lightBlock(s.Trust.Height, nil).ask(ctx, s.Exchange, p.ID)
		switch {
		case err != nil:
		case !bytes.Equal(block.Hash(), s.Trust.Hash):
			cause = fmt.Errorf("statesync.trust_hash is %X, but a peer has the hash %X there", s.Trust.Hash, block.Hash())
		case light.HeaderExpired(block.SignedHeader, s.Trust.Period, time.Now()):
			return nil, fmt.Errorf("block %d is of %v, more than statesync.trust_period (%v) ago: trust a later block",
				block.Height, block.Time.Format(time.RFC3339), s.Trust.Period)
		default:
			return block, nil
		}
	}
	return nil, retryablef("cannot get the trusted block %d: %w", s.Trust.Height, cause)
}

// header returns the header of a height, verified from the trusted one.
func (s *syncer) header(ctx context.Context, height int64) (*types.Header, error) {
	trusted, err := s.trusted(ctx)
	if err != nil {
		return nil, err
	}
	if height > trusted.Height {
		return s.ahead(ctx, trusted, height)
	}
	header := trusted.Header
	for header.Height > height {
		headers, err := s.before(ctx, header, height)
		if err != nil {
			return nil, err
		}
		header = headers[len(headers)-1]
	}
	return header, nil
}

// before returns some of the headers below a verified one, downwards, and none below lowest.
func (s *syncer) before(ctx context.Context, above *types.Header, lowest int64) ([]*types.Header, error) {
	count := min(above.Height-lowest, maxHeaders)
	item := pb.Item{Kind: pb.Item_HEADERS, Height: above.Height - 1, Count: uint32(count)}
	from := func(p exchange.Peer) bool { return p.Has(item.Height) && p.Has(above.Height-count) }
	headers, _, err := request[[]*types.Header]{item, smallItem, from, func(data []byte) ([]*types.Header, error) {
		list, err := entries(data, int(count))
		if err != nil || len(list) != int(count) {
			return nil, errors.Join(err, fmt.Errorf("they are not %d headers", count))
		}
		headers, next := make([]*types.Header, count), above
		for i, encoded := range list {
			if headers[i], err = ledger.DecodeHeader(encoded); err != nil {
				return nil, err
			}
			if err := light.VerifyBackwards(headers[i], next); err != nil {
				return nil, err
			}
			next = headers[i]
		}
		return headers, nil
	}}.get(ctx, s)
	return headers, err
}

// ahead verifies a later header through one peer, and then makes sure that no other can prove another.
func (s *syncer) ahead(ctx context.Context, trusted *types.LightBlock, height int64) (*types.Header, error) {
	err := errors.New("no peer has it")
	peers := s.byLoad(holding(height))
	for i, p := range peers {
		var block *types.LightBlock
		if block, err = s.lightBlock(height, nil).ask(ctx, s.Exchange, p.ID); err == nil {
			err = s.skip(ctx, p.ID, trusted, block)
		}
		if err == nil {
			witnesses := peers[i+1:]
			return block.Header, s.compare(ctx, witnesses[:min(len(witnesses), maxWitnesses)], trusted, block)
		}
	}
	return nil, retryablef("cannot verify header %d: %w", height, err)
}

// skip verifies a block from the trusted one, by way of blocks between where the validators have changed.
func (s *syncer) skip(ctx context.Context, peer consensus.Peer, trusted, target *types.LightBlock) error {
	pending := []*types.LightBlock{target} // each is half as far as the one before, so there are at most 64
	for range maxSkips {
		next := pending[len(pending)-1]
		err := light.Verify(trusted.SignedHeader, trusted.ValidatorSet, next.SignedHeader, next.ValidatorSet,
			s.Trust.Period, time.Now(), maxClockDrift, light.DefaultTrustLevel)
		if _, far := errors.AsType[light.ErrNewValSetCantBeTrusted](err); far {
			between, err := s.lightBlock(trusted.Height+(next.Height-trusted.Height)/2, nil).ask(ctx, s.Exchange, peer)
			if err != nil {
				return err
			}
			pending = append(pending, between)
			continue
		}
		if err != nil {
			// A header that fails by this machine's clock is no fault of the peer's.
			if now := time.Now(); next.Time.Before(now) && !light.HeaderExpired(trusted.SignedHeader, s.Trust.Period, now) {
				s.Exchange.Drop(peer, fmt.Errorf("light block %d: %w", next.Height, err))
			}
			return err
		}
		if trusted, pending = next, pending[:len(pending)-1]; len(pending) == 0 {
			return nil
		}
	}
	return fmt.Errorf("it takes more than %d steps from statesync.trust_height: trust a later block", maxSkips)
}

func (s *syncer) compare(ctx context.Context, witnesses []exchange.Peer, trusted, verified *types.LightBlock) error {
	forks := make([]error, len(witnesses))
	var group sync.WaitGroup
	for i, p := range witnesses {
		group.Go(func() {
			other, err := s.lightBlock(verified.Height, nil).ask(ctx, s.Exchange, p.ID)
			if err == nil && !bytes.Equal(other.Hash(), verified.Hash()) && s.skip(ctx, p.ID, trusted, other) == nil {
				forks[i] = fmt.Errorf("peers prove two blocks at height %d, %X and %X, so a third of the trusted validators have "+
					"signed both: trust a later block, from a source that you know", verified.Height, verified.Hash(), other.Hash())
			}
		})
	}
	group.Wait()
	return errors.Join(forks...)
}
