package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func (p *process) signal(signal syscall.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(signal))
}

// awaitReadiness waits until every probe gives a reason, or passes if that is empty.
func (n *node) awaitReadiness(reason string) {
	n.t.Helper()
	await(n.t, func() error {
		err := n.call("/v1/ready", nil, new(lifefinv1.Readiness))
		refused, _ := errors.AsType[*refusal](err)
		if reason == "" && err != nil || reason != "" && (refused == nil || !strings.Contains(refused.body.Message, reason)) {
			return fmt.Errorf("/v1/ready does not say %q: %w", reason, err)
		}
		require.True(n.t, refused == nil || refused.status == http.StatusServiceUnavailable, err)
		_, health := fetch(n.t, "http://"+n.rpc+"/health")
		if strings.Contains(string(health), `"error"`) != (reason != "") || !strings.Contains(string(health), reason) {
			return fmt.Errorf("/health does not say %q: %s", reason, health)
		}
		out := run(n.t, lifefin, "status", "--node", n.rest)
		if _, line, _ := strings.Cut(out, "\nready "); strings.HasPrefix(strings.TrimSpace(line), "yes") != (reason == "") || !strings.Contains(line, reason) {
			return fmt.Errorf("lifefin status does not say %q: %s", reason, out)
		}
		return nil
	})
}

func TestReadinessNamesTheReasonAndRecovers(t *testing.T) {
	c := newCluster(t, "--blocks.max_lag", "2", "--blocks.empty_block_interval", "200ms", "--dag.heartbeat", "100ms", "--dag.leader_timeout", "100ms")
	n, others := c.nodes[0], c.nodes[1:]
	appIsDown := "the ABCI app at tcp://" + n.appAddress + " is unavailable"
	n.start()
	n.awaitReadiness(appIsDown)
	n.startStockApp()
	n.awaitReadiness("waiting for the first block")
	for _, other := range others {
		other.startStockApp()
		other.start()
	}
	n.awaitReadiness("")

	n.app.kill()
	n.awaitReadiness(appIsDown)
	n.startStockApp()
	n.awaitReadiness("")

	n.app.signal(syscall.SIGSTOP)
	n.awaitReadiness("the node is behind")
	n.app.signal(syscall.SIGCONT)
	n.awaitReadiness("")

	for _, other := range others[:2] {
		other.sidecar.signal(syscall.SIGSTOP)
	}
	n.awaitReadiness("quorum is lost")
	for _, other := range others[:2] {
		other.sidecar.signal(syscall.SIGCONT)
	}
	n.awaitReadiness("")
}
