package abci_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/abci/internal/pb"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/mempool"
)

func withFirstRules(n *node) { n.config.RulesVersion = rules.First }

// settled waits until the running nodes are in an epoch under the newest rules, to which a new chain moves.
func (c *cluster) settled() *cluster {
	c.t.Helper()
	for _, n := range c.nodes {
		if n.done != nil {
			c.eventually("the newest rules are in force", func() bool { return n.Rules().Version == rules.Latest })
			n.block(n.Rules().From)
		}
	}
	return c
}

// reconfigure restarts nodes one after another, as their operators would.
func reconfigure(change func(*node), nodes ...*node) {
	for _, n := range nodes {
		n.stop()
		change(n)
		n.start()
		n.ready()
	}
}

// awaitSetting returns the first height under it.
func (n *node) awaitSetting(key, value string) int64 {
	n.cluster.t.Helper()
	var report rules.Report
	n.cluster.eventually(fmt.Sprintf("node %d has %s = %s", n.index, key, value), func() bool {
		report = n.Rules()
		return strings.Contains(fmt.Sprint(report.Settings), fmt.Sprint(rules.Entry{Key: key, Value: value}))
	})
	return report.From
}

func TestSettingsChangeWhenAQuorumWantsIt(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 6, withForwarding, withWindow(4))
	n, full, late := c.nodes[0], c.nodes[4], c.nodes[5]
	startAll(c.nodes[:5]...)
	c.settled()
	change := func(n *node) {
		n.config.Rules.Protocol, n.config.Rules.MaxPayloadBytes = consensus.Sailfish, 4<<10
		n.config.Settings.EpochLength, n.config.Settings.DedupWindow, n.config.Settings.MaxLag = 9, 300, 3
	}
	reconfigure(change, c.nodes[:2]...)
	c.eventually("half the power votes", func() bool { p := n.Rules().Proposals; return len(p) == 5 && p[0].Power == 200 })
	n.reach(full.commit("before=1") + 3)
	require.Equal(t, rules.Proposal{Entry: rules.Entry{Key: "protocol", Value: "sailfish"}, InForce: "mysticeti", Wanted: true, Power: 200}, n.Rules().Proposals[0])
	require.Equal(t, consensus.Mysticeti, n.ConsensusStatus().Protocol)

	reconfigure(change, c.nodes[2])
	from := full.awaitSetting("protocol", "sailfish")
	// The validator that was outvoted is needed, and restarts under the chain's settings.
	reconfigure(func(*node) {}, c.nodes[3])
	c.nodes[0].stop()
	c.nodes[3].commit("outvoted=1")
	require.Equal(t, consensus.Sailfish, c.nodes[3].ConsensusStatus().Protocol)
	require.ErrorAs(t, c.nodes[3].offer("big=" + strings.Repeat("v", 5000))[0].Err, new(*mempool.TooLargeError))
	n.start()

	// A new node knows only today's settings, and so is wrong about the first epochs.
	change(late)
	late.start()
	last := max(full.commit("after=1"), from+20)
	require.Equal(t, []string{"before=1", "outvoted=1", "after=1"}, c.agree(last))
	for _, other := range c.nodes {
		status := other.Status()
		require.Equal(t, from, other.Rules().From)
		require.EqualValues(t, 1, status.EpochStart%9)
		require.EqualValues(t, 2+(status.EpochStart-1)/9-(from-1)/9, status.Epoch, "node %d", other.index)
	}
	for height := int64(1); height <= last; height++ {
		named := bytes.HasPrefix(n.block(height).Block.ConsensusHash, []byte("NEWRULES"))
		require.Equal(t, height == from-1, named && height >= from-1, "height %d", height)
	}
}

func TestAChainMovesWithoutAValidatorThatIsAway(t *testing.T) {
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		c := newCluster(t, 4, 4, protocol, withFirstRules, func(n *node) { n.config.Settings.AttendanceWindow = 5 * time.Second }).start()
		n, away := c.nodes[0], c.nodes[3]
		reconfigure(func(n *node) { n.config.RulesVersion = 0 }, c.nodes[:3]...)
		c.eventually("three vote", func() bool { return n.Rules().Proposals[0].Power == 300 })
		n.reach(n.commit("a=1") + 2*n.config.Settings.MaxLag)
		require.Equal(t, rules.First, n.Rules().Version, "a quarter of the power would be left behind")
		away.stop()
		c.settled()
		away.start()
		c.settled().nodes[1].stop()
		c.agree(away.commit("b=1"))
	})
}

func TestAWipedValidatorRejoinsAChangedChain(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4, withForwarding).start()
	n := c.nodes[3]
	reconfigure(withEpochs(11), c.nodes...)
	n.block(n.awaitSetting("blocks.epoch_length", "11") + 1)
	n.stop()
	require.NoError(t, os.RemoveAll(n.file("lifefin")))
	n.start()
	n.awaitSetting("blocks.epoch_length", "11")
	n.reach(c.nodes[0].Status().Height + 11)
	c.eventually("it validates", func() bool { return n.Status().Validator })
	c.nodes[1].stop()
	c.agree(n.commit("a=1"))
}

