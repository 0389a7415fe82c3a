package rpc

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
	"github.com/lifefin/lifefin/rpc/internal/guard"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// kind is a class of failure, as each transport reports it.
type kind struct {
	reason string
	code   codes.Code
	http   int
}

// statusClientClosed is the customary status for a request whose client has left.
const statusClientClosed = 499

var (
	malformed        = kind{"malformed", codes.InvalidArgument, http.StatusBadRequest}
	rejected         = kind{"rejected", codes.FailedPrecondition, http.StatusBadRequest}
	tooLarge         = kind{"too_large", codes.InvalidArgument, http.StatusRequestEntityTooLarge}
	duplicate        = kind{"duplicate", codes.AlreadyExists, http.StatusConflict}
	poolFull         = kind{"pool_full", codes.ResourceExhausted, http.StatusTooManyRequests}
	busy             = kind{"busy", codes.ResourceExhausted, http.StatusTooManyRequests}
	notFound         = kind{"not_found", codes.NotFound, http.StatusNotFound}
	methodNotAllowed = kind{"method_not_allowed", codes.Unimplemented, http.StatusMethodNotAllowed}
	notReady         = kind{"not_ready", codes.Unavailable, http.StatusServiceUnavailable}
	notStarted       = kind{"not_started", codes.Unavailable, http.StatusServiceUnavailable}
	appUnavailable   = kind{"app_unavailable", codes.Unavailable, http.StatusServiceUnavailable}
	stopping         = kind{"stopping", codes.Unavailable, http.StatusServiceUnavailable}
	timedOut         = kind{"timeout", codes.DeadlineExceeded, http.StatusGatewayTimeout}
	canceled         = kind{"canceled", codes.Canceled, statusClientClosed}
	stalled          = kind{"stalled", codes.Aborted, http.StatusRequestTimeout}
	internal         = kind{"internal", codes.Internal, http.StatusInternalServerError}
)

var errStopping = stopping.errorf("the node is shutting down")

// apiError is a failure as clients see it.
type apiError struct {
	kind
	message   string
	hash      string
	rejection *lifefinv1.Rejection
}

func (k kind) errorf(format string, args ...any) *apiError {
	return &apiError{kind: k, message: fmt.Sprintf(format, args...)}
}

func (e *apiError) Error() string { return e.message }

// about returns a copy that names a transaction.
func (e *apiError) about(hash string) *apiError {
	named := *e
	named.hash = hash
	return &named
}

func (e *apiError) proto() *lifefinv1.Error {
	return &lifefinv1.Error{
		Code:      int32(e.code),
		Reason:    e.reason,
		Message:   text(shorten(e.message, maxMessageBytes)),
		Hash:      e.hash,
		Rejection: e.rejection,
	}
}

// GRPCStatus is how package grpc reads the error.
func (e *apiError) GRPCStatus() *status.Status {
	detail := e.proto()
	plain := status.New(e.code, detail.Message)
	if detailed, err := plain.WithDetails(detail); err == nil {
		return detailed
	}
	return plain
}

// classify turns any error into one for clients.
func classify(err error) *apiError {
	if known, ok := errors.AsType[*apiError](err); ok {
		return known
	}
	e := &apiError{kind: kindOf(err), message: err.Error()}
	if r, ok := errors.AsType[*abci.RejectedError](err); ok {
		// The detail travels in a gRPC trailer, and clients limit those.
		e.rejection = &lifefinv1.Rejection{
			Code:      r.Code,
			Codespace: text(shorten(r.Codespace, maxMessageBytes/4)),
			Log:       text(shorten(r.Log, 2*maxMessageBytes)),
		}
	}
	switch e.kind {
	case duplicate:
		e.message += ": the same transaction is pending or was committed lately"
	case timedOut:
		e.message = "the node or its app did not answer in time"
	}
	return e
}

func kindOf(err error) kind {
	switch {
	// An app's error may wrap any other, so it comes first.
	case is[*abci.AppError](err):
		return appUnavailable
	case is[*mempool.FullError](err):
		return poolFull
	case errors.Is(err, mempool.ErrDuplicate):
		return duplicate
	case errors.Is(err, mempool.ErrEmpty):
		return malformed
	case is[*mempool.TooLargeError](err):
		return tooLarge
	case is[*abci.RejectedError](err), is[*mempool.GasError](err):
		return rejected
	case errors.Is(err, abci.ErrNotFound):
		return notFound
	case errors.Is(err, abci.ErrBusy), errors.Is(err, guard.ErrBusy):
		return busy
	case errors.Is(err, abci.ErrNotStarted):
		return notStarted
	case errors.Is(err, abci.ErrNotValidator):
		return notReady
	case errors.Is(err, abci.ErrStopped):
		return stopping
	case errors.Is(err, context.DeadlineExceeded):
		return timedOut
	case errors.Is(err, context.Canceled):
		return canceled
	}
	return internal
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// text makes a string fit for protobuf, which refuses invalid UTF-8.
func text(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }

func shorten(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return s[:limit] + "..."
}
