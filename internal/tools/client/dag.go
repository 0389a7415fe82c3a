package client

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// Dag returns the latest rounds of the node's DAG.
func (c *Client) Dag(ctx context.Context, request *lifefinv1.GetDagRequest) (*lifefinv1.Dag, error) {
	parameters := url.Values{
		"rounds":  {strconv.FormatUint(uint64(request.GetRounds()), 10)},
		"parents": {strconv.FormatBool(request.GetParents())},
		"text":    {strconv.FormatBool(request.GetText())},
	}
	var out lifefinv1.Dag
	return &out, c.call(ctx, http.MethodGet, "/v1/dag", parameters, nil, &out)
}
