package e2e

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// maxNodes is how many nodes' ports a test may use.
const maxNodes = 6

// The accounts that every genesis funds.
var alice, bob = testnet.NewAccount("alice"), testnet.NewAccount("bob")

type network struct {
	*testnet.Network
	nodes []*node
}

// newNetwork writes the homes, of four validators unless the configuration says otherwise. Whatever is
// started on them is killed at the end of the test, and shows the end of its log if that has failed.
func newNetwork(t *testing.T, config testnet.Config) *network {
	t.Helper()
	config.App, config.Sidecar, config.Dir, config.PortShift = program("cosmosd"), program("lifefin"), t.TempDir(), freeShift(t)
	config.Accounts = append(config.Accounts, alice, bob)
	if config.Validators == 0 {
		config.Validators = 4
	}
	created, err := testnet.Create(t.Context(), config)
	require.NoError(t, err)
	n := &network{Network: created}
	for _, home := range created.Nodes {
		n.nodes = append(n.nodes, newNode(t, home))
	}
	t.Cleanup(func() {
		for _, node := range n.Nodes {
			finish(t, node.Sidecar)
			finish(t, node.App)
		}
	})
	return n
}

// addNode writes the home of a node that is no validator, and does not start it.
func (n *network) addNode(t *testing.T) *node {
	t.Helper()
	require.Less(t, len(n.nodes), maxNodes)
	home, err := n.AddNode(t.Context())
	require.NoError(t, err)
	n.nodes = append(n.nodes, newNode(t, home))
	return n.nodes[len(n.nodes)-1]
}

func (n *network) start(t *testing.T) {
	t.Helper()
	require.NoError(t, n.Each((*testnet.Node).Start))
	n.awaitBlocks(t)
}

func (n *network) awaitBlocks(t *testing.T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	require.NoError(t, n.AwaitBlocks(ctx))
}

// requireAgreement requires every node to have the same block after a height, and so the same state at it.
func (n *network) requireAgreement(t *testing.T, height int64) {
	t.Helper()
	for _, node := range n.nodes {
		node.awaitHeight(t, height+1)
		require.Equal(t, n.nodes[0].block(t, height+1).Hash(), node.block(t, height+1).Hash())
	}
}

// freeShift keeps every port below those that the system hands out, so that no outgoing connection takes
// one while its node is down. The process id keeps two runs on one machine apart.
func freeShift(t *testing.T) int {
	t.Helper()
	const lowest, shifts = 1000, 4000
	for try := range shifts {
		if shift := lowest + (os.Getpid()*499+try*7)%shifts; testnet.CheckPorts(maxNodes, shift) == nil {
			return shift
		}
	}
	t.Fatal("no ports are free")
	return 0
}

func finish(t *testing.T, p *testnet.Process) {
	p.Kill()
	if p != nil && t.Failed() {
		lines := strings.SplitAfter(p.Output(), "\n")
		t.Logf("%s\n%s", p.Log, strings.Join(lines[max(0, len(lines)-20):], ""))
	}
}

func awaitOutput(t *testing.T, p *testnet.Process, text string) {
	t.Helper()
	await(t, func() error {
		running := p.Running()
		if strings.Contains(p.Output(), text) {
			return nil
		}
		require.True(t, running, "the program ended without printing %q", text)
		return fmt.Errorf("%s lacks %q", p.Log, text)
	})
}

// requireRefusal requires a sidecar to end by itself, with an error that holds all the texts.
func requireRefusal(t *testing.T, p *testnet.Process, texts ...string) {
	t.Helper()
	await(t, func() error {
		if p.Running() {
			return fmt.Errorf("the sidecar runs, and has printed:\n%s", p.Output())
		}
		return nil
	})
	_, message, failed := strings.Cut(p.Output(), "Error: ")
	require.True(t, failed, p.Output())
	for _, text := range texts {
		require.Contains(t, message, text)
	}
}
