// Package invalid marks the errors of packets that are wrong whatever state a node is in, so that the
// network can hold them against their sender. Any other error, such as for another epoch, is nobody's fault.
package invalid

import (
	"errors"
	"fmt"
)

type marked struct{ error }

func (m marked) Unwrap() error { return m.error }

// Errorf is [fmt.Errorf] for such an error.
func Errorf(format string, args ...any) error { return marked{fmt.Errorf(format, args...)} }

// Is reports whether err is one, or wraps one.
func Is(err error) bool { return errors.As(err, new(marked)) }
