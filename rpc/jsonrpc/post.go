package jsonrpc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

// servePost answers a request or a batch. A failed write means that the client has left.
func (s *server) servePost(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		err = fmt.Errorf("%w (rpc.max_body_bytes is %d)", err, s.Settings.MaxBodyBytes)
	}
	if err != nil {
		_ = rpcserver.WriteRPCResponseHTTPError(w, http.StatusBadRequest,
			rpctypes.RPCInvalidRequestError(nil, fmt.Errorf("error reading request body: %w", err)))
		return
	}
	if len(body) == 0 {
		r.Body = http.NoBody
		s.byURL.ServeHTTP(w, r)
		return
	}
	requests, err := parseRequests(body)
	if err != nil {
		_ = rpcserver.WriteRPCResponseHTTPError(w, http.StatusInternalServerError, parseError(err))
		return
	}
	if most := s.Settings.MaxRequestBatchSize; len(requests) > most {
		_ = rpcserver.WriteRPCResponseHTTP(w,
			rpctypes.RPCInvalidRequestError(nil, fmt.Errorf("batch request exceeds maximum (%d) allowed number of requests", most)))
		return
	}
	// As in CometBFT, a request without an id is not carried out, and a lone answer is in no array.
	requests = slices.DeleteFunc(requests, func(request rpctypes.RPCRequest) bool { return request.ID == nil })
	if len(requests) == 1 {
		_ = rpcserver.WriteRPCResponseHTTP(w, s.answer(&rpctypes.Context{JSONReq: &requests[0], HTTPReq: r}))
	} else if len(requests) > 1 {
		s.answerBatch(w, r, requests)
	}
}

func parseRequests(body []byte) (requests []rpctypes.RPCRequest, err error) {
	if bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		err = json.Unmarshal(body, &requests)
		return requests, err
	}
	requests = make([]rpctypes.RPCRequest, 1)
	return requests, requests[0].UnmarshalJSON(body)
}

func parseError(err error) rpctypes.RPCResponse {
	return rpctypes.RPCParseError(fmt.Errorf("error unmarshaling request: %w", err))
}

// answerBatch writes each answer as it has it, so that a batch holds no more memory than one call.
func (s *server) answerBatch(w http.ResponseWriter, r *http.Request, requests []rpctypes.RPCRequest) {
	w.Header().Set("Content-Type", "application/json")
	encoder, separator := json.NewEncoder(w), "["
	for i := range requests {
		if _, err := io.WriteString(w, separator); err != nil {
			return
		}
		separator = ","
		response := rpctypes.RPCInternalError(requests[i].ID, errStopping)
		if r.Context().Err() == nil {
			response = s.answer(&rpctypes.Context{JSONReq: &requests[i], HTTPReq: r})
		}
		if encoder.Encode(response) != nil {
			return
		}
	}
	_, _ = io.WriteString(w, "]")
}
