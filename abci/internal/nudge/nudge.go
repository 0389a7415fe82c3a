// Package nudge wakes a goroutine without waiting for it.
package nudge

// Send wakes whoever reads wake, which has room for one. Nudges that come before the next read count as one.
func Send(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
