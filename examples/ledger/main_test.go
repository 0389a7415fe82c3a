package main

import (
	"context"
	"log"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

func TestLedgersAgreeAcrossARestart(t *testing.T) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		t.Run(string(protocol), func(t *testing.T) {
			t.Parallel()
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
			defer cancel()
			var out strings.Builder
			require.NoError(t, run(ctx, t.TempDir(), protocol, log.New(&out, "", 0)))
			for state, holders := range map[string]int{
				"[70 80 150 100], 2 paid, 1 refused": 4,
				"[70 80 125 125], 3 paid, 1 refused": 3,
				"[195 80 125 0], 4 paid, 1 refused":  4,
			} {
				require.Equal(t, holders, strings.Count(out.String(), state), "%s in\n%s", state, &out)
			}
		})
	}
}

// Whatever a liar proposes, it makes no money and spends nobody else's.
func FuzzPayload(f *testing.F) {
	f.Add(transfer{1, 30}.appendTo(transfer{0, 100}.appendTo(nil)))
	f.Add(transfer{validators, 1}.appendTo(nil))
	f.Add(append(transfer{1, 1<<32 - 1}.appendTo(nil), 7))
	f.Fuzz(func(t *testing.T, payload []byte) {
		l := newLedger()
		l.apply(consensus.Commit{Vertices: []consensus.Vertex{{Author: 0, Payload: payload}}})
		require.Equal(t, len(payload)/transferBytes, l.paid+l.refused)
		total := uint64(l.balances[0])
		for _, balance := range l.balances[1:] {
			require.GreaterOrEqual(t, balance, uint32(openingBalance))
			total += uint64(balance)
		}
		require.EqualValues(t, validators*openingBalance, total)
	})
}
