package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// TestLocalnet runs what `make cosmos` runs, and types what it prints.
func TestLocalnet(t *testing.T) {
	shift, homes := freeShift(t), t.TempDir()
	env := []string{"TMPDIR=" + homes, "HOME=" + t.TempDir(), "PATH=" + os.Getenv("PATH")}
	cmd := exec.Command(program("cosmos-localnet"), "-app", program("cosmosd"), "-sidecar", program("lifefin"),
		"-port-shift", strconv.Itoa(shift), "--", "--protocol", "sailfish")
	cmd.Env = env
	localnet, err := testnet.Launch(cmd, filepath.Join(t.TempDir(), "localnet.log"))
	require.NoError(t, err)
	t.Cleanup(func() { finish(t, localnet) })
	awaitOutput(t, localnet, "Ctrl-C")

	_, script, _ := strings.Cut(localnet.Output(), "terminal:")
	script, _, _ = strings.Cut(script, "Ctrl-C")
	shell := exec.CommandContext(t.Context(), "bash", "-e", "-o", "pipefail", "-c", script)
	shell.Env = env
	out, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", out)
	for _, answer := range []string{`amount: "1000"`, `total_count: "1"`, "BOND_STATUS_BONDED", "latest_block_height"} {
		require.Contains(t, string(out), answer)
	}

	require.NoError(t, localnet.Stop())
	require.NoError(t, testnet.CheckPorts(4, shift), "nothing is left running")
	left, err := os.ReadDir(homes)
	require.NoError(t, err)
	require.Empty(t, left)
}
