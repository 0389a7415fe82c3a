package jsonrpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

func (s *server) newRoutes() map[string]route {
	// Only what cannot change is cacheable. A transaction can: a failure may be followed by a success.
	fixed, atHeight := rpcserver.Cacheable(), rpcserver.Cacheable("height")
	return map[string]route{
		"health":               newRoute(s.health, ""),
		"status":               newRoute(s.status, ""),
		"net_info":             newRoute(s.netInfo, ""),
		"genesis":              newRoute(s.genesis, "", fixed),
		"genesis_chunked":      newRoute(s.genesisChunked, "chunk", fixed),
		"consensus_state":      newRoute(s.consensusState, ""),
		"dump_consensus_state": newRoute(s.dumpConsensusState, ""),

		"blockchain":       newRoute(s.blockchain, "minHeight,maxHeight"),
		"block":            newRoute(s.block, "height", atHeight),
		"block_by_hash":    newRoute(s.blockByHash, "hash"),
		"block_results":    newRoute(s.blockResults, "height", atHeight),
		"header":           newRoute(s.header, "height", atHeight),
		"header_by_hash":   newRoute(s.headerByHash, "hash"),
		"commit":           newRoute(s.commit, "height", atHeight),
		"validators":       newRoute(s.validators, "height,page,per_page", atHeight),
		"consensus_params": newRoute(s.consensusParams, "height", atHeight),

		"tx":           newRoute(s.tx, "hash,prove"),
		"tx_search":    newRoute(s.txSearch, "query,prove,page,per_page,order_by"),
		"block_search": newRoute(s.blockSearch, "query,page,per_page,order_by"),

		"abci_info":           newRoute(s.abciInfo, ""),
		"abci_query":          newRoute(s.abciQuery, "path,data,height,prove"),
		"check_tx":            newRoute(s.checkTx, "tx"),
		"broadcast_tx_async":  newRoute(s.broadcastTx, "tx"),
		"broadcast_tx_sync":   newRoute(s.broadcastTx, "tx"),
		"broadcast_tx_commit": newRoute(s.broadcastTxCommit, "tx"),
		"broadcast_evidence":  newRoute(s.broadcastEvidence, "evidence"),
		"unconfirmed_txs":     newRoute(s.unconfirmedTxs, "limit"),
		"num_unconfirmed_txs": newRoute(s.numUnconfirmedTxs, ""),

		"subscribe":       socketRoute(subscribe, "query"),
		"unsubscribe":     socketRoute(unsubscribe, "query"),
		"unsubscribe_all": socketRoute(unsubscribeAll, ""),
	}
}

// route is a function of the form that CometBFT's server takes: a call's context and then its
// parameters in, a result and an error out. That server answers calls by URL. Calls in JSON go through
// [server.answer] instead, since it panics on one without "params", and has no way to end a WebSocket.
type route struct {
	function   reflect.Value
	names      []string
	socketOnly bool
	byURL      *rpcserver.RPCFunc
}

func newRoute[F any](function F, names string, options ...rpcserver.Option) route {
	return route{
		function: reflect.ValueOf(function),
		names:    strings.FieldsFunc(names, func(r rune) bool { return r == ',' }),
		byURL:    rpcserver.NewRPCFunc(function, names, options...),
	}
}

func socketRoute[F any](function F, names string) route {
	r := newRoute(function, names, rpcserver.Ws())
	r.socketOnly = true
	return r
}

// answer makes one call that came as JSON.
func (s *server) answer(call *rpctypes.Context) (response rpctypes.RPCResponse) {
	request := call.JSONReq
	r, known := s.routes[request.Method]
	if !known || r.socketOnly && call.WSConn == nil {
		return rpctypes.RPCMethodNotFoundError(request.ID)
	}
	err := s.recovering(func() error {
		args, err := r.arguments(call)
		if err != nil {
			err = fmt.Errorf("error converting json params to arguments: %w", err)
			if call.WSConn != nil {
				return err // CometBFT gives this no code of its own there
			}
			response = rpctypes.RPCInvalidParamsError(request.ID, err)
			return nil
		}
		out := r.function.Call(args)
		if err, failed := reflect.TypeAssert[error](out[1]); failed {
			return err
		}
		response = rpctypes.NewRPCSuccessResponse(request.ID, out[0].Interface())
		return nil
	})
	if err != nil {
		return rpctypes.RPCInternalError(request.ID, err)
	}
	return response
}

// arguments decodes parameters that are given by name or by position. A missing one is zero.
func (r route) arguments(call *rpctypes.Context) ([]reflect.Value, error) {
	given := make([]json.RawMessage, len(r.names))
	switch params := call.JSONReq.Params; {
	case bytes.HasPrefix(params, []byte("{")):
		var byName map[string]json.RawMessage
		if err := json.Unmarshal(params, &byName); err != nil {
			return nil, err
		}
		for i, name := range r.names {
			given[i] = byName[name]
		}
	case bytes.HasPrefix(params, []byte("[")):
		if err := json.Unmarshal(params, &given); err != nil {
			return nil, err
		}
		if len(given) != len(r.names) {
			return nil, fmt.Errorf("expected %d parameters (%v), got %d", len(r.names), r.names, len(given))
		}
	case len(params) > 0 && string(params) != "null":
		return nil, errors.New("params must be an object or an array")
	}
	args := []reflect.Value{reflect.ValueOf(call)}
	for i, text := range given {
		arg := reflect.New(r.function.Type().In(i + 1))
		if len(text) > 0 {
			if err := cmtjson.Unmarshal(text, arg.Interface()); err != nil {
				return nil, fmt.Errorf("%s: %w", r.names[i], err)
			}
		}
		args = append(args, arg.Elem())
	}
	return args, nil
}
