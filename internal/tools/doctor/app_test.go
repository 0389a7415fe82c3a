package doctor

import (
	"bytes"
	"context"
	"io"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/abci/server"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

type appAt struct {
	abcitypes.BaseApplication
	height int64
}

func (a appAt) Info(context.Context, *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	return &abcitypes.ResponseInfo{LastBlockHeight: a.height}, nil
}

// socketAddress is short enough for a Unix socket, unlike a path under t.TempDir.
func socketAddress(t *testing.T) string {
	dir, err := os.MkdirTemp("", "app") //nolint:usetesting // see above
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return "unix://" + filepath.Join(dir, "app")
}

func serveApp(t *testing.T, transport string, height int64) string {
	address := socketAddress(t)
	s, err := server.NewServer(address, transport, appAt{height: height})
	require.NoError(t, err)
	require.NoError(t, s.Start())
	t.Cleanup(func() { require.NoError(t, s.Stop()) })
	return address
}

func TestTheAppOfAStoppedNode(t *testing.T) {
	web := httptest.NewServer(nil)
	defer web.Close()
	socket, grpc, ahead := serveApp(t, "socket", 0), serveApp(t, "grpc", 0), serveApp(t, "socket", 9000)
	cfg := newHomes(t, 1)[0]
	for _, c := range []struct {
		address, transport string
		level              Level
		says               string
	}{
		{socket, "socket", OK, "over socket"},
		{grpc, "grpc", OK, "over grpc"},
		{socket, "grpc", Fault, `Set abci = "socket"`},
		{grpc, "socket", Fault, `Set abci = "grpc"`},
		{socketAddress(t), "socket", Fault, "Start the app"},
		{"tcp://" + web.Listener.Addr().String(), "socket", Fault, "answers neither"},
		{ahead, "socket", Fault, "at height 9000, but the node has no blocks"},
	} {
		cfg.ProxyApp, cfg.Transport = c.address, c.transport
		finds(t, examine(t, cfg), c.level, "app", c.says)
	}
	for _, f := range Examine(t.Context(), cfg, Options{Offline: true}).Findings {
		require.NotEqual(t, "app", f.Check)
	}
	cfg.StateSync.Enable = true
	finds(t, examine(t, cfg), OK, "app", "height 9000")
	edit(t, cfg, genesisFile, replacing(`"initial_height": "1"`, `"initial_height": "9500"`))
	finds(t, examine(t, cfg), Fault, "app", "starts at height 9500")

	cfg = usedHome(t)
	cfg.ProxyApp = ahead
	finds(t, examine(t, cfg), Warning, "app", "may be ahead")
}

func TestTheAppOfARunningNode(t *testing.T) {
	cfg := newHomes(t, 1)[0]
	cfg.ProxyApp = socketAddress(t)
	awaitReport(t, start(t, cfg).cfg, func(t require.TestingT, r Report) {
		finds(t, r, Fault, "app", cfg.ProxyApp)
		finds(t, r, Fault, "ready", "no app")
	})
}

func FuzzSocketInfo(f *testing.F) {
	var answer bytes.Buffer
	require.NoError(f, abcitypes.WriteMessage(abcitypes.ToResponseInfo(&abcitypes.ResponseInfo{LastBlockHeight: 7}), &answer))
	require.NoError(f, abcitypes.WriteMessage(abcitypes.ToResponseFlush(), &answer))
	f.Add(answer.Bytes())
	f.Add([]byte("\x00\x00\x06\x04\x00\x00\x00\x00\x00"))
	f.Add([]byte("\xff\xff\xff\xff\x7f"))
	f.Fuzz(func(t *testing.T, data []byte) {
		info, err := socketInfo(struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(data), io.Discard}, new(abcitypes.RequestInfo))
		if err == nil {
			require.NotNil(t, info)
			require.Less(t, len(info.Data), len(data))
		}
	})
}
