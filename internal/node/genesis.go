package node

import (
	"context"
	"errors"
	"os"
	"runtime/debug"
	"syscall"

	"github.com/cometbft/cometbft/types"
)

// largeAppState is the size from which a genesis is kept out of the heap.
const largeAppState = 1 << 20

// spillAppState moves a large app_state into a mapped file, whose pages the system can drop. It cannot
// just be forgotten: an app that restarts empty gets it again, and clients can ask for it. The genesis file
// will not do, since it has another form and may be replaced.
func (n *Node) spillAppState(genesis *types.GenesisDoc) {
	if len(genesis.AppState) < largeAppState {
		return
	}
	n.tasks = append(n.tasks, n.releaseGenesis)
	spilled, err := mapCopy(n.cfg.DataDir(), genesis.AppState)
	if err != nil {
		n.log.Warn("the genesis stays in memory", "err", err)
		return
	}
	genesis.AppState, n.opened = []byte(spilled), append(n.opened, spilled)
	debug.FreeOSMemory()
}

// releaseGenesis gives back what InitChain took, which the collector would keep as room to grow into.
func (n *Node) releaseGenesis(ctx context.Context) error {
	if n.chain.WaitHeight(ctx, n.chain.Status().Height+1) == nil {
		debug.FreeOSMemory()
	}
	return nil
}

type mapping []byte

func (m mapping) Close() error { return syscall.Munmap(m) }

// mapCopy leaves no name behind, so the file goes when the process does.
func mapCopy(dir string, data []byte) (mapping, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f, err := os.CreateTemp(dir, "genesis-")
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // the mapping outlives it
	if err := os.Remove(f.Name()); err != nil {
		return nil, err
	}
	// A write that failed later would show as a fault, or as other bytes.
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync()); err != nil {
		return nil, err
	}
	return syscall.Mmap(int(f.Fd()), 0, len(data), syscall.PROT_READ, syscall.MAP_SHARED)
}
