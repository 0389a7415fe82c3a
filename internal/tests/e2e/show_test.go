package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestKeysAreShownAsCometBFTShowsThem(t *testing.T) {
	home := t.TempDir()
	run(t, cometbft, "init", "--home", home)
	for _, command := range []string{"show-node-id", "show_node_id", "show-validator", "show_validator"} {
		require.Equal(t, run(t, cometbft, command, "--home", home), run(t, lifefin, command, "--home", home), command)
	}
}
