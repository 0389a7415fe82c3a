package kvstore

import (
	"context"
	"errors"
	"fmt"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/version"
)

// The codes of failed transactions and queries, in the codespace "kvstore".
const (
	codeMalformed uint32 = iota + 1
	codeBadUpdate
	codeFull
	codeBadQuery

	codespace = "kvstore"
)

// Options are local to a node. With the zero value, it makes no snapshots and keeps every block.
type Options struct {
	// SnapshotInterval has a snapshot made at every height that is a multiple of it.
	SnapshotInterval int64
	// RetainBlocks lets the node prune all but that many of the latest blocks.
	RetainBlocks int64
}

// App is the application. Its methods may be called concurrently.
type App struct {
	abci.BaseApplication
	options Options

	mu    sync.RWMutex
	store *store
	// genesis holds InitChain's validators, which are stored with the first block.
	genesis []update
	// pending is the block between FinalizeBlock and Commit.
	pending *block
	restore *restore
	// synced is the last height that is known to be on disk.
	synced int64
}

// Open opens the app's state in dir, or creates it, and keeps other processes out.
func Open(dir string, options Options) (*App, error) { return open(dir, options, defaultLimits) }

func open(dir string, options Options, limits limits) (*App, error) {
	if options.SnapshotInterval < 0 || options.RetainBlocks < 0 {
		return nil, errors.New("the kvstore's snapshot interval and retained blocks cannot be negative")
	}
	s, err := openStore(dir, limits, options.SnapshotInterval)
	if err != nil {
		return nil, fmt.Errorf("open the kvstore in %s: %w", dir, err)
	}
	return &App{store: s, options: options, synced: s.height}, nil
}

// Close waits until all that is committed is on disk.
func (a *App) Close() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.store.close()
}

// Info reports the last committed block.
func (a *App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	info := &abci.ResponseInfo{
		Data:            fmt.Sprintf(`{"keys":%d,"repeatable_finalize":true}`, a.store.keys),
		Version:         version.ABCIVersion,
		AppVersion:      1,
		LastBlockHeight: a.store.height,
	}
	if a.store.height > 0 {
		info.LastBlockAppHash = a.store.appHash()
	}
	return info, nil
}

// InitChain takes the genesis validators. It may be repeated until the first Commit.
func (a *App) InitChain(_ context.Context, req *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.store.height > 0 {
		return nil, fmt.Errorf("the kvstore already holds a chain, at height %d", a.store.height)
	}
	a.genesis, a.pending, a.restore = nil, nil, nil
	if err := a.store.empty(); err != nil {
		return nil, err
	}
	for i, v := range req.Validators {
		key := v.PubKey.GetEd25519()
		if len(key) != len(validatorKey{}) {
			return nil, fmt.Errorf("genesis validator %d has no ed25519 key", i)
		}
		a.genesis = append(a.genesis, update{validatorKey(key), v.Power})
	}
	b, err := a.begin(0, nil)
	if err == nil {
		err = b.finish()
	}
	if err != nil {
		return nil, err
	}
	return &abci.ResponseInitChain{AppHash: b.appHash()}, nil
}

// begin starts a block from the committed state, so that an unfinished one leaves no trace.
func (a *App) begin(height int64, txs [][]byte) (*block, error) {
	a.pending = nil // the new block takes its buffers
	b := a.store.newBlock(height, txs)
	for i, u := range a.genesis {
		if fail := b.setValidator(u); fail != nil {
			return nil, fmt.Errorf("genesis validator %d: %s", i, fail.log)
		}
	}
	b.told = nil // the engine knows these
	return b, nil
}

// CheckTx checks the format. Whether a validator update applies is only known in its block.
func (a *App) CheckTx(_ context.Context, req *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	if _, fail := parseTx(req.Tx); fail != nil {
		return &abci.ResponseCheckTx{Code: fail.code, Codespace: codespace, Log: fail.log}, nil
	}
	return &abci.ResponseCheckTx{GasWanted: 1}, nil
}

