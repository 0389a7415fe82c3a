// Package session keeps the node connected to its app. It dials, brings the app to the node's height, and knows
// whether a block may be finalized again.
package session

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/abci/internal/app"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/listener"
	"github.com/lifefin/lifefin/internal/base/stall"
	"github.com/lifefin/lifefin/internal/base/tally"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool"
)

const (
	// The pause between attempts to reach the app doubles from the first bound to the second.
	minRedial, maxRedial = 20 * time.Millisecond, time.Second
	// complaintGap is the least time between two lines about an app that stays away.
	complaintGap = 10 * time.Second
	// shutdownGrace lets the block in progress finish, so that a clean stop leaves none in flight.
	shutdownGrace = 3 * time.Second
	// grpcMessageBytes is the most that CometBFT's gRPC server takes.
	grpcMessageBytes = 4 << 20
)

// AppError means that the app is unreachable, or answered a call with an error.
type AppError struct {
	// Address is the app's, or "in-process".
	Address string
	Err     error
}

func (e *AppError) Error() string {
	return fmt.Sprintf("the ABCI app at %s is unavailable: %v", e.Address, e.Err)
}

func (e *AppError) Unwrap() error { return e.Err }

// Config is what a session needs.
type Config struct {
	// The app is Local, or else at Address, which Endpoint has parsed.
	Local              abcitypes.Application
	Address, Transport string
	Endpoint           app.Endpoint
	// Restarted reports that the operator says so of the app, since this node last ran.
	Restarted bool
	Genesis   *types.GenesisDoc
	History   *history.History
	// Changed is called when the app has come or gone.
	Changed func()
	Logger  *slog.Logger
}

// Status is how the session stands.
type Status struct {
	// Client is nil until a handshake has succeeded. Err is then nil only while one is under way.
	Client *app.Client
	Err    error
	// Progress is that of a replay or a state sync.
	Progress stall.Sync
}

// Session belongs to the goroutine that executes blocks, but for what is in queries.go.
type Session struct {
	config Config
	status watch.Value[Status]
	// retain is the retain_height of the app's last Commit.
	retain  atomic.Int64
	queries queries
	times   times

	// client is the latest connection, even before its handshake.
	client *app.Client
	// clean reports that the app is known to hold no finalized block that it has not committed.
	clean bool
	marks marks
	// redial is the pause before the next attempt to reach the app. Only a committed block resets it.
	redial time.Duration
	// lastCommit is that of the last finalized block.
	lastCommit abcitypes.CommitInfo
	// blockBytes is the last max_bytes that was checked against the transport.
	blockBytes int64
}

// New returns a session that has not connected yet.
func New(config Config) *Session {
	return &Session{config: config, queries: newQueries(), times: times{counts: tally.New()}}
}

// Connect tries, until ctx ends, to reach the app and bring it up to the node's height.
func (s *Session) Connect(ctx context.Context, chain Chain) error {
	if err := s.readMarks(); err != nil {
		return err
	}
	// An unchanged problem is logged once: the stall that it causes has reminders.
	var logged string
	var loggedAt time.Time
	var gap time.Duration
	for {
		if err := s.backOff(ctx); err != nil {
			return err
		}
		start := time.Now()
		err := s.attempt(ctx, chain)
		if s.redial = min(max(2*s.redial, minRedial), maxRedial); time.Since(start) > maxRedial {
			s.redial = minRedial
		}
		if err == nil {
			return s.noteBoot()
		}
		if !Lost(err) || ctx.Err() != nil {
			return err
		}
		s.clean = s.clean || errors.Is(err, app.ErrDown)
		if s.config.Local != nil || err.Error() != logged && time.Since(loggedAt) > gap {
			if logged != "" {
				gap = complaintGap
			}
			logged, loggedAt = err.Error(), time.Now()
			if err := s.Lose(err); err != nil {
				return err
			}
		} else {
			s.publish(Status{Err: s.appError(err)})
		}
	}
}

// backOff pauses before an attempt. It looks at once whether the app is down, since that may be the only sign
// of a restart, and a quick one would be over by the end of the pause.
func (s *Session) backOff(ctx context.Context) error {
	if s.redial == 0 {
		return nil
	}
	s.clean = s.clean || s.config.Endpoint.Down(ctx)
	return watch.Sleep(ctx, s.redial)
}

func (s *Session) attempt(ctx context.Context, chain Chain) error {
	if s.config.Local != nil {
		s.client = app.Local(s.config.Local)
	} else {
		client, err := s.config.Endpoint.Dial(ctx)
		if err != nil {
			return err
		}
		s.client, s.marks.listener = client, listener.At(s.config.Address)
		s.clean = s.clean || s.marks.listener.Replaces(s.marks.finalizedAt)
	}
	s.client.TimeWith(s.times.observe)
	go closeAfterGrace(ctx.Done(), s.client)
	s.publish(Status{})
	if err := s.handshake(ctx, chain); err != nil {
		s.client.Close()
		return err
	}
	s.publish(Status{Client: s.client})
	_, height := s.config.History.Heights()
	s.config.Logger.Info("connected to the app", "height", height)
	return nil
}

func closeAfterGrace(shutdown <-chan struct{}, client *app.Client) {
	select {
	case <-client.Done():
		return
	case <-shutdown:
	}
	select {
	case <-client.Done():
	case <-time.After(shutdownGrace):
		client.Close()
	}
}

// Lost reports that an error is from the connection or the app, so that connecting again may help.
func Lost(err error) bool { return errors.As(err, new(*app.Error)) }

// Lose ends the connection. It returns an error if there is no use in waiting for the app.
func (s *Session) Lose(cause error) error {
	s.disconnect()
	err := s.appError(cause)
	s.publish(Status{Err: err})
	if s.config.Local != nil {
		return err
	}
	s.config.Logger.Error("waiting for the app", "err", err)
	return nil
}

// Close ends the session for good.
func (s *Session) Close() {
	s.status.Close(mempool.ErrStopped)
	s.disconnect()
}

func (s *Session) disconnect() {
	if s.client != nil {
		s.client.Close()
	}
}

func (s *Session) publish(status Status) {
	s.status.Store(status)
	s.config.Changed()
}

// Client returns the latest connection, for the calls between blocks.
func (s *Session) Client() *app.Client { return s.client }

// LastCommit returns that of the last finalized block.
func (s *Session) LastCommit() abcitypes.CommitInfo { return s.lastCommit }

// Outlasts reports that the app can survive a power cut that this node suffers.
func (s *Session) Outlasts() bool { return s.config.Local == nil && !s.config.Endpoint.OnThisMachine() }

// WarnOfBlockSize names, once for each limit, blocks that the app's server may refuse.
func (s *Session) WarnOfBlockSize(maxBytes int64) {
	if s.config.Transport == "grpc" && (maxBytes < 0 || maxBytes > grpcMessageBytes) && maxBytes != s.blockBytes {
		s.config.Logger.Warn(`block.max_bytes exceeds the 4 MiB that CometBFT's gRPC server takes, so a large block can stop this node: `+
			`lower it, or use abci = "socket"`, "max_bytes", maxBytes)
	}
	s.blockBytes = maxBytes
}
