package rpc

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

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
		runtime.WithMarshalerOption(runtime.MIMEWildcard, &jsonCodec{}),
		runtime.WithDisablePathLengthFallback(),
		runtime.WithErrorHandler(gatewayError),
		runtime.WithRoutingErrorHandler(routingError),
		runtime.WithMiddlewares(checkParameters),
		runtime.WithWriteContentLength(),
	)
	// The gateway's direct calls cannot stream, so those two routes are replaced.
	if err := errors.Join(
		lifefinv1.RegisterNodeServiceHandlerServer(context.Background(), gateway, s),
		gateway.HandlePath(http.MethodGet, "/v1/blocks:stream", serveLines(s, s.StreamBlocks)),
		gateway.HandlePath(http.MethodGet, "/v1/fallback:stream", serveLines(s, s.StreamFallback)),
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
		ErrorLog:          slog.NewLogLogger(s.Logger.Handler(), slog.LevelWarn),
	}
}

func (s *service) guardREST(next http.Handler) http.Handler {
	return http.HandlerFunc(func(raw http.ResponseWriter, r *http.Request) {
		w := guard.DeadlineWriter{ResponseWriter: raw, Timeout: s.limits.writeTimeout}
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if err := s.counted(r.URL.Path, func() error {
			if r.ContentLength != 0 {
				body, err := s.readBody(r)
				if err != nil {
					return err
				}
				defer body.Free()
				r.Body = bufferedBody{http.NoBody, body.Data}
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
type bufferedBody struct {
	io.ReadCloser
	data []byte
}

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

// parametersOf lists the URL parameters that a route takes.
func parametersOf(path string) []string {
	switch {
	case path == "/v1/query":
		return []string{"key", "data", "hex", "path", "height", "prove", "linearizable", "min_height"}
	case path == "/v1/validators":
		return []string{"height"}
	case path == "/v1/dag":
		return []string{"rounds", "parents", "text"}
	case path == "/v1/blocks":
		return []string{"limit", "max_height"}
	case path == "/v1/blocks:stream":
		return []string{"from_height", "omit_txs", "omit_results"}
	case strings.HasPrefix(path, "/v1/blocks/"):
		return []string{"omit_txs", "omit_results"}
	}
	return nil
}

// checkParameters refuses what the gateway would ignore, since a misspelt parameter would otherwise
// get a plausible answer to another question.
func checkParameters(next runtime.HandlerFunc) runtime.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request, inPath map[string]string) {
		values, err := parseParameters(r, inPath)
		if err != nil {
			writeError(w, err)
			return
		}
		r.Form = values // the gateway reads these, and parses nothing once they are set
		next(w, r, inPath)
	}
}

func parseParameters(r *http.Request, inPath map[string]string) (url.Values, *apiError) {
	if height, ok := inPath["height"]; ok {
		if _, err := strconv.ParseInt(height, 10, 64); err != nil {
			return nil, malformed.errorf(`the height must be a number or "latest", not %q`, height)
		}
	}
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, malformed.errorf("bad URL parameters: %v", err)
	}
	known := parametersOf(r.URL.Path)
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case r.Method == http.MethodPost:
			return nil, malformed.errorf("unknown parameter %q: this route takes its fields in the JSON body", name)
		case len(known) == 0:
			return nil, malformed.errorf("unknown parameter %q: this route takes none", name)
		case !slices.Contains(known, name):
			return nil, malformed.errorf("unknown parameter %q: this route takes %s", name, strings.Join(known, ", "))
		case len(values[name]) > 1:
			return nil, malformed.errorf("the parameter %q is given more than once", name)
		}
	}
	if data := values["data"]; data != nil {
		// Base64 pasted into a URL has its plus signs read as spaces.
		data[0] = strings.ReplaceAll(data[0], " ", "+")
		if _, err := runtime.Bytes(data[0]); err != nil {
			return nil, malformed.errorf("data must be base64 (%v): use key= for plain text, or hex= for hex", err)
		}
	}
	return values, nil
}
