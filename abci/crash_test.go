package abci_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	gogoproto "github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"

	example "github.com/lifefin/lifefin/app-example/kvstore"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/base/vfs/faultfs"
	"github.com/lifefin/lifefin/mempool"
)

var crashStride = flag.Int("crash.stride", 97, "try a fault at one in this many of a node's persistence points")

// wiretap holds what each validator has signed, as the networks saw it.
type wiretap struct {
	t      testing.TB
	mu     sync.Mutex
	signed map[string]string
	// vertices and precommits count the packets.
	vertices, precommits int
}

// tap fails the test if a validator signs two vertices for a round, or two blocks for a height.
func (c *cluster) tap() *wiretap {
	w := &wiretap{t: c.t, signed: map[string]string{}}
	c.precommits.setTamper(func(_, _ int, p *consensus.Packet) bool {
		if vote := new(cmtproto.Vote); vote.Unmarshal(p.Head) == nil {
			w.note(&w.precommits, fmt.Sprintf("validator %X, height %d", vote.ValidatorAddress, vote.Height), vote.BlockID.Hash)
		}
		return true
	})
	c.dag.setTamper(func(_, _ int, p *consensus.Packet) bool {
		// The engine's wire types are internal to it, but protobuf knows them by name.
		e := reflect.New(gogoproto.MessageType("lifefin.dag.v1.Envelope").Elem())
		if err := gogoproto.Unmarshal(p.Head, e.Interface().(gogoproto.Message)); err != nil {
			c.t.Error(err)
		}
		if v := e.MethodByName("GetVertex").Call(nil)[0]; !v.IsNil() {
			outer, inner := e.Elem().FieldByName, v.Elem().FieldByName
			slot := fmt.Sprintf("author %v, epoch %x, view %v, round %v", inner("Author"), outer("Epoch"), outer("View"), inner("Round"))
			w.note(&w.vertices, slot, inner("Signature").Bytes())
		}
		return true
	})
	return w
}

func (w *wiretap) note(count *int, slot string, statement []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if before, ok := w.signed[slot]; ok && before != string(statement) {
		w.t.Errorf("%s: two things were signed", slot)
	}
	w.signed[slot] = string(statement)
	*count++
}

// promises are what a node told its client before it failed.
type promises struct {
	accepted []string
	fates    map[string]mempool.Fate
	hashes   map[int64]string
}

func (n *node) hashesAt(height int64) (string, error) {
	id, _, err := n.Contents(height)
	if err != nil {
		return "", err
	}
	res, err := n.Results(height)
	return fmt.Sprintf("block %v, app %X", id, res.GetAppHash()), err
}

// live runs a node and its kvstore from an empty home into the second epoch, or until they fail by themselves.
func (n *node) live(lastHeight int64) (p promises, err error) {
	p.fates, p.hashes = map[string]mempool.Fate{}, map[int64]string{}
	app, err := example.Open(n.file("app"), example.Options{})
	if err != nil {
		return p, err
	}
	defer func() { err = errors.Join(err, app.Close()) }()
	defer func(usual func() abcitypes.Application) { n.newApp = usual }(n.newApp)
	n.newApp = func() abcitypes.Application { return app }
	if n.Chain, err = n.open(); err != nil {
		return p, err
	}
	ctx, stop := context.WithCancel(n.cluster.ctx)
	done := make(chan error, 1)
	go func() { done <- n.Run(ctx); stop() }()
	for height := int64(0); height < lastHeight && ctx.Err() == nil; {
		tx := fmt.Sprintf("k%d=v", len(p.accepted))
		if answers, err := n.Submit(ctx, []byte(tx)); err != nil || answers[0].Err != nil {
			time.Sleep(time.Millisecond) // it is starting or stopping
			continue
		}
		p.accepted = append(p.accepted, tx)
		if fate, err := n.WaitTx(ctx, mempool.Sum([]byte(tx))); err == nil {
			p.fates[tx], height = fate, fate.Height
			if hashes, err := n.hashesAt(height); err == nil {
				p.hashes[height] = hashes
			}
		}
	}
	stop()
	require.NoError(n.cluster.t, n.cluster.ctx.Err(), "the node neither went on nor stopped")
	return p, errors.Join(<-done, n.Close())
}

type outage struct {
	cause error
	loss  faultfs.Loss
}

