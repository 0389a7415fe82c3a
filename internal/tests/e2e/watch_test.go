package e2e

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/cometbft/cometbft/libs/protoio"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"
)

// signatures gathers what shows whether a validator has contradicted itself.
type signatures struct {
	t *testing.T
	// blocks holds the hash that anyone was seen to sign, by height.
	blocks map[int64]string
}

// note reads a stopped sidecar's last precommit, and what it has said of its peers.
func (s *signatures) note(n *node) {
	s.t.Helper()
	require.NotContains(s.t, n.sidecar.output(), "signed two", n.home)
	require.NotContains(s.t, n.sidecar.output(), "Not signing", n.home)
	text, err := os.ReadFile(n.signingState())
	require.NoError(s.t, err)
	var state struct{ SignBytes string }
	require.NoError(s.t, json.Unmarshal(text, &state))
	if state.SignBytes == "" {
		return
	}
	signed, err := hex.DecodeString(state.SignBytes)
	require.NoError(s.t, err)
	var vote cmtproto.CanonicalVote
	require.NoError(s.t, protoio.UnmarshalDelimited(signed, &vote))
	hash := fmt.Sprintf("%X", vote.BlockID.Hash)
	if earlier, ok := s.blocks[vote.Height]; ok {
		require.Equal(s.t, earlier, hash, "%s at height %d", n.home, vote.Height)
	}
	s.blocks[vote.Height] = hash
}

// requireOneChain requires that the cluster agrees, on the blocks that were signed, and stops it.
func (s *signatures) requireOneChain(c *cluster) {
	s.t.Helper()
	for height := range s.blocks {
		c.height = max(c.height, height)
	}
	c.requireAgreement()
	for height, hash := range s.blocks {
		require.Equal(s.t, hash, c.nodes[0].block(height).Hash, "height %d", height)
	}
	for _, n := range c.nodes {
		n.sidecar.kill()
		s.note(n)
	}
}

func (n *node) signingState() string {
	return filepath.Join(n.home, "data", "priv_validator_state.json")
}
