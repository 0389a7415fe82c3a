package statesync

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/lifefin/lifefin/abci/internal/exchange"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/watch"
)

// Node is the node that serves.
type Node interface {
	// Settled returns the last height that is both executed and certified, or less than the first.
	Settled() int64
	Snapshots() ([]*abcitypes.Snapshot, error)
	Chunk(*abcitypes.RequestLoadSnapshotChunk) ([]byte, error)
}

// ServerConfig is what a server needs.
type ServerConfig struct {
	Chain Chain
	Node  Node
	// Key is the validator's, or nil.
	Key      crypto.PrivKey
	Store    *store.Store
	Exchange *exchange.Exchange
}

// Server answers the peers that are state-syncing.
type Server struct {
	ServerConfig
	app   throttle
	cache itemCache

	attestations *lru.Cache[int64, *attestation]
	relayed      *lru.Cache[consensus.Peer, question]
	wake         watch.Signal
}

// NewServer returns a server, which serves through the exchange.
func NewServer(config ServerConfig) *Server {
	s := &Server{ServerConfig: config, wake: watch.NewSignal()}
	// Both sizes are positive.
	s.attestations, _ = lru.New[int64, *attestation](maxAttestations)
	s.relayed, _ = lru.New[consensus.Peer, question](maxRelayed)
	s.Exchange.Handle(exchange.State, s.serve)
	return s
}

func (s *Server) serve(from consensus.Peer, body []byte) ([]byte, error) {
	var item pb.Item
	if err := item.Unmarshal(body); err != nil {
		return nil, err
	}
	// What is only staged is not served, as this is then below every height.
	if settled := s.Node.Settled(); settled < s.Chain.InitialHeight || item.Height < 0 || item.Height > settled+2 {
		return nil, fmt.Errorf("this node has not reached height %d", item.Height)
	}
	var page pb.Page
	if item.Kind == pb.Item_BLOCK {
		meta, err := s.Store.Meta(item.Height)
		if err != nil || int(item.Page) >= store.Parts(meta.Length) {
			return nil, errors.Join(err, errNoPage)
		}
		if page.Data, err = s.Store.Part(item.Height, int(item.Page)); err != nil {
			return nil, err
		}
		page.Length = meta.Length
		return page.Marshal()
	}

	start := int64(item.Page) * pageBytes
	item.Page = 0
	data := s.cache.get(item, start)
	if data == nil {
		var err error
		if data, err = s.read(from, item); err != nil {
			return nil, err
		}
		s.cache.add(item, data)
	}
	if page.Length = int64(len(data)); start > page.Length {
		return nil, errNoPage
	}
	page.Data = data[start:min(start+pageBytes, page.Length)]
	return page.Marshal()
}

var errNoPage = errors.New("there is no such page")

func (s *Server) read(from consensus.Peer, item pb.Item) ([]byte, error) {
	switch item.Kind {
	case pb.Item_SNAPSHOTS:
		defer s.app.turn()()
		return s.snapshots()
	case pb.Item_CHUNK:
		defer s.app.turn()()
		data, err := s.Node.Chunk(&abcitypes.RequestLoadSnapshotChunk{Height: uint64(item.Height), Format: item.Format, Chunk: item.Chunk})
		if err == nil && (len(data) == 0 || len(data) > maxChunkBytes) {
			err = fmt.Errorf("the app's chunk %d of snapshot %d has %d bytes", item.Chunk, item.Height, len(data))
		}
		return data, err
	case pb.Item_LIGHT_BLOCK:
		return s.lightBlock(item.Height)
	case pb.Item_HEADERS:
		return s.headers(item.Height, int(min(item.Count, maxHeaders)))
	case pb.Item_RESULTS:
		res, err := s.Store.Results(item.Height)
		if err != nil {
			return nil, err
		}
		return encodeList(types.NewResults(res.TxResults))
	case pb.Item_VALIDATORS:
		set, err := s.Store.Validators(item.Height)
		if err != nil {
			return nil, err
		}
		return encode(set.ToProto())
	case pb.Item_RULES:
		meta, err := s.Store.Meta(item.Height)
		return meta.Rules, err
	case pb.Item_ATTESTATION:
		return s.attest(from, item.Height, min(item.Count, maxHops))
	}
	return nil, fmt.Errorf("unknown item %d", item.Kind)
}

