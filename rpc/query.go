package rpc

import (
	"context"
	"errors"
	"unicode/utf8"

	abcitypes "github.com/cometbft/cometbft/abci/types"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (s *service) Query(ctx context.Context, request *lifefinv1.QueryRequest) (*lifefinv1.QueryResponse, error) {
	data, err := queryData(request)
	if err != nil {
		return nil, err
	}
	if err := checkHeight(min(request.GetHeight(), request.GetMinHeight())); err != nil {
		return nil, err
	}
	// A URL can carry any bytes, and an app's decoder may drop the connection over bad ones.
	if !utf8.ValidString(request.GetPath()) {
		return nil, malformed.errorf("the path must be UTF-8")
	}
	ctx, cancel := context.WithTimeout(ctx, s.limits.callTimeout)
	defer cancel()
	if err := s.catchUp(ctx, request); err != nil {
		return nil, err
	}
	answer, err := s.chain.Query(ctx, &abcitypes.RequestQuery{
		Data: data, Path: request.GetPath(), Height: request.GetHeight(), Prove: request.GetProve(),
	})
	if err != nil {
		return nil, classify(err)
	}
	response := &lifefinv1.QueryResponse{
		Code:      answer.Code,
		Codespace: text(answer.Codespace),
		Log:       text(answer.Log),
		Info:      text(answer.Info),
		Index:     answer.Index,
		Key:       answer.Key,
		Value:     answer.Value,
		Height:    answer.Height,
	}
	if len(answer.Value) <= maxValueTextBytes && utf8.Valid(answer.Value) {
		response.ValueText = string(answer.Value)
	}
	for _, op := range answer.ProofOps.GetOps() {
		response.ProofOps = append(response.ProofOps, &lifefinv1.ProofOp{Type: text(op.Type), Key: op.Key, Data: op.Data})
	}
	return response, nil
}

// catchUp waits until the node is as recent as a query asks.
func (s *service) catchUp(ctx context.Context, request *lifefinv1.QueryRequest) error {
	if !request.GetLinearizable() && request.GetMinHeight() == 0 {
		return nil
	}
	if err := s.waiters.take(); err != nil {
		return err
	}
	defer s.waiters.release()
	ctx, cancel := s.untilShutdown(ctx)
	defer cancel()
	var err error
	if request.GetMinHeight() > 0 {
		err = s.chain.WaitHeight(ctx, request.GetMinHeight())
	}
	if err == nil && request.GetLinearizable() {
		err = s.chain.Barrier(ctx)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, abci.ErrNotValidator):
		return notReady.errorf("this node is not proposing, so it cannot tell what is latest: ask a validator, or use min_height")
	case errors.Is(err, context.DeadlineExceeded):
		return timedOut.errorf("this node, at height %d, did not become recent enough for the query in time", s.chain.Status().Height)
	}
	return explain(ctx, err)
}

func queryData(request *lifefinv1.QueryRequest) ([]byte, error) {
	data, key, digits := request.GetData(), request.GetKey(), request.GetHex()
	switch {
	case key == "" && digits == "":
		return data, nil
	case len(data) > 0 || key != "" && digits != "":
		return nil, malformed.errorf("give only one of key, data and hex")
	case key != "":
		return []byte(key), nil
	}
	data, err := decodeHex(digits)
	if err != nil {
		return nil, malformed.errorf("hex must be pairs of hex digits, not %q", shorten(digits, 80))
	}
	return data, nil
}

func checkHeight(height int64) error {
	if height < 0 {
		return malformed.errorf("a height cannot be negative: %d", height)
	}
	return nil
}
