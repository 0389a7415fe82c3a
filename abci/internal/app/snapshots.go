package app

import (
	"sync"

	"github.com/cometbft/cometbft/abci/types"
)

// shared lets several callers take turns on a connection.
type shared struct {
	mu sync.Mutex
	conn
}

func (s *shared) exchange(requests []*types.Request) ([]*types.Response, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conn.exchange(requests)
}

// ListSnapshots may be called at any time. Its failure does not end the session.
func (c *Client) ListSnapshots() (*types.ResponseListSnapshots, error) {
	responses, err := c.exchange(&c.snapshot, types.ToRequestListSnapshots(&types.RequestListSnapshots{}))
	if err != nil {
		return nil, err
	}
	return expect(c, "ListSnapshots", responses[0].GetListSnapshots(), nil)
}

// LoadSnapshotChunk may be called at any time. Its failure does not end the session.
func (c *Client) LoadSnapshotChunk(req *types.RequestLoadSnapshotChunk) (*types.ResponseLoadSnapshotChunk, error) {
	responses, err := c.exchange(&c.snapshot, types.ToRequestLoadSnapshotChunk(req))
	if err != nil {
		return nil, err
	}
	return expect(c, "LoadSnapshotChunk", responses[0].GetLoadSnapshotChunk(), nil)
}

// OfferSnapshot is called only in the handshake, so it shares the consensus connection.
func (c *Client) OfferSnapshot(req *types.RequestOfferSnapshot) (*types.ResponseOfferSnapshot, error) {
	res, err := c.call(types.ToRequestOfferSnapshot(req))
	return expect(c, "OfferSnapshot", res.GetOfferSnapshot(), err)
}

// ApplySnapshotChunk shares it too.
func (c *Client) ApplySnapshotChunk(req *types.RequestApplySnapshotChunk) (*types.ResponseApplySnapshotChunk, error) {
	res, err := c.call(types.ToRequestApplySnapshotChunk(req))
	return expect(c, "ApplySnapshotChunk", res.GetApplySnapshotChunk(), err)
}
