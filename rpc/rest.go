package rpc

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/rpc/internal/dashboard"
	"github.com/lifefin/lifefin/rpc/internal/guard"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

//go:embed openapi.swagger.json
var openAPI []byte

const (
	openAPIPath = "/v1/openapi.json"
	batchPath   = "/v1/txs:batch"
)

func (s *service) newRESTServer() *http.Server {
	gateway := runtime.NewServeMux(
		// Whatever its content type, a body is JSON: curl -d calls it a form.
		runtime.WithMarshalerOption(runtime.MIMEWildcard, jsonCodec{}),
		runtime.WithDisablePathLengthFallback(),
		runtime.WithErrorHandler(gatewayError),
		runtime.WithRoutingErrorHandler(routingError),
		runtime.WithMiddlewares(checkParameters),
		runtime.WithWriteContentLength(),
	)
	// The gateway's direct calls cannot stream, so those two routes are replaced.
	if err := errors.Join(
		lifefinv1.RegisterNodeServiceHandlerServer(context.Background(), gateway, s),
		gateway.HandlePath(http.MethodGet, "/v1/blocks:stream", s.serveBlockStream),
		gateway.HandlePath(http.MethodGet, "/v1/fallback:stream", s.serveFallbackStream),
		gateway.HandlePath(http.MethodGet, openAPIPath, serveOpenAPI),
	); err != nil {
		panic(err) // the patterns are constants
	}
	return &http.Server{
		Handler:           s.guardREST(dashboard.Before(gateway)),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: s.limits.headerTimeout,
		ReadTimeout:       s.limits.readTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
}

func (s *service) guardREST(next http.Handler) http.Handler {
	return http.HandlerFunc(func(raw http.ResponseWriter, r *http.Request) {
		w := deadlineWriter{raw, s.limits.writeTimeout}
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if err := s.counted(r.URL.Path, func() error {
			if r.ContentLength != 0 {
				body, err := s.readBody(r)
				if err != nil {
					return err
				}
				defer body.Free()
				r.Body = bufferedBody{bytes.NewBuffer(body.Data)}
			}
			next.ServeHTTP(w, r)
			return nil
		}); err != nil {
			writeError(w, classify(err))
		}
	})
}

// readBody runs before the gateway, which reports every failure to read as bad input.
func (s *service) readBody(r *http.Request) (*guard.Body, error) {
	body, err := s.inFlight.Read(r.Body, r.ContentLength, maxRequestBytes)
	switch {
	case errors.Is(err, guard.ErrTooLarge):
		return nil, tooLarge.errorf("the request body is too large: the limit is %d bytes", maxRequestBytes)
	case errors.Is(err, guard.ErrBusy):
		return nil, err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, stalled.errorf("cannot read the request body: it did not arrive within %v", s.limits.readTimeout)
	case err != nil:
		return nil, malformed.errorf("cannot read the request body: %v", err)
	}
	// Base64 has no commas, so this refuses a huge batch before decoding multiplies its size.
	if r.URL.Path == batchPath && bytes.Count(body.Data, []byte{','}) > 2*maxBatchTxs {
		body.Free()
		return nil, errBatchTooLarge
	}
	return body, nil
}

// bufferedBody lets the codec take the bytes without another copy.
type bufferedBody struct{ *bytes.Buffer }

func (bufferedBody) Close() error { return nil }

func restRefusal(e *apiError) []byte {
	return guard.HTTPRefusal(e.http, e.json())
}

// deadlineWriter limits each write. The server's own write timeout would also end streams and waits.
type deadlineWriter struct {
	http.ResponseWriter
	timeout time.Duration
}

func (w deadlineWriter) Write(p []byte) (int, error) {
	if err := http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(w.timeout)); err != nil {
		return 0, err
	}
	return w.ResponseWriter.Write(p)
}

func (w deadlineWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func serveOpenAPI(w http.ResponseWriter, _ *http.Request, _ map[string]string) {
	w.Header().Set("Content-Type", jsonType)
	_, _ = w.Write(openAPI) // a failure means that the client has left
}

func gatewayError(
	_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, _ *http.Request, err error,
) {
	// The gateway's own complaints about a body, path or parameter are plain gRPC statuses.
	if s := status.Convert(err); !is[*apiError](err) && s.Code() == codes.InvalidArgument {
		err = malformed.errorf("%s", s.Message())
	}
	writeError(w, classify(err))
}

func routingError(
	_ context.Context, _ *runtime.ServeMux, _ runtime.Marshaler, w http.ResponseWriter, r *http.Request, code int,
) {
	if code != http.StatusMethodNotAllowed {
		writeError(w, notFound.errorf("there is no route %q: %s lists them", r.URL.Path, openAPIPath))
		return
	}
	allowed := http.MethodGet
	if r.URL.Path == "/v1/txs" || r.URL.Path == batchPath {
		allowed = http.MethodPost
	}
	w.Header().Set("Allow", allowed)
	writeError(w, methodNotAllowed.errorf("%q takes %s, not %s", r.URL.Path, allowed, r.Method))
}

func writeError(w http.ResponseWriter, e *apiError) {
	w.Header().Set("Content-Type", jsonType)
	if e.http == http.StatusTooManyRequests {
		w.Header().Set("Retry-After", "1")
	}
	w.WriteHeader(e.http)
	_, _ = w.Write(e.json()) // a failure means that the client has left
}