// survive has a node's disk fail from one point on, and requires a full recovery. No quorum can do without
// the node. It reports false if the node's life had fewer points.
func (o outage) survive(t *testing.T, validators, point int, protocol func(*node)) (struck bool) {
	const epoch = 3
	c := newCluster(t, validators, max(validators, 2), protocol, withExample(example.Options{}), withEpochs(epoch), func(n *node) {
		n.config.Settings.EmptyBlockInterval = time.Hour
		n.config.Logger = slog.New(slog.DiscardHandler)
	})
	n, tap, disk := c.nodes[0], c.tap(), faultfs.Mount(t, c.nodes[0].config.DataDir)
	for _, peer := range c.nodes[1:max(validators-1, 1)] {
		faultfs.Mount(t, peer.config.DataDir) // only to spare it the syncs
		peer.start()
	}
	disk.Inject(func(at int, op faultfs.Op, path string) error {
		if at == point {
			t.Logf("%v at %s %s", o.cause, op, path)
		} else if at < point {
			return nil
		}
		return o.cause
	})
	told, err := n.live(epoch + 2)
	if struck = disk.Points() >= point; struck {
		require.ErrorIs(t, err, o.cause)
		require.ErrorContains(t, err, n.config.DataDir, "the error names the file")
	} else {
		require.NoError(t, err)
	}
	require.NoError(t, disk.Restart(o.loss, uint64(point)))

	n.start()
	c.eventually("it proposes again", func() bool { return n.Status().Validator })
	n.ready()
	for _, tx := range told.accepted {
		fate := n.fate(tx)
		require.Equal(t, mempool.Committed, fate.Stage, "%s: %s", tx, fate.Reason)
		if before, ok := told.fates[tx]; ok {
			require.Equal(t, [2]int64{before.Height, int64(before.Index)}, [2]int64{fate.Height, int64(fate.Index)}, tx)
		}
	}
	txs := c.agree(n.commit("after=1"))
	require.Subset(t, txs, told.accepted)
	require.Len(t, slices.Compact(slices.Sorted(slices.Values(txs))), len(txs), "a transaction was committed twice")
	for height, before := range told.hashes {
		hashes, err := n.hashesAt(height)
		require.NoError(t, err)
		require.Equal(t, before, hashes, "height %d", height)
	}
	tap.mu.Lock()
	defer tap.mu.Unlock()
	require.True(t, tap.vertices > 0 && tap.precommits > 0, "the tap saw nothing")
	return struck
}

func TestAFaultAtEachPersistencePoint(t *testing.T) {
	tests := []struct {
		name       string
		validators int
		outage
	}{
		{"alone, unsynced writes lost", 1, outage{faultfs.ErrPowerCut, faultfs.LoseAll}},
		{"alone, unsynced writes torn", 1, outage{faultfs.ErrPowerCut, faultfs.Tear}},
		{"alone, disk full", 1, outage{syscall.ENOSPC, faultfs.KeepAll}},
		{"three of four, unsynced writes lost", 4, outage{faultfs.ErrPowerCut, faultfs.LoseAll}},
		{"three of four, I-O errors", 4, outage{syscall.EIO, faultfs.Tear}},
	}
	offset := new(atomic.Int64) // so that no two sweeps of the short form try the same points
	onBothProtocols(t, func(t *testing.T, protocol func(*node)) {
		for _, test := range tests {
			point := 1 + int(offset.Add(29))%*crashStride
			for struck := true; struck; point += *crashStride {
				struck = false
				t.Run(fmt.Sprint(test.name, "/", point), func(t *testing.T) { struck = test.survive(t, test.validators, point, protocol) })
			}
		}
	})
}

func TestDamageInAnyStoreIsNamedAndNothingIsSent(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"dag/*", "blocks/log", "mempool", "notes"} {
		t.Run(store, func(t *testing.T) {
			c := newCluster(t, 1, 2, func(n *node) { n.config.Settings.EmptyBlockInterval = time.Hour })
			n := c.nodes[0]
			startAll(n)
			for i := range 3 {
				n.block(n.commit(fmt.Sprint("k=", i)))
			}
			n.stop()
			signed := n.signedHeight()
			files, err := filepath.Glob(n.file("lifefin/" + store + "/*.log"))
			require.NoError(t, err)
			require.Len(t, files, 1)
			content, err := os.ReadFile(files[0])
			require.NoError(t, err)
			content[len(content)/2] ^= 1
			require.NoError(t, os.WriteFile(files[0], content, 0o600))
			for _, network := range []*hub{c.dag, c.precommits} {
				network.setTamper(func(int, int, *consensus.Packet) bool {
					t.Error("the node has sent something")
					return false
				})
			}

			for range 2 {
				chain, err := n.open()
				if err == nil {
					err = errors.Join(chain.Run(c.ctx), chain.Close())
				}
				var damage *seglog.DamageError
				require.ErrorAs(t, err, &damage)
				require.ErrorContains(t, err, files[0]+" is damaged at offset")
				require.LessOrEqual(t, damage.Offset, int64(len(content)/2))
			}
			require.Equal(t, signed, n.signedHeight())
			after, err := os.ReadFile(files[0])
			require.NoError(t, err)
			require.Equal(t, content, after, "the file is left as it was")
		})
	}
}

func TestDamageThatAClientFindsStopsTheNode(t *testing.T) {
	t.Parallel()
	n := newCluster(t, 1, 1, func(n *node) { n.config.Settings.EmptyBlockInterval = time.Hour }).start().nodes[0]
	height := n.commit("a=1")
	n.block(height)
	path := n.file("lifefin/blocks/log/seg-0000000000000000.log")
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.NoError(t, errors.Join(os.Truncate(path, 100), os.Truncate(path, info.Size())))
	_, err = n.Header(height)
	require.ErrorContains(t, err, path+" is damaged at offset")
	require.ErrorContains(t, n.exit(), path+" is damaged at offset")
}
