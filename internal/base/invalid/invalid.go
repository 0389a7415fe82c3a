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

type unchecked struct{ error }

// Unchecked returns an error for a packet that this node cannot check, though others may need it.
func Unchecked(text string) error { return unchecked{errors.New(text)} }

// IsUnchecked reports whether err is one, or wraps one.
func IsUnchecked(err error) bool { return errors.As(err, new(unchecked)) }

// Is reports whether err is from [Errorf], or wraps such an error.
func Is(err error) bool { return errors.As(err, new(marked)) }
