package rpc

import (
	"context"
	"net/http"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"github.com/grpc-ecosystem/grpc-gateway/v2/utilities"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// sink is the part of a gRPC stream that REST has too.
type sink[M proto.Message] interface {
	Context() context.Context
	// SendHeader tells the client that the stream is open, since its first message may be far off.
	SendHeader(metadata.MD) error
	Send(M) error
}

func (s *service) serveBlockStream(w http.ResponseWriter, r *http.Request, _ map[string]string) {
	var request lifefinv1.StreamBlocksRequest
	if err := runtime.PopulateQueryParameters(&request, r.Form, utilities.NewDoubleArray(nil)); err != nil {
		writeError(w, malformed.errorf("%v", err))
		return
	}
	serveLines(s, w, r, func(out sink[*lifefinv1.Block]) error { return s.sendBlocks(&request, out) })
}

func (s *service) serveFallbackStream(w http.ResponseWriter, r *http.Request, _ map[string]string) {
	serveLines(s, w, r, s.sendFallbacks)
}

// serveLines sends a stream as lines of {"result": ...}, and its end as a line of {"error": ...}.
func serveLines[M proto.Message](s *service, w http.ResponseWriter, r *http.Request, run func(sink[M]) error) {
	if err := s.streams.take(); err != nil {
		writeError(w, classify(err))
		return
	}
	defer s.streams.release()
	ctx, cancel := s.untilShutdown(r.Context())
	defer cancel()

	out := &lineSink[M]{ctx: ctx, w: w}
	switch err := s.recovering(r.URL.Path, func() error { return run(out) }); {
	case err == nil:
	case out.open:
		_ = out.writeLine("error", classify(err).proto()) // a failure means that the client has left
	default:
		writeError(w, classify(err))
	}
}

type lineSink[M proto.Message] struct {
	ctx  context.Context
	w    http.ResponseWriter
	open bool
}

func (l *lineSink[M]) Context() context.Context { return l.ctx }

func (l *lineSink[M]) SendHeader(metadata.MD) error {
	l.open = true
	l.w.Header().Set("Content-Type", "application/x-ndjson")
	l.w.Header().Set("Cache-Control", "no-store")
	return http.NewResponseController(l.w).Flush()
}

func (l *lineSink[M]) Send(message M) error { return l.writeLine("result", message) }

func (l *lineSink[M]) writeLine(field string, message proto.Message) error {
	body, err := jsonOptions.Marshal(message)
	if err != nil {
		return err
	}
	for _, part := range [][]byte{[]byte(`{"` + field + `":`), body, []byte("}\n")} {
		if _, err := l.w.Write(part); err != nil {
			return err
		}
	}
	return http.NewResponseController(l.w).Flush()
}
