// Package certify signs this node's blocks and gathers the precommits that make their certificates.
// It runs beside execution, one height after another.
package certify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
)

const (
	// While a height has precommits and no certificate, up to resendBurst of them, at random, are sent to
	// every peer each resendInterval. Gossip would not carry them a second time.
	resendInterval = 250 * time.Millisecond
	resendBurst    = 64
)

// Round names the round of one height's precommits. At all others it is 0.
type Round struct {
	Height int64
	Round  int32
}

func (r Round) at(height int64) int32 {
	if height == r.Height {
		return r.Round
	}
	return 0
}

// Config is what a certifier needs.
type Config struct {
	ChainID string
	// Signer may be nil, and StateFile, its state's path, empty.
	Signer    *privval.FilePV
	StateFile string
	Store     *store.Store
	Network   consensus.Network
	Logger    *slog.Logger
	// Certified is told of each new certified height, in order. It must not call the certifier.
	Certified func(height int64)
	// Conflict is told of a validator's two precommits for a certified height. It must not block, nor
	// call the certifier.
	Conflict func(a, b *types.Vote)
	// Evidence takes what a peer sent as an [EvidencePacket].
	Evidence func(proof []byte) error
	Round    Round
	// Undone is the height at which a rollback has removed a block that may have been signed, or 0.
	Undone int64
	// MaySign can hold back the precommit of a height. It is asked again until the next height's turn.
	MaySign func(height int64) bool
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
	wake   watch.Signal
	failed chan error

	mu sync.Mutex
	// height is the last certified one, and ticket its certificate's write.
	height int64
	ticket store.Ticket
	// blocks follow height. They are all of one epoch, since the next starts only when these are done.
	blocks []Block
	// owed is the last block that this node's engine led to, among the certified ones. It is signed even
	// so, because the signing state is how a validator that has lost its data knows that it took part.
	owed Block
	// ballots holds verified precommits by height and address, from maxBehind to maxAhead.
	ballots map[int64]map[string]ballot
	sets    []*ledger.Set
}

// New returns a certifier whose last certified height is that.
func New(config Config, height int64) *Certifier {
	return &Certifier{
		Config:  config,
		wake:    watch.NewSignal(),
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
func (c *Certifier) Skip(ticket store.Ticket, certificate *types.Commit) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pass(ticket, certificate)
}

// Endorse takes a block that this node's engine has cut after the block came from a peer.
func (c *Certifier) Endorse(block Block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if height := block.Header.Height; height <= c.height && (c.owed.Header == nil || height > c.owed.Header.Height) {
		c.owed = block
		c.advance()
	}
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

	var signed, atLastTick int64
	sign := func() error {
		block, ticket := c.next()
		if block.Header == nil || block.Header.Height <= signed || !c.MaySign(block.Header.Height) {
			return nil
		}
		signed = block.Header.Height
		return c.precommit(block, ticket)
	}
	for {
		select {
		case <-ctx.Done():
			return sign()
		case err := <-c.failed:
			// In a split network, the other side needs this node's precommit to see the split too.
			if errors.As(err, new(*ledger.Divergence)) {
				err = errors.Join(err, sign())
				c.resend(c.waiting())
			}
			return err
		case <-c.wake:
		case <-ticker.C:
			height := c.waiting()
			if height != 0 && height == atLastTick {
				c.resend(height)
			}
			atLastTick = height
		}
		if err := sign(); err != nil {
			return err
		}
	}
}

// waiting returns the first uncertified height if it has any precommit, and 0 if not.
func (c *Certifier) waiting() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.ballots[c.height+1]) == 0 {
		return 0
	}
	return c.height + 1
}

// resend passes on others' precommits too, since not every validator is connected to every other.
func (c *Certifier) resend(height int64) {
	var packets []consensus.Packet
	c.mu.Lock()
	for _, b := range c.ballots[height] {
		if len(b.packet.Head) > 0 {
			packets = append(packets, b.packet)
		}
	}
	c.mu.Unlock()
	rand.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
	for _, peer := range c.Network.Peers() {
		for _, packet := range packets[:min(len(packets), resendBurst)] {
			c.Network.Send(peer, packet)
		}
	}
}

