package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

func TestTheLinesThatLocalnetPrints(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		rest := freeAddress(t)
		network := launch(t, lifefin, "localnet", "--protocol", protocol, "--rest.laddr", rest, "--grpc.laddr", freeAddress(t), "--rpc.laddr", freeAddress(t))
		network.awaitOutput("Ctrl-C")
		require.Contains(t, network.output(), "node 3")
		lines := regexp.MustCompile(`curl .*http://([0-9.:]+).*`).FindAllStringSubmatch(network.output(), -1)
		require.Len(t, lines, 2)
		require.Equal(t, rest, lines[0][1])
		require.NotEqual(t, rest, lines[1][1])
		paste := func(line string) []byte { return []byte(run(t, "sh", "-c", "export no_proxy='*'; "+line)) }

		committed := new(lifefinv1.TxStatus)
		require.NoError(t, protojson.Unmarshal(paste(lines[0][0]), committed))
		require.Equal(t, "committed", committed.Status)
		(&node{t: t, rest: lines[1][1], sidecar: network}).awaitHeight(committed.Height)
		answer := new(lifefinv1.QueryResponse)
		require.NoError(t, protojson.Unmarshal(paste(lines[1][0]), answer))
		require.Equal(t, "name", string(answer.Key))
		require.Equal(t, "lifefin", answer.ValueText)

		homes := func() []string {
			found, err := filepath.Glob(filepath.Join(filepath.Dir(network.logPath), "lifefin-localnet-*"))
			require.NoError(t, err)
			return found
		}
		require.Len(t, homes(), 1)
		network.stop(syscall.SIGINT)
		require.Empty(t, homes())
	})
}

// newSolo returns the only validator of a chain that `lifefin init` wrote.
func newSolo(t *testing.T, flags ...string) *node {
	t.Helper()
	home := t.TempDir()
	run(t, lifefin, "init", "--home", home)
	return newNode(t, home, flags...)
}

func TestInitStartAndRestart(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		n := newSolo(t, "--protocol", protocol)
		for i, end := range []func(){
			func() { n.sidecar.stop(syscall.SIGTERM) },
			func() { n.sidecar.kill() },
			func() { n.sidecar.stop(syscall.SIGINT) },
		} {
			n.start()
			n.awaitReady()
			height := n.commit(fmt.Sprintf("run%d=yes", i)).Height
			require.Equal(t, "yes", n.read("run0", height))
			end()
		}
	})
}

// newPair returns two validators that `lifefin testnet` wrote, running with no flag but --home.
func newPair(t *testing.T, flags ...string) (a, b *node) {
	t.Helper()
	dir := t.TempDir()
	a, b = newNode(t, filepath.Join(dir, "node0")), &node{t: t, home: filepath.Join(dir, "node1")}
	for first, second := range map[*string]*string{&a.p2p: &b.p2p, &a.rest: &b.rest, &a.grpc: &b.grpc, &a.rpc: &b.rpc} {
		*first, *second = freeAddressPair(t)
	}
	run(t, lifefin, append([]string{"testnet", "-n", "2", "-o", dir, "--p2p.laddr", a.p2p, "--rest.laddr", a.rest, "--grpc.laddr", a.grpc, "--rpc.laddr", a.rpc}, flags...)...)
	a.sidecar, b.sidecar = launch(t, lifefin, "start", "--home", a.home), launch(t, lifefin, "start", "--home", b.home)
	a.awaitReady()
	b.awaitReady()
	return a, b
}

func TestTestnetHomesRunAsTheyAre(t *testing.T) {
	a, b := newPair(t)
	require.Equal(t, "lifefin", b.read("name", a.commit("name=lifefin").Height))
}

func TestPeersNameTheSettingThatDiffers(t *testing.T) {
	c := newCluster(t)
	a, b := c.nodes[0], c.nodes[1]
	a.appAddress, b.appAddress = "", ""
	a.start()
	b.start("--blocks.epoch_length", "77")
	a.sidecar.awaitOutput(`blocks.epoch_length is \"10000\" here and \"77\" there`)
	b.sidecar.awaitOutput(`blocks.epoch_length is \"77\" here and \"10000\" there`)
}

func TestTheKVStoreServer(t *testing.T) {
	serve := func(t *testing.T, address, transport, dir string) *process {
		app := launch(t, kvstoreServer, "--address", "tcp://"+address, "--abci", transport, "--dir", dir)
		app.awaitOutput("is serving")
		return app
	}
	for _, transport := range []string{"socket", "grpc"} {
		t.Run("lifefin over "+transport, func(t *testing.T) {
			home := t.TempDir()
			run(t, cometbft, "init", "--home", home)
			n := newNode(t, home, "--abci", transport, "--moniker", "solo")
			n.appAddress = freeAddress(t)
			serve(t, n.appAddress, transport, t.TempDir())
			n.start()
			require.Equal(t, "solo", n.awaitReady().Moniker)
			require.Equal(t, "lifefin", n.read("name", n.commit("name=lifefin").Height))
		})
		t.Run("cometbft over "+transport, func(t *testing.T) {
			home, dir, address, rpc := t.TempDir(), t.TempDir(), freeAddress(t), freeAddress(t)
			run(t, cometbft, "init", "--home", home)
			editFile(t, filepath.Join(home, "config", "config.toml"), `timeout_commit = "1s"`, `timeout_commit = "50ms"`)
			get := func(path string) string { return run(t, "curl", "-s", "--noproxy", "*", "http://"+rpc+path) }
			// The second time, CometBFT's handshake checks the hash that the app has kept.
			for _, key := range []string{"first", "second"} {
				app := serve(t, address, transport, dir)
				// CometBFT's gRPC client never connects to an address that starts with tcp://.
				engine := launch(t, cometbft, "start", "--home", home, "--abci", transport, "--proxy_app", address,
					"--rpc.laddr", "tcp://"+rpc, "--p2p.laddr", "tcp://"+freeAddress(t), "--p2p.pex=false")
				engine.awaitOutput("indexed block events")
				require.Contains(t, get(`/broadcast_tx_commit?tx="`+key+`=lifefin"`), `"type":"kv"`)
				require.Contains(t, get(`/abci_query?data="first"`), `"value":"bGlmZWZpbg=="`)
				engine.kill()
				app.stop(syscall.SIGTERM)
			}
		})
	}
}

func editFile(t *testing.T, path, from, to string) {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Contains(t, string(text), from)
	require.NoError(t, os.WriteFile(path, []byte(strings.Replace(string(text), from, to, 1)), 0o600))
}
