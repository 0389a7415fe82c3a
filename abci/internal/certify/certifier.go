// Package certify signs this node's blocks and gathers the precommits that make their certificates.
// It runs beside execution, one height after another.
package certify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

// resendInterval is how often a precommit is sent again while its block has no certificate.
const resendInterval = 250 * time.Millisecond

// Config is what a certifier needs.
type Config struct {
	ChainID string
	// Signer may be nil.
	Signer  *privval.FilePV
	Store   *store.Store
	Network consensus.Network
	Logger  *slog.Logger
	// Certified is told of each new certified height, in order. It must not call the certifier.
	Certified func(height int64)
}

// Block is a saved block.
type Block struct {
	ID         types.BlockID
	Header     *types.Header
	Validators *ledger.Set
	// Ticket is the block's write.
	Ticket store.Ticket
}

// Certifier may be used concurrently.
type Certifier struct {
	Config
	wake   chan struct{}
	failed chan error

	mu sync.Mutex
	// height is the last certified one, and ticket its certificate's write.
	height int64
	ticket store.Ticket
	// blocks follow height. They are all of one epoch, since the next starts only when these are done.
	blocks []Block
	// ballots holds verified precommits by height and address, at most maxAhead heights ahead.
	ballots map[int64]map[string]ballot
	sets    []*ledger.Set
}

// New returns a certifier whose last certified height is that.
func New(config Config, height int64) *Certifier {
	return &Certifier{
		Config:  config,
		wake:    make(chan struct{}, 1),
		failed:  make(chan error, 1),
		height:  height,
		ballots: map[int64]map[string]ballot{},
	}
}

// Expect names the validators whose precommits are worth keeping.
func (c *Certifier) Expect(sets ...*ledger.Set) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sets = sets
}

// Add takes the next saved block, which has no certificate yet.
func (c *Certifier) Add(block Block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.blocks = append(c.blocks, block)
	c.advance()
}

// Skip takes the next block, which was saved together with its certificate. All before it are certified.
func (c *Certifier) Skip(ticket store.Ticket) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pass(ticket)
}

// Offer takes a verified certificate for the first uncertified height or an earlier one, with its
// header. It returns false if this node has no block of that height.
func (c *Certifier) Offer(certificate *types.Commit, header *types.Header) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case certificate.Height <= c.height:
	case certificate.Height > c.height+int64(len(c.blocks)):
		return false
	case certificate.Height > c.height+1:
	case !certificate.BlockID.Equals(c.blocks[0].ID):
		c.fail(diverged(c.blocks[0], certificate.BlockID, header))
	case c.save(certificate):
		c.advance()
	}
	return true
}

// Run signs and resends until ctx ends. It returns a [*ledger.Divergence] or a disk's error.
func (c *Certifier) Run(ctx context.Context) error {
	c.Network.Handle(c.receive)
	defer c.Network.Handle(nil)
	ticker := time.NewTicker(resendInterval)
	defer ticker.Stop()

	var own *consensus.Packet
	var signed, atLastTick int64
	for {
		tick := false
		select {
		case <-ctx.Done():
			return nil
		case err := <-c.failed:
			// In a split network, the other side needs this node's precommit to see the split too.
			if block, ticket, ok := c.first(); ok && errors.As(err, new(*ledger.Divergence)) {
				_, signErr := c.precommit(block, ticket)
				err = errors.Join(err, signErr)
			}
			return err
		case <-c.wake:
		case <-ticker.C:
			tick = true
		}
		block, ticket, ok := c.first()
		switch {
		case !ok:
		case block.Header.Height != signed:
			var err error
			if own, err = c.precommit(block, ticket); err != nil {
				return err
			}
			signed = block.Header.Height
		case tick && own != nil && signed == atLastTick:
			for _, peer := range c.Network.Peers() {
				c.Network.Send(peer, *own)
			}
		}
		if tick {
			atLastTick = signed
		}
	}
}

// first returns the first uncertified block, and the last write that must be on disk to sign it.
func (c *Certifier) first() (Block, store.Ticket, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.blocks) == 0 {
		return Block{}, 0, false
	}
	return c.blocks[0], max(c.blocks[0].Ticket, c.ticket), true
}

// precommit signs and publishes, or returns nil if this node has no say on the block.
func (c *Certifier) precommit(block Block, ticket store.Ticket) (*consensus.Packet, error) {
	if c.Signer == nil {
		return nil, nil
	}
	index, _ := block.Validators.GetByAddressMut(c.Signer.GetAddress())
	if index < 0 {
		return nil, nil
	}
	// The signer keeps its last precommit and gives it again after a restart, but refuses any lower
	// height. So the previous certificate must be on disk before the signer moves past it.
	if err := c.Store.Sync(ticket); err != nil {
		return nil, err
	}
	vote := &cmtproto.Vote{
		Type:             cmtproto.PrecommitType,
		Height:           block.Header.Height,
		BlockID:          block.ID.ToProto(),
		Timestamp:        time.Now().UTC(),
		ValidatorAddress: c.Signer.GetAddress(),
		ValidatorIndex:   index,
	}
	if err := c.sign(vote); errors.Is(err, errSignerFailed) {
		return nil, err
	} else if err != nil {
		c.Logger.Error("Not signing a block, to avoid signing twice", "height", vote.Height, "err", err)
		return nil, nil
	}
	vote.ExtensionSignature = nil
	packet, err := encode(vote, block.Header)
	if err != nil {
		return nil, err
	}
	c.Network.Publish(packet)
	c.count(vote, block.ID, nil)
	return &packet, nil
}

var errSignerFailed = errors.New("cannot save the signing state")

// sign turns the panic with which the signer reports a failed write into an error.
func (c *Certifier) sign(vote *cmtproto.Vote) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errSignerFailed, cause)
		}
	}()
	return c.Signer.SignVote(c.ChainID, vote)
}

// advance certifies blocks for as long as they have a quorum.
func (c *Certifier) advance() {
	for len(c.blocks) > 0 {
		certificate, err := tally(c.blocks[0], c.ballots[c.height+1])
		if err != nil {
			c.fail(err)
		}
		if certificate == nil || !c.save(certificate) {
			break
		}
	}
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Certifier) save(certificate *types.Commit) bool {
	ticket, err := c.Store.SaveCertificate(certificate)
	if err != nil {
		c.fail(err)
		return false
	}
	c.blocks[0] = Block{}
	c.blocks = c.blocks[1:]
	c.pass(ticket)
	return true
}

func (c *Certifier) pass(ticket store.Ticket) {
	c.height++
	c.ticket = ticket
	delete(c.ballots, c.height)
	c.Certified(c.height)
}

func (c *Certifier) fail(err error) {
	select {
	case c.failed <- err:
	default:
	}
}
