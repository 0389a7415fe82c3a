package kvstore

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// block is the changes of one block, laid over the store.
type block struct {
	store   *store
	height  int64
	next    uint64
	keys    int
	changes map[digest]location
	sum     ltHash
	// validators is the set so far, and before the set that the engine knows.
	validators, before map[validatorKey]int64
}

func (s *store) begin() *block {
	s.batch.Reset()
	return &block{
		store: s, next: s.next, keys: len(s.index), changes: make(map[digest]location),
		sum: s.sum, validators: maps.Clone(s.validators),
	}
}

func (b *block) apply(t tx) *failure {
	if t.update != nil {
		return b.setValidator(*t.update)
	}
	return b.set(t.key, t.raw)
}

// set replaces a key's entry, or removes it if entry is nil.
func (b *block) set(key, entry []byte) *failure {
	id := sha256.Sum256(key)
	old, changed := b.changes[id]
	if !changed {
		old = b.store.index[id]
	}
	if old.number != 0 {
		k := dbKey(old.number, kindEntry)
		b.store.batch.Delete(k[:])
		b.sum.remove(old.entry)
		b.keys--
	} else if b.keys >= b.store.maxKeys {
		return &failure{codeFull, fmt.Sprintf("the store is full: it holds %d keys", b.keys)}
	}
	var at location
	if entry != nil {
		at = location{b.next, sha256.Sum256(entry)}
		k := dbKey(at.number, kindEntry)
		b.store.batch.Put(k[:], entry)
		b.sum.add(at.entry)
		b.next++
		b.keys++
	}
	b.changes[id] = at
	return nil
}

// setValidator refuses every update that would make the engine halt.
func (b *block) setValidator(u update) *failure {
	old, known := b.validators[u.key]
	others := -old
	for _, power := range b.validators {
		others += power
	}
	switch {
	case u.power == 0 && !known:
		return &failure{codeBadUpdate, "cannot remove " + u.key.String() + ", which is no validator"}
	case u.power == 0 && len(b.validators) == 1:
		return &failure{codeBadUpdate, "cannot remove the last validator"}
	case u.power < 0 || u.power > types.MaxTotalVotingPower-others:
		return &failure{codeBadUpdate, fmt.Sprintf("the total power must stay from 1 to %d", types.MaxTotalVotingPower)}
	case !known && len(b.validators) >= types.MaxVotesCount:
		return &failure{codeBadUpdate, fmt.Sprintf("there cannot be more than %d validators", types.MaxVotesCount)}
	}
	t := u.tx()
	if u.power == 0 {
		delete(b.validators, u.key)
		return b.set(t.key, nil)
	}
	if fail := b.set(t.key, t.raw); fail != nil {
		return fail
	}
	b.validators[u.key] = u.power
	return nil
}

// markValidators notes that the engine knows the set as it is now.
func (b *block) markValidators() { b.before = maps.Clone(b.validators) }

// validatorUpdates returns the block's net changes, as an engine takes one update for each validator.
func (b *block) validatorUpdates() []abci.ValidatorUpdate {
	all := maps.Clone(b.before)
	maps.Copy(all, b.validators)
	var updates []abci.ValidatorUpdate
	for _, key := range sortedKeys(all) {
		if power := b.validators[key]; power != b.before[key] {
			updates = append(updates, abci.Ed25519ValidatorUpdate(key[:], power))
		}
	}
	return updates
}

func sortedKeys(set map[validatorKey]int64) []validatorKey {
	return slices.SortedFunc(maps.Keys(set), func(a, b validatorKey) int { return bytes.Compare(a[:], b[:]) })
}