// FinalizeBlock executes any bytes: what cannot be applied fails as a transaction. It changes
// nothing until Commit, so it may be repeated.
func (a *App) FinalizeBlock(_ context.Context, req *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if last := a.store.height; req.Height < 1 || last > 0 && req.Height != last+1 {
		return nil, fmt.Errorf("cannot execute height %d after height %d", req.Height, last)
	}
	if a.restore != nil {
		return nil, errors.New("cannot execute a block while a snapshot is being restored")
	}
	b, err := a.begin(req.Height, req.Txs)
	if err != nil {
		return nil, err
	}
	// One allocation holds all results.
	type result struct {
		abci.ExecTxResult
		events     [1]abci.Event
		attributes [1]abci.EventAttribute
	}
	slab := make([]result, len(req.Txs))
	results := make([]*abci.ExecTxResult, len(req.Txs))
	for i, raw := range req.Txs {
		r := &slab[i]
		results[i] = &r.ExecTxResult
		r.GasWanted, r.GasUsed = 1, 1
		tx, fail := parseTx(raw)
		if fail == nil {
			if fail, err = b.apply(tx); err != nil {
				return nil, err
			}
		}
		if fail != nil {
			r.Code, r.Codespace, r.Log = fail.code, codespace, fail.log
			continue
		}
		kind, key := "kv", string(tx.key)
		if tx.update != nil {
			kind, key = "validator", tx.update.key.String()
		}
		r.attributes[0] = abci.EventAttribute{Key: "key", Value: key, Index: true}
		r.events[0] = abci.Event{Type: kind, Attributes: r.attributes[:]}
		r.Events = r.events[:]
	}
	if err := b.finish(); err != nil {
		return nil, err
	}
	a.pending = b
	return &abci.ResponseFinalizeBlock{TxResults: results, ValidatorUpdates: b.validatorUpdates(), AppHash: b.appHash()}, nil
}

// Commit stores the finalized block. It waits for the disk only before it lets the node prune a block
// that a power cut would make the app need again.
func (a *App) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.pending == nil {
		return nil, fmt.Errorf("no block is finalized after height %d", a.store.height)
	}
	height, res := a.pending.height, new(abci.ResponseCommit)
	if a.options.RetainBlocks > 0 {
		res.RetainHeight = max(0, height-a.options.RetainBlocks+1)
	}
	durable := res.RetainHeight > a.synced+1
	if err := a.store.commit(a.pending, durable); err != nil {
		return nil, err
	}
	if a.genesis, a.pending = nil, nil; durable {
		a.synced = height
	}
	return res, nil
}

// Query reads the last committed state. A missing key has code 0 and no value, as in CometBFT's
// own kvstore.
func (a *App) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	res := &abci.ResponseQuery{Key: req.Data, Height: a.store.height}
	refuse := func(log string) (*abci.ResponseQuery, error) {
		res.Code, res.Codespace, res.Log = codeBadQuery, codespace, log
		return res, nil
	}
	switch {
	case req.Height != 0 && req.Height != a.store.height:
		return refuse(fmt.Sprintf("only the latest height, %d, can be queried", a.store.height))
	case req.Prove:
		return refuse("the app hash supports no proofs")
	}
	switch req.Path {
	case "", "/key", "/store":
		value, err := a.store.get(req.Data)
		if err != nil {
			return nil, err
		}
		res.Value, res.Log = value, "exists"
		if value == nil {
			res.Log = "does not exist"
		}
	case "/validators":
		for _, key := range sortedKeys(a.store.validators) {
			res.Value = append(append(res.Value, update{key, a.store.validators[key].power}.tx().raw...), '\n')
		}
	default:
		return refuse(fmt.Sprintf("unknown path %.64q: use /key, or none, with the key as data; or /validators", req.Path))
	}
	return res, nil
}