// next returns the block to sign, if any, and the last write that must be on disk to sign it.
func (c *Certifier) next() (Block, store.Ticket) {
	c.mu.Lock()
	defer c.mu.Unlock()
	block := c.owed
	if len(c.blocks) > 0 {
		block = c.blocks[0]
	}
	return block, max(block.Ticket, c.ticket)
}

// precommit signs and publishes, unless this node has no say on the block.
func (c *Certifier) precommit(block Block, ticket store.Ticket) error {
	if c.Signer == nil {
		return nil
	}
	index, _ := block.Validators.GetByAddressMut(c.Signer.GetAddress())
	if index < 0 {
		return nil
	}
	// The signer keeps its last precommit and gives it again after a restart, but refuses any lower
	// height. So the previous certificate must be on disk before the signer moves past it.
	if err := c.Store.Sync(ticket); err != nil {
		return err
	}
	vote := &cmtproto.Vote{
		Type:             cmtproto.PrecommitType,
		Height:           block.Header.Height,
		Round:            c.Round.at(block.Header.Height),
		BlockID:          block.ID.ToProto(),
		Timestamp:        time.Now().UTC(),
		ValidatorAddress: c.Signer.GetAddress(),
		ValidatorIndex:   index,
	}
	if err := c.sign(vote, block.ID); errors.Is(err, errSignerFailed) {
		return err
	} else if err != nil {
		c.Logger.Error("Not signing a block, to avoid signing twice", "height", vote.Height, "err", err)
		return nil
	}
	vote.ExtensionSignature = nil
	packet, err := encode(vote, block.Header)
	if err != nil {
		return err
	}
	c.Network.Publish(packet)
	c.count(vote.Height, newBallot(vote, block.ID, packet))
	return nil
}

// contradicted looks for signs of another precommit that the signing state may lack: it can be restored
// from a backup. Without a rollback the store holds every block
// that was signed, so the same is signed again.
func (c *Certifier) contradicted(vote *cmtproto.Vote, id types.BlockID) error {
	if vote.Height == c.Undone && vote.Round == 0 && c.Signer.LastSignState.Height < vote.Height {
		return errors.New("a rollback has removed a block of this height, and the signing state is older than that")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if b, ok := c.ballots[vote.Height][string(vote.ValidatorAddress)]; ok && !b.id.Equals(id) {
		return fmt.Errorf("a peer holds this validator's precommit for block %v", b.id.Hash)
	}
	return nil
}

func (c *Certifier) sign(vote *cmtproto.Vote, id types.BlockID) error {
	if err := c.contradicted(vote, id); err != nil {
		return err
	}
	return signVote(c.Signer, c.StateFile, c.ChainID, vote)
}

// advance certifies blocks for as long as they have a quorum.
func (c *Certifier) advance() {
	for len(c.blocks) > 0 {
		certificate, err := tally(c.blocks[0], c.Round.at(c.height+1), c.ballots[c.height+1])
		if err != nil {
			c.fail(err)
		}
		if certificate == nil || !c.save(certificate) {
			break
		}
	}
	c.wake.Notify()
}

func (c *Certifier) save(certificate *types.Commit) bool {
	ticket, err := c.Store.SaveCertificate(certificate)
	if err != nil {
		c.fail(err)
		return false
	}
	c.owed, c.blocks[0] = c.blocks[0], Block{}
	c.blocks = c.blocks[1:]
	c.pass(ticket, certificate)
	return true
}

func (c *Certifier) fail(err error) {
	select {
	case c.failed <- err:
	default:
	}
}

// Jump takes a certifier that has had no block to the height that state sync has restored.
func (c *Certifier) Jump(height int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.height = height
	clear(c.ballots)
}
