package sim

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// In both tests the others leave a validator's uncertified vertex far behind, and then need that
// validator for a quorum.

func TestAuthorRecoversItsOwnCertificate(t *testing.T) {
	w := build(t, Options{Scenario: "healthy", Protocol: consensus.Sailfish}, func(s *setup) {
		s.liars.Add(3)
		s.lose, s.quit, s.heals, s.loadEnds = eclipse(2*time.Second), 2*time.Second, 6*time.Second, 7*time.Second
	})
	require.Positive(t, finish(t, w).Payloads)
}

// staleTips takes no part but to follow each of the observer's tips with an old one.
type staleTips struct{ honest }

func (s staleTips) inbound(m wire.Message, deliver func()) {
	w := s.w
	if tips, ok := m.(*wire.Tips); ok && tips.Signer == w.observer.validator {
		old := w.monitor.said[statement{signer: tips.Signer, topic: "vertex", round: 1}]
		s.send(w.observer.signer.Tip(0, wire.Ref{Round: 1, Author: tips.Signer, Digest: wire.Digest([]byte(old))}), w.correct)
	}
	if !w.healed() {
		deliver()
	}
}

func TestReplayedTipsDoNotCancelAFetch(t *testing.T) {
	w := build(t, Options{Scenario: "healthy", Protocol: consensus.Sailfish}, func(s *setup) {
		s.liars.Add(3)
		s.lose, s.heals, s.loadEnds = eclipse(time.Hour), 2*time.Second, 3*time.Second
		s.lie = func(p *process) tamperer { return staleTips{honest{p}} }
	})
	require.Positive(t, finish(t, w).Payloads)
}

// One validator is a quorum alone, and closes a view at every heartbeat. The others can catch up
// only if they keep asking it, and not each other.
func TestLaggardsOutrunAStreamOfFallbacks(t *testing.T) {
	require.Positive(t, run(t, Options{Scenario: "random", Seed: 18142}).Fallbacks)
	eachProtocol(t, func(t *testing.T, protocol consensus.Protocol) {
		w := build(t, Options{Scenario: "drill", Protocol: protocol, Validators: 7}, func(s *setup) {
			s.powers[0], s.rate, s.heals, s.loadEnds = 14, 400, 3*time.Second, 4*time.Second
			s.tuning.MinRoundInterval = s.tuning.Heartbeat
			s.lose = func(*world, *process, *process, wire.Message) bool { return true }
		})
		require.Less(t, finish(t, w).Seconds, 30.0)
	})
}
