package rpc

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"github.com/grpc-ecosystem/grpc-gateway/v2/utilities"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/lifefin/lifefin/rpc/internal/guard"
)

const jsonType = "application/json"

var jsonOptions = protojson.MarshalOptions{UseProtoNames: true, EmitUnpopulated: true}

// jsonCodec is the gateway's JSON. Unlike the stock one it refuses unknown fields and text after the
// message, parses a body once, and ends its output with a newline.
type jsonCodec struct{ runtime.JSONPb }

func (*jsonCodec) Marshal(v any) ([]byte, error) {
	out, err := jsonOptions.Marshal(v.(proto.Message)) // every route answers with a whole message
	return append(out, '\n'), err
}

func (e *apiError) json() []byte {
	body, _ := new(jsonCodec).Marshal(e.proto()) // only invalid UTF-8 fails, and proto leaves none
	return body
}

// NewDecoder gets the body that [service.readBody] has read, or else an empty one.
func (*jsonCodec) NewDecoder(r io.Reader) runtime.Decoder {
	body, _ := r.(bufferedBody)
	return runtime.DecoderFunc(func(v any) error { return decodeJSON(body.data, v.(proto.Message)) })
}

func decodeJSON(data []byte, message proto.Message) error {
	data = bytes.TrimPrefix(data, []byte("\uFEFF")) // as some editors save a file
	if len(bytes.TrimSpace(data)) == 0 {
		return errors.New("the request body is empty: send a JSON object")
	}
	if _, err := guard.CheckJSON(data); err != nil {
		return err
	}
	err := protojson.Unmarshal(data, message)
	if err == nil {
		return nil
	}
	cause := strings.TrimSpace(strings.TrimPrefix(err.Error(), "proto:"))
	if strings.Contains(cause, "for bytes") {
		return fmt.Errorf("a transaction must be a base64 string: %s", cause)
	}
	return fmt.Errorf("bad JSON in the request body: %s", cause)
}

// serveLines sends a stream as lines of {"result": ...}, and its end as a line of {"error": ...}.
func serveLines[Request, M any](s *service, method func(*Request, grpc.ServerStreamingServer[M]) error) runtime.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request, _ map[string]string) {
		request := new(Request)
		if err := runtime.PopulateQueryParameters(any(request).(proto.Message), r.Form, utilities.NewDoubleArray(nil)); err != nil {
			writeError(w, malformed.errorf("%v", err))
			return
		}
		if err := s.streams.take(); err != nil {
			writeError(w, classify(err))
			return
		}
		defer s.streams.release()
		ctx, cancel := s.untilShutdown(r.Context())
		defer cancel()

		out := &lineStream{ctx: ctx, w: w}
		stream := &grpc.GenericServerStream[Request, M]{ServerStream: out}
		switch err := s.recovering(r.URL.Path, func() error { return method(request, stream) }); {
		case err == nil:
		case out.open:
			_ = out.writeLine("error", classify(err).proto()) // a failure means that the client has left
		default:
			writeError(w, classify(err))
		}
	}
}

// lineStream is the sending half of a gRPC stream, over HTTP.
type lineStream struct {
	grpc.ServerStream
	ctx  context.Context
	w    http.ResponseWriter
	open bool
}

func (l *lineStream) Context() context.Context { return l.ctx }

// SendHeader tells the client that the stream is open, since its first message may be far off.
func (l *lineStream) SendHeader(metadata.MD) error {
	l.open = true
	l.w.Header().Set("Content-Type", "application/x-ndjson")
	l.w.Header().Set("Cache-Control", "no-store")
	return http.NewResponseController(l.w).Flush()
}

func (l *lineStream) SendMsg(message any) error {
	return l.writeLine("result", message.(proto.Message))
}

func (l *lineStream) writeLine(field string, message proto.Message) error {
	body, err := jsonOptions.Marshal(message)
	if err != nil {
		return err
	}
	line := net.Buffers{[]byte(`{"` + field + `":`), body, []byte("}\n")}
	if _, err := line.WriteTo(l.w); err != nil {
		return err
	}
	return http.NewResponseController(l.w).Flush()
}
