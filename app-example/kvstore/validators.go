package kvstore

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// setValidator refuses every update that would make the engine halt.
func (b *block) setValidator(u update) *failure {
	old, known := b.validators[u.key]
	others := -old.power
	for _, m := range b.validators {
		others += m.power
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
	b.writeValidator(u)
	return nil
}

func (b *block) writeValidator(u update) {
	if b.told == nil {
		b.told, b.validators = b.validators, maps.Clone(b.validators)
	}
	b.setMember(u, b.add(u.tx().raw))
}

// validatorUpdates returns the block's net changes, as an engine takes one update for each validator.
func (b *block) validatorUpdates() []abci.ValidatorUpdate {
	if b.told == nil {
		return nil
	}
	all := maps.Clone(b.told)
	maps.Copy(all, b.validators)
	var updates []abci.ValidatorUpdate
	for _, key := range sortedKeys(all) {
		if power := b.validators[key].power; power != b.told[key].power {
			updates = append(updates, abci.Ed25519ValidatorUpdate(key[:], power))
		}
	}
	return updates
}

func sortedKeys(set map[validatorKey]member) []validatorKey {
	return slices.SortedFunc(maps.Keys(set), func(a, b validatorKey) int { return bytes.Compare(a[:], b[:]) })
}
