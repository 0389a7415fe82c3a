package e2e

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLocalnetBeatsTheInflationAttack(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		n := &node{t: t, rest: freeAddress(t)}
		n.sidecar = launch(t, lifefin, "localnet", "--attack", "inflation", "--protocol", protocol, "--rest.laddr", n.rest,
			"--grpc.laddr", freeAddress(t), "--rpc.laddr", freeAddress(t), "--dag.min_round_interval", "100ms", "--fallback.max_uncommitted_bytes", "2MiB")
		n.sidecar.awaitOutput("The attack begins")
		n.sidecar.awaitOutput("The backlog has stopped at its budget")
		n.sidecar.awaitOutput("The fallback has committed the backlog")

		status := n.fallback()
		require.Equal(t, "threshold", status.Coin)
		require.Len(t, status.Validators, 7)
		require.InEpsilon(t, 2<<20, status.Recent[0].BytesFreed, 0.25)
		require.Equal(t, "committed", n.commit("name=lifefin").Status)
		n.sidecar.stop(syscall.SIGINT)
	})
}

func TestStartCannotBeMadeToLie(t *testing.T) {
	sidecar := newSolo(t).start("--attack", "inflation")
	sidecar.awaitOutput("unknown flag: --attack")
}
