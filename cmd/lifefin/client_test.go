package main

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// cannedNode gives one answer to every request, and passes on the first few requests.
type cannedNode struct {
	*httptest.Server
	requests chan string
}

func newCannedNode(t *testing.T, code int, answer string) *cannedNode {
	n := &cannedNode{requests: make(chan string, 8)}
	n.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		n.requests <- r.URL.RawQuery + string(body)
		w.WriteHeader(code)
		_, _ = io.WriteString(w, answer)
	}))
	t.Cleanup(n.Close)
	return n
}

func (n *cannedNode) run(t *testing.T, stdin string, args ...string) (stdout, stderr string, err error) {
	var out, errOut bytes.Buffer
	root := newRootCommand()
	root.SetArgs(append(args, "--node", n.URL))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&out)
	root.SetErr(&errOut)
	err = root.ExecuteContext(t.Context())
	return out.String(), errOut.String(), err
}

func TestTxCommandReadsEachSpelling(t *testing.T) {
	node := newCannedNode(t, 200, `{"hash": "AB", "status": "committed", "height": "7", "result": {"log": "\u001b[2J"}, "new": 1}`)
	for _, args := range [][]string{{"a=b"}, {"--wait", "a=b"}, {"--hex", "0x613D62"}, {"--base64", "YT1i"}, {"--hex", "-"}} {
		out, _, err := node.run(t, "613d62\n", append([]string{"tx"}, args...)...)
		require.NoError(t, err)
		require.JSONEq(t, `{"tx": "YT1i", "wait": true, "timeout": "30s"}`, <-node.requests)
		require.Equal(t, "hash    AB\nstatus  committed\nheight  7\ncode    0\nlog     \"\\x1b[2J\"\n", out)
	}
	out, _, err := node.run(t, "", "tx", "a=b", "--wait=false", "--json")
	require.NoError(t, err)
	require.JSONEq(t, `{"tx": "YT1i"}`, <-node.requests)
	require.Contains(t, out, `"replaced_by": ""`)
}

func TestClientCommandsFailClearly(t *testing.T) {
	for _, c := range []struct {
		code   int
		answer string
		args   []string
		says   string
	}{
		{200, `{"status": "dropped", "reason": "no room"}`, []string{"tx", "a"}, "was dropped: no room"},
		{200, `{"height": "2", "result": {"code": 5, "codespace": "sdk", "log": "poor"}}`, []string{"tx", "a", "--json"}, "in block 2, but failed with code 5 in codespace sdk: poor"},
		{400, `{"reason": "rejected", "message": "no\u001b"}`, []string{"tx", "a"}, `"no\x1b"`},
		{200, `{"code": 6, "log": "bad path"}`, []string{"query", "a"}, "failed with code 6: bad path"},
		{404, `<html>`, []string{"status"}, "not as a Lifefin node"},
		{200, `<html>`, []string{"status"}, "not as a Lifefin node"},
		{200, `{}`, []string{"tx", ""}, "is empty"},
		{200, `{}`, []string{"tx", "--hex", "xyz"}, "not hex"},
		{200, `{}`, []string{"tx", "--base64", "a=b"}, "not base64"},
		{200, `{}`, []string{"tx", "a", "--timeout", "0s"}, "above 0"},
		{200, `{}`, []string{"query"}, "give a key"},
		{200, `{}`, []string{"query", "a", "--prove"}, "needs --json"},
	} {
		_, _, err := newCannedNode(t, c.code, c.answer).run(t, "", c.args...)
		require.ErrorContains(t, err, c.says)
	}

	node := newCannedNode(t, 409, `{"reason": "duplicate", "message": "seen", "hash": "AB"}`)
	out, _, err := node.run(t, "", "tx", "a", "--json")
	require.EqualError(t, err, "seen")
	require.JSONEq(t, `{"code": 0, "reason": "duplicate", "message": "seen", "hash": "AB"}`, out)

	node.Close()
	_, _, err = node.run(t, "", "status")
	require.ErrorContains(t, err, "cannot reach a node at "+node.URL)
	node.URL = "ftp://"
	_, _, err = node.run(t, "", "status")
	require.ErrorContains(t, err, "is not a node's REST address")
}

func TestQueryCommandPrintsOnlyTheValue(t *testing.T) {
	for answer, want := range map[string][2]string{
		`{"value": "bGlmZWZpbg=="}`:                {"lifefin\n", ""},
		`{"value": "G1sySg=="}`:                    {"0x1B5B324A\n", ""},
		`{"height": "3", "log": "does not exist"}`: {"", "no value at height 3: does not exist\n"},
	} {
		node := newCannedNode(t, 200, answer)
		node.URL = strings.Replace(node.URL, "http", "tcp", 1)
		stdout, stderr, err := node.run(t, "", "query", "name", "--path", "/p", "--height", "3")
		require.NoError(t, err)
		require.Equal(t, want, [2]string{stdout, stderr})
		require.Equal(t, "height=3&hex=6e616d65&path=%2Fp&prove=false", <-node.requests)
	}
}

func TestStatusCommand(t *testing.T) {
	node := newCannedNode(t, 200, `{"chain_id": "c", "moniker": "a\nb", "height": "9", "validator": true, "address": "AD",
		"app_error": "down", "running": true, "protocol": "mysticeti", "mode": "paused", "completed": 2}`)
	out, _, err := node.run(t, "", "status")
	require.NoError(t, err)
	for _, line := range []string{`moniker +"a\\nb"`, `role +validator AD`, `app error +down`, `height +9 `, `consensus +mysticeti, paused`, `fallbacks +2`} {
		require.Regexp(t, line, out)
	}
	out, _, err = node.run(t, "", "status", "--json")
	require.NoError(t, err)
	var status struct{ Height string }
	require.NoError(t, json.Unmarshal([]byte(out), &status))
	require.Equal(t, "9", status.Height)
}
