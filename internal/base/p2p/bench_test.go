package p2p

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
)

// BenchmarkRound has each of four hosts publish one packet, and waits for all twelve deliveries.
func BenchmarkRound(b *testing.B) {
	for _, size := range []int{300, 100 << 10, 2 << 20} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			const nodes = 4
			var hosts []testHost
			arrived := make(chan struct{}, nodes*nodes)
			for _, cfg := range mesh(b, nodes) {
				cfg.Channels[0].MaxPacketBytes, cfg.Channels[0].Routed = 4<<20, true
				h := start(b, cfg)
				h.Channel("a").Handle(func(consensus.Peer, consensus.Packet) error { arrived <- struct{}{}; return nil })
				hosts = append(hosts, h)
			}
			for _, h := range hosts {
				h.awaitGossip(b, nodes-1)
			}
			body := make([]byte, size)
			sum, serial, before := sha256.Sum256(body), uint64(0), cpuTime(b)
			b.ReportAllocs()
			for b.Loop() {
				for _, h := range hosts {
					serial++
					h.Channel("a").Publish(consensus.Packet{Head: binary.BigEndian.AppendUint64(nil, serial), Body: body, BodySum: sum})
				}
				for range nodes * (nodes - 1) {
					<-arrived
				}
			}
			b.ReportMetric(float64((cpuTime(b)-before).Microseconds())/float64(b.N), "cpu-µs/op")
		})
	}
}

// BenchmarkDistantVertex times a packet of 2 MiB over a link of 50 ms.
func BenchmarkDistantVertex(b *testing.B) {
	w := wire{delay: 50 * time.Millisecond}
	from := start(b, testConfig(1))
	arrived := make(chan struct{})
	to := start(b, testConfig(2, w.to(b, from.Address())))
	to.Channel("a").Handle(func(consensus.Peer, consensus.Packet) error { arrived <- struct{}{}; return nil })
	from.awaitGossip(b, 1)
	to.awaitGossip(b, 1)
	for i := 0; b.Loop(); i++ {
		from.Channel("a").Publish(numbered(i, testPacketLimit-4))
		<-arrived
	}
}

func cpuTime(tb testing.TB) time.Duration {
	var usage syscall.Rusage
	require.NoError(tb, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
