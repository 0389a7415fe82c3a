// Package blocksync serves certified blocks to peers, and fetches the blocks and certificates that this
// node lacks. It asks one peer at a time, and trusts nothing that a certificate does not cover.
package blocksync

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
)

// interval is how often a node tells its tip, and looks whether it has fallen behind.
const interval = 200 * time.Millisecond

// A packet's Head is its kind, and its Body the message.
const (
	kindTip byte = iota + 1
	kindFetch
	kindPieces
)

// Position is how far this node has come.
type Position struct {
	Saved, Certified int64
	// Ordering reports that its own engine runs, and Supplied that the engine has cut a block that is
	// still to be executed.
	Ordering, Supplied bool
}

// Chain is this node's chain.
type Chain interface {
	Position() Position
	// Validators returns the set that certifies a height, or nil if that is not known yet.
	Validators(height int64) *ledger.Set
	// Offer takes a verified certificate, and returns false if the block is needed too.
	Offer(*types.Commit, *types.Header) bool
}

// Certified is a fetched block with its verified certificate.
type Certified struct {
	Block       *ledger.Block
	Certificate *types.Commit
}

// Config is what a syncer needs.
type Config struct {
	ChainID string
	Chain   Chain
	Store   *store.Store
	Network consensus.Network
	Logger  *slog.Logger
}

// Syncer is both server and client.
type Syncer struct {
	Config
	blocks  chan Certified
	serving chan struct{}
	behind  atomic.Int64

	mu sync.Mutex
	// peers has an entry for each connected peer.
	peers map[consensus.Peer]*peer
	// asked is the one fetch in flight, if any.
	asked *question
}

type peer struct {
	// tip is the peer's own claim.
	tip                int64
	lastAsked, shunned time.Time
}

type question struct {
	peer   consensus.Peer
	id     uint64
	answer chan *pb.Pieces
}

// New returns a syncer.
func New(config Config) *Syncer {
	return &Syncer{
		Config:  config,
		blocks:  make(chan Certified),
		serving: make(chan struct{}, maxServing),
		peers:   map[consensus.Peer]*peer{},
	}
}

// Blocks yields fetched blocks in ascending order. One that is taken and not saved is fetched again.
func (s *Syncer) Blocks() <-chan Certified { return s.blocks }

// Behind returns how many more blocks the peer that is supplying this node says it has.
func (s *Syncer) Behind() int64 { return s.behind.Load() }

// Run serves and fetches until ctx ends.
func (s *Syncer) Run(ctx context.Context) {
	s.Network.Handle(s.receive)
	defer s.Network.Handle(nil)
	var group sync.WaitGroup
	defer group.Wait()
	group.Go(func() { s.follow(ctx) })

	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		s.announce()
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (s *Syncer) announce() {
	connected := s.Network.Peers()
	s.mu.Lock()
	peers := make(map[consensus.Peer]*peer, len(connected))
	for _, id := range connected {
		if peers[id] = s.peers[id]; peers[id] == nil {
			peers[id] = &peer{}
		}
	}
	s.peers = peers
	s.mu.Unlock()

	tip := &pb.Tip{Height: s.Chain.Position().Certified}
	for _, id := range connected {
		_ = s.send(id, kindTip, tip) // a tip always encodes
	}
}

func (s *Syncer) send(to consensus.Peer, kind byte, message interface{ Marshal() ([]byte, error) }) error {
	body, err := message.Marshal()
	if err == nil {
		s.Network.Send(to, consensus.Packet{Head: []byte{kind}, Body: body})
	}
	return err
}

func (s *Syncer) receive(from consensus.Peer, packet consensus.Packet) error {
	if len(packet.Head) != 1 || len(packet.Body) >= MaxPacketBytes {
		return errors.New("malformed sync packet")
	}
	switch packet.Head[0] {
	case kindTip:
		var tip pb.Tip
		if err := tip.Unmarshal(packet.Body); err != nil {
			return err
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if p := s.peers[from]; p != nil {
			p.tip = tip.Height
		}
		return nil
	case kindFetch:
		var fetch pb.Fetch
		if err := fetch.Unmarshal(packet.Body); err != nil {
			return err
		}
		return s.serve(from, &fetch)
	case kindPieces:
		return s.answered(from, packet.Body)
	}
	return fmt.Errorf("unknown sync packet %d", packet.Head[0])
}

func (s *Syncer) answered(from consensus.Peer, body []byte) error {
	s.mu.Lock()
	asked := s.asked
	s.mu.Unlock()
	if asked == nil || asked.peer != from {
		return errors.New("nobody asked for these blocks")
	}
	// Counting first keeps a packet of empty pieces from growing fiftyfold in memory.
	for rest, fields := body, 0; len(rest) > 0; fields++ {
		_, _, n := protowire.ConsumeField(rest)
		if n < 0 || fields > maxPieces {
			return errors.New("malformed sync packet")
		}
		rest = rest[n:]
	}
	pieces := new(pb.Pieces)
	if err := pieces.Unmarshal(body); err != nil {
		return err
	}
	if pieces.Id == asked.id {
		select {
		case asked.answer <- pieces:
		default:
		}
	}
	return nil
}
