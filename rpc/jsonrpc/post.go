package jsonrpc

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"sync"

	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/rpc/internal/guard"
)

// answerBuffers gather a batch's answers into few writes.
var answerBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 64<<10) }}

// serveRequest answers anything but a WebSocket. A failed write means that the client has left.
func (s *server) serveRequest(w http.ResponseWriter, r *http.Request) {
	body, err := s.readBody(r.Body, r.ContentLength)
	if err != nil {
		status := http.StatusBadRequest
		if errors.Is(err, guard.ErrBusy) {
			status = http.StatusServiceUnavailable
		}
		_ = rpcserver.WriteRPCResponseHTTPError(w, status, rpctypes.RPCInvalidRequestError(nil, fmt.Errorf("error reading request body: %w", err)))
		return
	}
	defer body.Free()
	if r.URL.Path == "/" && len(body.Data) > 0 {
		s.servePost(w, r, body.Data)
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(body.Data))
	if err := checkForm(r); err != nil {
		_ = rpcserver.WriteRPCResponseHTTPError(w, http.StatusInternalServerError, rpctypes.RPCInvalidParamsError(rpctypes.JSONRPCIntID(-1), err))
		return
	}
	s.byURL.ServeHTTP(w, r)
}

// checkForm refuses the parameters of a URL or a form that CometBFT's decoder must not get.
func checkForm(r *http.Request) error {
	_ = r.FormValue("") // it parses them as that decoder does, without the malformed ones
	for name, values := range r.Form {
		for _, value := range values {
			if value == `"` { // as a number, it would panic
				return fmt.Errorf("the parameter %.40q has no closing quote", name)
			}
			// Only this one is a JSON document.
			if _, err := guard.CheckJSON([]byte(value)); err != nil && name == "evidence" {
				return err
			}
		}
	}
	return nil
}

func (s *server) readBody(r io.Reader, length int64) (*guard.Body, error) {
	body, err := s.inFlight.Read(r, length, s.Settings.MaxBodyBytes)
	switch {
	case errors.Is(err, guard.ErrTooLarge):
		err = fmt.Errorf("http: %w (rpc.max_body_bytes is %d)", err, s.Settings.MaxBodyBytes)
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = fmt.Errorf("it did not arrive within %v", s.limits.read)
	}
	return body, err
}

// servePost answers a request or a batch.
func (s *server) servePost(w http.ResponseWriter, r *http.Request, body []byte) {
	most := s.Settings.MaxRequestBatchSize
	if calls, ok := scanBroadcasts(body, most); ok {
		out := newAnswers(w, len(calls))
		defer out.close()
		s.answerBroadcasts(out, r, calls)
		return
	}
	requests, err := parseRequests(body, most)
	if errors.Is(err, errLongBatch) {
		_ = rpcserver.WriteRPCResponseHTTP(w,
			rpctypes.RPCInvalidRequestError(nil, fmt.Errorf("batch request exceeds maximum (%d) allowed number of requests", most)))
		return
	} else if err != nil {
		_ = rpcserver.WriteRPCResponseHTTPError(w, http.StatusInternalServerError, parseError(err))
		return
	}
	// As in CometBFT, a request without an id is not carried out.
	requests = slices.DeleteFunc(requests, func(request rpctypes.RPCRequest) bool { return request.ID == nil })
	if len(requests) == 0 {
		return
	}
	out := newAnswers(w, len(requests))
	defer out.close()
	for len(requests) > 0 && out.err == nil {
		if calls := s.leadingBroadcasts(requests); len(calls) > 0 {
			s.answerBroadcasts(out, r, calls)
			requests = requests[len(calls):]
			continue
		}
		response := rpctypes.RPCInternalError(requests[0].ID, errStopping)
		if r.Context().Err() == nil {
			response = s.answer(&rpctypes.Context{JSONReq: &requests[0], HTTPReq: r})
		}
		out.add(json.Marshal(response))
		requests = requests[1:]
	}
}

var errLongBatch = errors.New("the batch is too long")

func parseRequests(body []byte, most int) ([]rpctypes.RPCRequest, error) {
	items, err := guard.CheckJSON(body)
	if err != nil {
		return nil, err
	}
	requests := make([]rpctypes.RPCRequest, 1)
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		return requests, requests[0].UnmarshalJSON(body)
	}
	if items > most {
		return nil, errLongBatch
	}
	err = json.Unmarshal(body, &requests)
	return requests, err
}

func parseError(err error) rpctypes.RPCResponse {
	return rpctypes.RPCParseError(fmt.Errorf("error unmarshaling request: %w", err))
}

// leadingBroadcasts decodes the requests up to the first that is not a well-formed broadcast.
func (s *server) leadingBroadcasts(requests []rpctypes.RPCRequest) (calls []broadcast) {
	for _, request := range requests {
		commit, ok := broadcastMethods[request.Method]
		if !ok {
			break
		}
		args, err := s.routes[request.Method].arguments(&rpctypes.Context{JSONReq: &request})
		if err != nil {
			break
		}
		calls = append(calls, broadcast{rpctypes.RPCRequest{ID: request.ID}, args[1].Interface().(types.Tx), commit})
	}
	return calls
}

func (s *server) answerBroadcasts(out *answers, r *http.Request, calls []broadcast) {
	receipts := s.broadcast(r.Context(), calls)
	for i := range calls {
		out.add(appendAnswer(out.buffer.AvailableBuffer(), &calls[i], &receipts[i]), nil)
	}
}

// answers writes responses as they come, so that a batch holds no more memory than one call. As in
// CometBFT, a lone one is in no array.
type answers struct {
	// buffer keeps the first failure to write, and reports it again.
	buffer *bufio.Writer
	batch  bool
	left   int
	err    error
}

func newAnswers(w http.ResponseWriter, n int) *answers {
	w.Header().Set("Content-Type", "application/json")
	a := &answers{buffer: answerBuffers.Get().(*bufio.Writer), batch: n > 1, left: n}
	if a.buffer.Reset(w); a.batch {
		_ = a.buffer.WriteByte('[')
	}
	return a
}

// add takes the outcome of encoding a response.
func (a *answers) add(text []byte, err error) {
	if a.err = err; err == nil {
		_, a.err = a.buffer.Write(text)
	}
	switch a.left--; {
	case !a.batch:
	case a.left > 0:
		_, _ = a.buffer.WriteString("\n,")
	default:
		_, _ = a.buffer.WriteString("\n]")
	}
	if a.left == 0 && a.err == nil {
		a.err = a.buffer.Flush()
	}
}

func (a *answers) close() {
	a.buffer.Reset(nil)
	answerBuffers.Put(a.buffer)
}
