//go:build install

package installtest

import (
	"bufio"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	module = "github.com/lifefin/lifefin"
	rest   = "127.0.0.1:26680"
)

func TestDist(t *testing.T) {
	requireFreePorts(t)
	const version = "v0.0.0-installtest"
	dir, platform := t.TempDir(), runtime.GOOS+"-"+runtime.GOARCH
	output(t, ".", nil, "make", "-C", checkout(t), "dist", "DIST="+dir, "PLATFORMS="+platform, "VERSION="+version)

	binary := filepath.Join(dir, "lifefin-"+platform)
	contents, err := os.ReadFile(binary)
	require.NoError(t, err)
	sums, err := os.ReadFile(filepath.Join(dir, "SHA256SUMS"))
	require.NoError(t, err)
	require.Equal(t, fmt.Sprintf("%x  lifefin-%s\n", sha256.Sum256(contents), platform), string(sums))

	require.Contains(t, output(t, dir, nil, binary, "version"), version)
	commitOnLocalnet(t, binary)
}

// It installs the last commit, so it does not see changes in the work tree.
func TestGoInstall(t *testing.T) {
	requireFreePorts(t)
	dir, commit := t.TempDir(), output(t, ".", nil, "git", "rev-parse", "HEAD")
	goEnv := func(name string) string { return output(t, ".", nil, "go", "env", name) }
	output(t, dir, []string{
		"GOBIN=" + dir, "GOPRIVATE=" + module, "GONOPROXY=" + module, "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + checkout(t) + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
		// The user's module cache serves the dependencies, and is spared a local commit under the public name.
		"GOMODCACHE=" + t.TempDir(), "GOFLAGS=-modcacherw " + goEnv("GOFLAGS"),
		"GOPROXY=file://" + goEnv("GOMODCACHE") + "/cache/download," + goEnv("GOPROXY"),
	}, "go", "install", module+"/cmd/lifefin@"+commit)

	binary := filepath.Join(dir, "lifefin")
	// A tagged commit is known by its tag, and any other by a pseudo-version.
	names := append(strings.Fields(output(t, ".", nil, "git", "tag", "--points-at", commit)), commit[:12])
	version := output(t, dir, nil, binary, "version")
	require.True(t, slices.ContainsFunc(names, func(name string) bool { return strings.Contains(version, name) }),
		"the version %q names none of %q", version, names)
	commitOnLocalnet(t, binary)
}

func checkout(t *testing.T) string {
	return output(t, ".", nil, "git", "rev-parse", "--show-toplevel")
}

// command leaves out the user's settings, which could move the ports.
func command(ctx context.Context, dir string, env []string, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Dir, cmd.Stderr = dir, os.Stderr
	cmd.Env = append(slices.DeleteFunc(cmd.Environ(), func(v string) bool { return strings.HasPrefix(v, "LIFEFIN_") }), env...)
	return cmd
}

func output(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	out, err := command(t.Context(), dir, env, name, args...).Output()
	require.NoError(t, err, "%s %q printed:\n%s", name, args, out)
	return strings.TrimSpace(string(out))
}

// requireFreePorts keeps the test from sending a transaction to someone else's node.
func requireFreePorts(t *testing.T) {
	t.Helper()
	for _, address := range []string{rest, "127.0.0.1:26690", "127.0.0.1:26657"} {
		// On macOS a listener on every address does not stand in the way of one on loopback.
		_, port, _ := strings.Cut(address, ":")
		for _, address := range []string{address, ":" + port} {
			listener, err := net.Listen("tcp", address)
			require.NoError(t, err, "this test needs the default ports: stop what is using %s", address)
			require.NoError(t, listener.Close())
		}
	}
}

func commitOnLocalnet(t *testing.T, binary string) {
	requireFreePorts(t) // again, as a build takes minutes
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	dir := t.TempDir()
	node := command(ctx, dir, []string{"HOME=" + dir, "TMPDIR=" + dir}, binary, "localnet")
	stdout, err := node.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, node.Start())
	defer func() {
		_ = node.Process.Signal(syscall.SIGTERM) // If it has ended, Wait says how.
		_, _ = io.Copy(io.Discard, stdout)
		require.NoError(t, node.Wait(), "localnet must stop cleanly")
	}()

	// It names the address only once it listens there, so whoever answers is this process.
	for lines := bufio.NewScanner(stdout); !strings.Contains(lines.Text(), "http://"+rest); {
		require.True(t, lines.Scan(), "localnet ended without serving %s", rest)
	}
	tx := call(ctx, t, http.MethodPost, "/v1/txs", `{"tx": "bmFtZT1saWZlZmlu", "wait": true}`) // name=lifefin
	require.Equal(t, "committed", tx.Status)
	require.Zero(t, tx.Result.Code)
	require.Equal(t, "lifefin", call(ctx, t, http.MethodGet, "/v1/query?key=name", "").ValueText)
	t.Logf("committed at height %s", tx.Height)
}

// answer holds the fields of a transaction's status and of a query's answer that the test reads.
type answer struct {
	Status, Height string
	Result         struct{ Code uint32 }
	ValueText      string `json:"value_text"`
}

func call(ctx context.Context, t *testing.T, method, path, body string) (a answer) {
	request, err := http.NewRequestWithContext(ctx, method, "http://"+rest+path, strings.NewReader(body))
	require.NoError(t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, response.StatusCode, "%s", text)
	require.NoError(t, json.Unmarshal(text, &a))
	return a
}
