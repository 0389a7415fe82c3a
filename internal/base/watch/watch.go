// Package watch lets goroutines wake each other and publish snapshots, so that they need share no lock.
package watch

import (
	"context"
	"sync"
	"time"
)

// Signal wakes the one goroutine that receives from it. Notices that come before it does count as one.
type Signal chan struct{}

// NewSignal returns a signal that has had no notice.
func NewSignal() Signal { return make(Signal, 1) }

// Notify never blocks.
func (s Signal) Notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Value is a snapshot that its owner replaces, and that anyone may read or wait on. What it points to must
// not change. The zero Value holds T's zero.
type Value[T any] struct {
	mu      sync.Mutex
	value   T
	err     error
	changed chan struct{}
}

// Load returns the latest snapshot.
func (v *Value[T]) Load() T {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.value
}

// Store replaces the snapshot.
func (v *Value[T]) Store(value T) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.value = value
	v.wake()
}

// Close ends all waits for a later snapshot with err.
func (v *Value[T]) Close(err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.err = err
	v.wake()
}

func (v *Value[T]) wake() {
	if v.changed != nil {
		close(v.changed)
		v.changed = nil
	}
}

// Err returns the error that the value was closed with, or nil.
func (v *Value[T]) Err() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.err
}

// Watch returns the latest snapshot, and a channel that the next [Value.Store] or [Value.Close] closes.
func (v *Value[T]) Watch() (T, <-chan struct{}) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.changed == nil {
		v.changed = make(chan struct{})
	}
	return v.value, v.changed
}

// Wait returns nil once done is true of a snapshot. No lock is held while done runs.
func (v *Value[T]) Wait(ctx context.Context, done func(T) bool) error {
	for {
		value, changed := v.Watch()
		if done(value) {
			return nil
		}
		if err := v.Err(); err != nil {
			if done(v.Load()) { // the last snapshot may have come just before the end
				return nil
			}
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Sleep waits that long, or until ctx ends. It returns ctx's error.
func Sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
