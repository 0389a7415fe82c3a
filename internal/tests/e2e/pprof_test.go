package e2e

import (
	"io"
	"net/http"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// fetch returns the status and the body of a GET.
func fetch(t *testing.T, url string) (int, []byte) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	response, err := httpClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, body
}

func TestProfiles(t *testing.T) {
	n, second, address := newSolo(t), newSolo(t), freeAddress(t)
	n.start("--rpc.pprof_laddr", address).awaitOutput("serving profiles")
	code, body := fetch(t, "http://"+address+"/debug/pprof/goroutine?debug=1")
	require.Equal(t, http.StatusOK, code)
	require.Contains(t, string(body), "addMonitor")

	second.start("--rpc.pprof_laddr", address).awaitOutput("address already in use")
	second.awaitReady()
	n.sidecar.stop(syscall.SIGTERM)
}
