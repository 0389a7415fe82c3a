//go:build !linux

package listener

import "time"

func born(string) (time.Time, bool) { return time.Time{}, false }
