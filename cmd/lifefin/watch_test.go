package main

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// watchScript watches a node that repeats itself, goes away and comes back, and then presses Ctrl-C.
func watchScript(t *testing.T, w watcher) string {
	const first, away = `{"height": "1", "ready": true}`, ""
	script := []string{first, first, away, away, `{"height": "2", "not_ready_reason": "\u001b]0;x\u009b"}`}
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var asked atomic.Int32
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/v1/status" {
			_, _ = io.WriteString(w, "{}")
		} else if i := int(asked.Add(1)) - 1; i == len(script) {
			interrupt()
		} else if script[i] == away {
			panic(http.ErrAbortHandler)
		} else {
			_, _ = io.WriteString(w, script[i])
		}
	}))
	server.Config.SetKeepAlivesEnabled(false) // or the client would ask again by itself
	server.Start()
	defer server.Close()
	var out strings.Builder
	node, err := client.New(server.URL)
	require.NoError(t, err)
	w.node, w.out = node, &out
	require.NoError(t, w.run(ctx, time.Millisecond))
	require.NotRegexp(t, "\x1b]|\u009b", out.String())
	return out.String()
}

func TestWatch(t *testing.T) {
	require.Regexp(t, `^\S+ height 1, pool 0, fallbacks 0, ready\n\S+ unreachable: cannot reach .*\n\S+ height 2, .*not ready: ".*"\n$`, watchScript(t, watcher{}))
	require.Regexp(t, `^\{.*"height":"1".*\}\n\{"error":"cannot reach .*"\}\n\{.*"height":"2".*\}\n$`, watchScript(t, watcher{json: true}))

	colours := regexp.MustCompile("\x1b\\[\\d+m")
	screens := watchScript(t, watcher{terminal: terminal{redraws: true}})
	require.Regexp(t, "(?s)^\x1b\\[2J\x1b\\[HREADY.*\x1b\\[HUNREACHABLE.*last seen.*at height 1.*\x1b\\[HNOT READY", screens)
	require.NotRegexp(t, colours, screens)
	require.Regexp(t, colours, watchScript(t, watcher{terminal: terminal{redraws: true, colours: true}}))
}

func TestProgress(t *testing.T) {
	var p syncRate
	now := time.Now()
	for _, c := range []struct {
		how            string
		height, target int64
		want           string
	}{
		{"replay", 100, 1000, "replay, height 100 of 1000 (10%)"},
		{"replay", 100, 1000, "replay, height 100 of 1000 (10%), not advancing"},
		{"replay", 200, 1000, "replay, height 200 of 1000 (20%), 50.0 blocks/s, about 16s left"},
		{"block sync", 1000, 2000, "block sync, height 1000 of 2000 (50%)"},
		{"block sync", 1100, 2090, "block sync, height 1100 of 2090 (52%), 100.0 blocks/s, about 1m39s left"},
		{"block sync", 1200, 2400, "block sync, height 1200 of 2400 (50%), 100.0 blocks/s"},
		{"state sync", 0, 5000, "state sync, to height 5000"},
		{"", 0, 0, ""},
	} {
		now = now.Add(time.Second)
		p.observe(now, &lifefinv1.NodeStatus{Sync: c.how, SyncHeight: c.height, TargetHeight: c.target})
		require.Equal(t, c.want, p.String())
	}
	for range 3 * paceSamples {
		p.observe(now, &lifefinv1.NodeStatus{CatchingUp: true})
	}
	require.Len(t, p, paceSamples)

	out, _, err := newCannedNode(t, 200, `{"sync": "replay", "sync_height": "5", "target_height": "20"}`).run(t, "", "status")
	require.NoError(t, err)
	require.Regexp(t, `sync +replay, height 5 of 20 \(25%\), not advancing`, out)
}
