// Package stall names why a node is not ready, and turns that into a few log lines: one when blocks stop,
// rare reminders, one when they resume, and the progress of a sync.
package stall

import (
	"errors"
	"fmt"
	"strings"
)

// Cause is a reason's kind, for logs and metrics.
type Cause string

// The causes. docs/monitoring.md explains them.
const (
	AppDown       Cause = "app_down"
	AppStuck      Cause = "app_stuck"
	Genesis       Cause = "genesis_time"
	Syncing       Cause = "syncing"
	NoPeers       Cause = "no_peers"
	NoQuorum      Cause = "no_quorum"
	NoCommit      Cause = "no_commit"
	NoCertificate Cause = "no_certificate"
	Stopped       Cause = "stopped"
)

// Causes lists them all.
var Causes = [...]Cause{AppDown, AppStuck, Genesis, Syncing, NoPeers, NoQuorum, NoCommit, NoCertificate, Stopped}

type reason struct {
	error
	cause Cause
}

func (r reason) Unwrap() error { return r.error }

// Mark gives an error this cause, and leaves its text.
func (c Cause) Mark(err error) error { return reason{err, c} }

// CauseOf returns an error's mark, or "".
func CauseOf(err error) Cause {
	r, _ := errors.AsType[reason](err)
	return r.cause
}

// maxNamed bounds the validators that a line lists.
const maxNamed = 8

// Names lists some validators for an operator.
func Names[T fmt.Stringer](validators []T) string {
	var list []string
	for _, v := range validators[:min(len(validators), maxNamed)] {
		list = append(list, v.String())
	}
	if more := len(validators) - maxNamed; more > 0 {
		list = append(list, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(list, ", ")
}
