package app

import "github.com/cometbft/cometbft/abci/types"

// QueryInfo is Info on the query connection, so it takes its turn with Query and not with blocks.
func (c *Client) QueryInfo(req *types.RequestInfo) (*types.ResponseInfo, error) {
	responses, err := c.exchange(c.query, types.ToRequestInfo(req))
	if err != nil {
		return nil, err
	}
	return expect(c, "Info", responses[0].GetInfo(), nil)
}
