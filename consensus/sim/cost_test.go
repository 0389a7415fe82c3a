package sim

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// recorder keeps what a validator sends for the DAG.
type recorder struct {
	honest
	frames *[]wire.Frame
}

func (r recorder) outbound(m wire.Message, to []*process) {
	switch m.(type) {
	case *wire.Vertex, *wire.Vote:
		*r.frames = append(*r.frames, r.signer.Domain.Encode(m, 0))
	}
	r.send(m, to)
}

func cpuTime(b *testing.B, do func()) time.Duration {
	var before, after syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &before))
	do()
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &after))
	return time.Duration(after.Utime.Nano() - before.Utime.Nano())
}

// BenchmarkRoundCost reports what a round with next to no payload costs one validator. The simulator
// verifies a message once for all, so that part is timed apart and charged to each in full. The rest
// includes the simulator's own work, and the start.
func BenchmarkRoundCost(b *testing.B) {
	for _, protocol := range []consensus.Protocol{consensus.Mysticeti, consensus.Sailfish} {
		for _, n := range []int{4, 10, 20, 50, 100, 150} {
			b.Run(fmt.Sprintf("%s/n=%d", protocol, n), func(b *testing.B) {
				duration := 2 * time.Second
				if protocol == consensus.Sailfish && n > 20 {
					duration = 500 * time.Millisecond
				}
				w := build(b, Options{Scenario: "healthy", Protocol: protocol, Validators: n}, func(s *setup) {
					s.rate, s.loadEnds, s.endless, s.ed25519 = 400, duration, true, true
					s.jitter, s.think = 5*time.Millisecond, 2*time.Millisecond
				})
				var frames []wire.Frame
				for _, p := range w.processes {
					p.tamper = recorder{honest{p}, &frames}
				}
				total := cpuTime(b, func() { finish(b, w) })
				bytes, vertices := 0, 0
				checks := cpuTime(b, func() {
					for _, f := range frames {
						m, err := w.keys.verifier.Domain.Decode(f)
						require.NoError(b, err)
						_, err = w.keys.verifier.Verify(m)
						require.NoError(b, err)
						bytes, vertices = bytes+len(f.Head), vertices+min(len(f.Body), 1)
					}
				})
				rounds, others := float64(vertices)/float64(n), float64(n-1)/float64(n)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(checks.Seconds()*others*1000/rounds, "check-ms/round")
				b.ReportMetric((total-checks).Seconds()/float64(n)*1000/rounds, "core-ms/round")
				b.ReportMetric(float64(bytes)*others/1000/rounds, "kB-in/round")
			})
		}
	}
}
