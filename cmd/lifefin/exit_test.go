package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/version"
	"github.com/lifefin/lifefin/internal/tools/doctor"
)

func TestExitCodesOfClients(t *testing.T) {
	for _, c := range []struct {
		status       int
		answer, line string
		want         int
	}{
		{200, `{"status": "committed"}`, "tx a", 0},
		{500, `{"reason": "internal"}`, "tx a", 1},
		{200, `{}`, "tx --hex z", 2},
		{200, `{}`, "tx --hex --base64 00", 2},
		{200, `{}`, "status --interval 1s", 2},
		{503, `{"reason": "app_unavailable"}`, "tx a", 3},
		{429, `{"reason": "pool_full"}`, "tx a --json", 3},
		{502, `<html>`, "status", 3},
		{400, `{"reason": "rejected", "message": "\u009b2J"}`, "tx a --json", 4},
		{200, `{"status": "dropped"}`, "tx a", 4},
		{200, `{"result": {"code": 5, "log": "\u009b2J"}}`, "tx a --json", 4},
		{200, `{"code": 6}`, "query a", 4},
		{404, `{"reason": "not_found"}`, "query a", 5},
		{504, `{"reason": "timeout"}`, "tx a", 6},
	} {
		stdout, stderr, code := lifefin(t, append(strings.Fields(c.line), "--node", newCannedNode(t, c.status, c.answer).URL)...)
		require.EqualValues(t, c.want, code, c.answer)
		require.Equal(t, c.want != 0, strings.HasPrefix(stderr, "Error:"))
		require.NotContains(t, stdout+stderr, "\u009b")
		require.True(t, !strings.Contains(c.line, "--json") || json.Valid([]byte(stdout)), stdout)
	}

	node := newCannedNode(t, 200, `{}`)
	late, cancel := context.WithDeadline(t.Context(), time.Time{})
	defer cancel()
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	node.Close()
	for want, ctx := range map[int]context.Context{3: t.Context(), 6: late, 130: interrupted} {
		root := newRootCommand()
		root.SetArgs([]string{"status", "--node", node.URL})
		root.SetErr(io.Discard)
		require.EqualValues(t, want, execute(ctx, root))
	}
}

// decoded runs a command with --json, and requires that it prints nothing else.
func decoded[T any](t *testing.T, want exitCode, args ...string) (result T) {
	stdout, stderr, code := lifefin(t, append(args, "--json")...)
	require.Equal(t, want, code, stderr)
	require.NoError(t, json.Unmarshal([]byte(stdout), &result))
	return result
}

func TestCommandsOnAHome(t *testing.T) {
	home := filepath.Join(t.TempDir(), "home")
	in := func(args ...string) []string { return append(args, "--home", home) }
	require.Contains(t, decoded[doctor.Report](t, exitFaults, in("doctor")...).Findings[0].Message, "is no home")

	made := decoded[initResult](t, exitOK, in("init", "--proxy_app", "kvstore", "--p2p.laddr", "127.0.0.1:0", "--rest.laddr", "", "--grpc.laddr", "", "--rpc.laddr", "")...)
	key := filepath.Join(home, "config", "priv_validator_key.json")
	require.Contains(t, made.Wrote, key)
	require.Equal(t, made.NodeID, decoded[map[string]string](t, exitOK, in("show_node_id")...)["node_id"])
	require.Equal(t, "tendermint/PubKeyEd25519", decoded[map[string]string](t, exitOK, in("show-validator")...)["type"])
	require.Empty(t, decoded[map[string][]string](t, exitOK, in("reset")...)["deleted"])
	require.Zero(t, decoded[doctor.Report](t, exitOK, in("doctor")...).Faults)

	require.NoError(t, os.Chmod(key, 0o644))
	stdout, _, code := lifefin(t, in("doctor")...)
	require.EqualValues(t, 7, code)
	require.Regexp(t, `\nfault +key-modes +.*\n +-> Run: chmod 600 `, stdout)

	require.NoError(t, os.WriteFile(key, []byte("{}"), 0o600))
	_, _, code = lifefin(t, in("start")...)
	require.Equal(t, exitUsage, code)
	require.NoError(t, os.Remove(key))
	_, _, code = lifefin(t, in("show-validator")...)
	require.Equal(t, exitNotFound, code)

	require.Len(t, decoded[map[string][]testnetHome](t, exitOK, "testnet", "-n", "2", "-o", t.TempDir())["nodes"], 2)
}

func TestVersion(t *testing.T) {
	v := decoded[versions](t, exitOK, "version")
	require.Equal(t, version.String(), v.Version)
	require.Regexp(t, `^go1\.\S+ \d+\.\d+\.\d+ \d+\.\d+\.\d+$`, v.Go+" "+v.ABCI+" "+v.CometBFT)
	stdout, _, _ := lifefin(t, "--version")
	require.Equal(t, "lifefin "+v.Version+"\n", stdout)
}

func TestFindingsAreText(t *testing.T) {
	found := doctor.Report{Findings: []doctor.Finding{{Check: "peer", Level: doctor.Fault, Message: "a\x1b[2J", Mend: "b\r"}}}
	require.NotRegexp(t, "[\x1b\r]", findingsText(found, terminal{redraws: true}))
	require.Contains(t, findingsText(found, terminal{colours: true}), "\x1b[31mfault")
}