// encode takes the outcome of making a message.
func encode(message exchange.Message, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	return message.Marshal()
}

func encodeList[T exchange.Message](messages []T) ([]byte, error) {
	list := pb.List{Entries: make([][]byte, len(messages))}
	for i, m := range messages {
		var err error
		if list.Entries[i], err = m.Marshal(); err != nil {
			return nil, err
		}
	}
	return list.Marshal()
}

func (s *Server) snapshots() ([]byte, error) {
	all, err := s.Node.Snapshots()
	if err != nil {
		return nil, err
	}
	all = slices.DeleteFunc(slices.Clone(all), func(snapshot *abcitypes.Snapshot) bool { return snapshot == nil })
	slices.SortFunc(all, func(a, b *abcitypes.Snapshot) int { return cmp.Compare(b.Height, a.Height) })
	var listed []*abcitypes.Snapshot
	room := maxListBytes
	for _, snapshot := range all {
		if size := snapshot.Size() + 8; size <= room && len(listed) < maxSnapshots {
			listed, room = append(listed, snapshot), room-size
		}
	}
	return encodeList(listed)
}

func (s *Server) lightBlock(height int64) ([]byte, error) {
	meta, err := s.Store.Meta(height)
	if err != nil {
		return nil, err
	}
	certificate, err := s.Store.Certificate(height)
	if err != nil {
		return nil, err
	}
	set, err := s.Store.Validators(height)
	if err != nil {
		return nil, err
	}
	block := types.LightBlock{SignedHeader: &types.SignedHeader{Header: meta.Header, Commit: certificate}, ValidatorSet: set.ValidatorSet}
	return encode(block.ToProto())
}

func (s *Server) headers(height int64, count int) ([]byte, error) {
	headers := make([]exchange.Message, count)
	for i := range headers {
		meta, err := s.Store.Meta(height - int64(i))
		if err != nil {
			return nil, err
		}
		headers[i] = meta.Header.ToProto()
	}
	return encodeList(headers)
}

// maxCachedBytes bounds the cached items, beside the newest.
const maxCachedBytes = 64 << 20

// itemCache holds items between their pages, so that each is read once.
type itemCache struct {
	mu    sync.Mutex
	items []cachedItem // oldest first
	bytes int
}

type cachedItem struct {
	item pb.Item
	data []byte
}

// get returns an item or nil. A list of snapshots changes, so its first page is always read anew.
func (c *itemCache) get(item pb.Item, start int64) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, k := range slices.Backward(c.items) {
		if k.item == item && (start > 0 || item.Kind != pb.Item_SNAPSHOTS) {
			return k.data
		}
	}
	return nil
}

func (c *itemCache) add(item pb.Item, data []byte) {
	if len(data) <= pageBytes {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.bytes > maxCachedBytes {
		c.bytes -= len(c.items[0].data)
		c.items = slices.Delete(c.items, 0, 1)
	}
	c.items, c.bytes = append(c.items, cachedItem{item, data}), c.bytes+len(data)
}

// After each call for a peer, the app is left alone for appRest times as long, but at most maxAppRest.
const appRest, maxAppRest = 2, 2 * time.Second

// throttle spaces out the calls to the app, which takes one at a time behind a socket, and has blocks to execute.
type throttle struct {
	mu   sync.Mutex
	next time.Time
}

// turn waits until the app may be called, and returns the function that ends the turn.
func (t *throttle) turn() func() {
	t.mu.Lock()
	time.Sleep(time.Until(t.next))
	began := time.Now()
	return func() {
		t.next = time.Now().Add(min(appRest*time.Since(began), maxAppRest))
		t.mu.Unlock()
	}
}
