package watch

import (
	"context"
	"io"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAWaitEndsWithItsValueItsContextOrTheClose(t *testing.T) {
	var v Value[int]
	atLeast := func(want int) func(int) bool { return func(n int) bool { return n >= want } }
	go func() {
		for n := range 1000 {
			v.Store(n + 1)
		}
		v.Close(io.EOF)
	}()
	require.NoError(t, v.Wait(t.Context(), atLeast(1000)))
	require.ErrorIs(t, v.Wait(t.Context(), atLeast(1001)), io.EOF)
	require.NoError(t, v.Wait(t.Context(), atLeast(1000)), "what has come counts even after the close")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, new(Value[int]).Wait(ctx, atLeast(1)), context.Canceled)
}
