package rpc

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestReadiness(t *testing.T) {
	h := start(t)
	probe := func() healthv1.HealthCheckResponse_ServingStatus {
		response, err := healthv1.NewHealthClient(h.conn).Check(h.ctx, &healthv1.HealthCheckRequest{})
		require.NoError(t, err)
		return response.Status
	}
	require.JSONEq(t, `{"ready": true}`, h.get("/v1/ready"))
	require.Equal(t, healthv1.HealthCheckResponse_SERVING, probe())

	h.chain.update(func() { h.chain.unready = errors.New("quorum is lost") })
	e := h.fails(503, "GET", "/v1/ready", "")
	require.Equal(t, []string{"not_ready", "quorum is lost"}, []string{e.Reason, e.Message})
	_, err := h.grpc.GetReady(h.ctx, &lifefinv1.GetReadyRequest{})
	require.Equal(t, "quorum is lost", detailOf(t, err).Message)
	require.Equal(t, healthv1.HealthCheckResponse_NOT_SERVING, probe())
	status := decode(t, &lifefinv1.NodeStatus{}, h.get("/v1/status"))
	require.False(t, status.Ready)
	require.Equal(t, "quorum is lost", status.NotReadyReason)
}

func TestAQueryCanWaitForARecentState(t *testing.T) {
	h := start(t, func(l *limits) { l.callTimeout = 20 * time.Millisecond })
	h.chain.update(func() { h.chain.latest = 1 })
	paths := []string{"/v1/query?key=k&min_height=1", "/v1/query?key=k&linearizable=true"}
	for _, path := range paths {
		require.Contains(t, h.fails(504, "GET", path, "").Message, "at height 0")
	}
	h.chain.addBlock()
	for _, path := range paths {
		require.Equal(t, "k", decode(t, &lifefinv1.QueryResponse{}, h.get(path)).ValueText)
	}
	h.chain.update(func() { h.chain.follower = true })
	require.Contains(t, h.fails(503, "GET", paths[1], "").Message, "ask a validator")
	require.Contains(t, h.fails(400, "GET", "/v1/query?min_height=-1", "").Message, "negative")
}
