package e2e

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/app-example/cosmos/internal/testnet"
)

// One new node replays the chain and another state-syncs, and each then becomes a validator.
func TestNewNodesBecomeValidators(t *testing.T) {
	for _, protocol := range []string{"mysticeti", "sailfish"} {
		t.Run(protocol, func(t *testing.T) {
			n := newNetwork(t, testnet.Config{Validators: 2, SnapshotInterval: 10, SidecarFlags: []string{
				"--protocol", protocol, "--blocks.empty_block_interval", "300ms", "--blocks.dedup_window", "8",
			}})
			n.start(t)
			founder, friend := n.nodes[0], testnet.NewAccount("friend")
			founder.pay(t, alice, friend, 7)

			full := n.addNode(t)
			require.NoError(t, full.Start())
			joined := n.createValidator(t, full)

			// Whichever snapshot it takes is in the epoch that began when the full node joined.
			founder.awaitHeight(t, joined+22)
			synced, trusted := n.addNode(t), founder.block(t, joined)
			require.NoError(t, testnet.EditTOML(synced.File("config.toml"), testnet.Edits{
				"statesync.enable":       "true",
				"statesync.trust_height": fmt.Sprint(trusted.Height),
				"statesync.trust_hash":   strconv.Quote(trusted.Hash().String()),
			}))
			require.NoError(t, synced.Start())
			awaitOutput(t, synced.Sidecar, "state sync is complete")
			n.requireAgreement(t, founder.height(t))
			require.EqualValues(t, 7, synced.balance(t, friend))
			status, err := synced.rpc.Status(t.Context())
			require.NoError(t, err)
			require.Greater(t, status.SyncInfo.EarliestBlockHeight, joined)
			_, err = synced.rpc.Block(t.Context(), &joined)
			require.ErrorContains(t, err, "is not available, lowest height is")
			n.createValidator(t, synced)

			// With a founder away, every quorum needs both.
			require.NoError(t, n.nodes[1].Stop())
			n.nodes = slices.Delete(n.nodes, 1, 2)
			n.requireAgreement(t, synced.pay(t, alice, friend, 1))
			n.requireAgreement(t, full.pay(t, alice, friend, 1))
			require.EqualValues(t, 9, founder.balance(t, friend))
		})
	}
}

// createValidator has a running node's operator bond through that node, and waits until another node has a
// block that records its vertex as ordered. It returns the height of that block.
func (n *network) createValidator(t *testing.T, joiner *node) (height int64) {
	t.Helper()
	founder, key := n.nodes[0], joiner.validatorKey()
	joiner.awaitHeight(t, founder.pay(t, bob, joiner.Operator, 2*testnet.Bond))
	path := filepath.Join(t.TempDir(), "validator.json")
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, `{
		"pubkey": {"@type": "/cosmos.crypto.ed25519.PubKey", "key": %q}, "amount": "%d%s", "moniker": %q,
		"commission-rate": "0.1", "commission-max-rate": "0.2", "commission-max-change-rate": "0.01", "min-self-delegation": "1"
	}`, base64.StdEncoding.EncodeToString(key.PubKey.Bytes()), testnet.Bond, testnet.Denom, joiner.Operator.Name), 0o600))
	height = joiner.transact(t, "staking", "create-validator", path, "--from", joiner.Operator.Name).Height

	await(t, func() error {
		height++
		founder.awaitHeight(t, height)
		block := founder.block(t, height)
		ordered := slices.ContainsFunc(block.LastCommit.Signatures, func(sig cmttypes.CommitSig) bool {
			return bytes.Equal(sig.ValidatorAddress, key.Address)
		})
		if !ordered {
			return fmt.Errorf("%s has no vertex ordered up to block %d", joiner.Operator.Name, height)
		}
		return nil
	})
	return height
}