func TestStateSyncAcrossAChange(t *testing.T) {
	for _, snapshotFirst := range []bool{true, false} {
		t.Run(fmt.Sprint("snapshot first: ", snapshotFirst), func(t *testing.T) {
			t.Parallel()
			c := newSyncCluster(t, 1, 2, withFirstRules, withWindow(40))
			n, joiner := c.nodes[0], c.joiner
			n.commit(validatorTx(t, joiner, 1))
			var snapshot int64
			if snapshotFirst {
				snapshot = c.takeSnapshot()
			}
			change := func(n *node) {
				n.config.RulesVersion, n.config.Rules.Protocol, n.config.Settings.DedupWindow = 0, consensus.Sailfish, 5000
			}
			reconfigure(change, n)
			from := n.awaitSetting("blocks.dedup_window", "5000")
			n.commit("old=1")
			if !snapshotFirst {
				snapshot = c.takeSnapshot()
			}
			c.trust(1)
			change(joiner)
			for range 2 {
				joiner.start()
				joiner.reach(n.Status().Height)
				c.eventually("it validates", func() bool { s := joiner.Status(); return s.Validator && !s.CatchingUp })
				require.Equal(t, n.Rules().Settings, joiner.Rules().Settings)
				require.Equal(t, from, joiner.Rules().From)
				require.Equal(t, n.Status().Epoch, joiner.Status().Epoch)
				require.ErrorIs(t, joiner.offer("old=1")[0].Err, mempool.ErrDuplicate)
				c.requireSynced(snapshot, joiner.commit(fmt.Sprint("new=", n.Status().Height)))
				joiner.stop()
			}
		})
	}
}

func TestAPeerCannotHideOrForgeAChange(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 4)
	startAll(c.nodes[:3]...)
	c.settled()
	joiner := c.nodes[3]
	log := joiner.journal()
	c.sync.setTamper(func(from, to int, p *consensus.Packet) bool {
		var answer pb.Pieces
		switch {
		case to != joiner.index:
		case from == 0:
			return log.dropped(1) && log.dropped(2)
		case isAnswer(p) && onBlocks(p) && answer.Unmarshal(p.Body) == nil:
			for _, piece := range answer.Pieces {
				if piece.Rules = bytes.Replace(piece.Rules, []byte("max_lag = 8"), []byte("max_lag = 9"), 1); from == 1 {
					piece.Rules = nil
				}
			}
			p.Body, _ = answer.Marshal()
		}
		return true
	})
	joiner.start()
	c.settled()
	require.True(t, log.dropped(1) && log.dropped(2))
	require.Equal(t, c.nodes[0].Rules().Settings, joiner.Rules().Settings)
}

func TestRollingBackTheBlockThatChangesTheRules(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, func(n *node) { n.config.Settings.EmptyBlockInterval = time.Hour }).start()
	n := c.nodes[0]
	height := n.commit("a=1")
	n.block(height)
	require.Equal(t, height+1, n.Rules().From)
	n.stop()
	kept, err := abci.Rollback(n.config)
	require.NoError(t, err)
	require.Equal(t, height-1, kept)
	n.start()
	n.ready()
	require.Equal(t, []string{"a=1", "b=1"}, c.agree(n.commit("b=1")))
	require.Equal(t, height+1, n.Rules().From)
}

func TestAHomeWithoutBlocksTakesMendedSettings(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, 2)
	n := c.nodes[0]
	withEpochs(77)(n)
	n.start()
	n.stop()
	n.config.Settings = c.nodes[1].config.Settings
	c.start().agree(2)
}

func TestANodeStopsAtAVersionThatItDoesNotKnow(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1).start()
	n := c.nodes[0]
	n.stop()
	chain, err := n.open()
	require.NoError(t, err)
	chain.VoteFor(rules.Latest + 1)
	n.run(chain)
	for range 2 {
		err := n.exit()
		require.ErrorIs(t, err, rules.ErrUnknown)
		require.ErrorContains(t, err, fmt.Sprintf("the chain has rules version %d", rules.Latest+1))
		require.Equal(t, n.Rules().From-1, n.signedHeight())
		n.start()
	}
	require.ErrorIs(t, n.exit(), rules.ErrUnknown)
}

// A rollback can undo a block that changed the rules, and the chain then change them at an earlier height.
func TestARaisedPayloadIsRecordedAfterAnUndoneChange(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1).start().settled()
	n := c.nodes[0]
	n.stop()
	chain, err := n.open()
	require.NoError(t, err)
	require.NoError(t, chain.MeetRulesFrom(1_000_000))
	require.NoError(t, chain.Close())

	raised := 2 * n.config.Rules.MaxPayloadBytes
	n.config.Rules.MaxPayloadBytes = raised
	n.start()
	n.awaitSetting("dag.max_payload_bytes", fmt.Sprint(raised))
	n.stop()
	record, err := abci.LoadRules(n.config)
	require.NoError(t, err)
	require.Equal(t, raised, record.PayloadBytes, "or the node would reopen for ever")
}

func TestARollbackWithoutSettingsSparesAHomeWithoutBlocks(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, 2)
	n := c.nodes[0]
	n.start()
	n.stop()
	_, err := abci.Rollback(abci.Config{DataDir: n.config.DataDir, Genesis: n.config.Genesis})
	require.NoError(t, err)
	c.start().agree(2)
}
