package jsonrpc

import (
	"fmt"
	"slices"
	"strconv"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
)

// kindsFor returns the kinds of event that a query could match, in the order in which a block has them.
func kindsFor(q *query.Query) []string {
	kinds := []string{
		types.EventNewBlock, types.EventNewBlockHeader, types.EventNewBlockEvents,
		types.EventNewEvidence, types.EventTx, types.EventValidatorSetUpdates,
	}
	for _, c := range q.Syntax() {
		if c.Tag == types.EventTypeKey && c.Op == syntax.TEq {
			kinds = slices.DeleteFunc(kinds, func(kind string) bool { return kind != c.Arg.Value() })
		}
	}
	return kinds
}

// eachEvent makes a block's events of some kinds, one at a time, until send fails.
func (s *server) eachEvent(height int64, kinds []string, send func(ctypes.ResultEvent) error) error {
	for _, kind := range kinds {
		if err := s.eachEventOfKind(height, kind, send); err != nil {
			return err
		}
	}
	return nil
}

func (s *server) eachEventOfKind(height int64, kind string, send func(ctypes.ResultEvent) error) error {
	results, err := s.Chain.Results(height)
	if err != nil {
		return err
	}
	switch kind {
	case types.EventNewBlockHeader:
		header, err := s.Chain.Header(height)
		if err != nil {
			return err
		}
		return send(newEvent(kind, types.EventDataNewBlockHeader{Header: *header}, nil))
	case types.EventNewBlockEvents:
		return send(newEvent(kind, types.EventDataNewBlockEvents{Height: height, Events: results.Events, NumTxs: int64(len(results.TxResults))}, results.Events))
	case types.EventValidatorSetUpdates:
		updates, err := types.PB2TM.ValidatorUpdates(results.ValidatorUpdates)
		if err != nil || len(updates) == 0 {
			return err
		}
		return send(newEvent(kind, types.EventDataValidatorSetUpdates{ValidatorUpdates: updates}, nil))
	}

	b, err := s.blocks.get(height)
	if err != nil {
		return err
	}
	switch kind {
	case types.EventNewBlock:
		return send(newEvent(kind, types.EventDataNewBlock{Block: b.block, BlockID: b.id, ResultFinalizeBlock: *results}, results.Events))
	case types.EventNewEvidence:
		for _, evidence := range b.block.Evidence.Evidence {
			if err := send(newEvent(kind, types.EventDataNewEvidence{Height: height, Evidence: evidence}, nil)); err != nil {
				return err
			}
		}
	case types.EventTx:
		for i, tx := range b.block.Txs {
			result := abcitypes.TxResult{Height: height, Index: uint32(i), Tx: tx, Result: *results.TxResults[i]}
			event := newEvent(kind, types.EventDataTx{TxResult: result}, result.Result.Events)
			event.Events[types.TxHashKey] = append(event.Events[types.TxHashKey], fmt.Sprintf("%X", tx.Hash()))
			event.Events[types.TxHeightKey] = append(event.Events[types.TxHeightKey], strconv.FormatInt(height, 10))
			if err := send(event); err != nil {
				return err
			}
		}
	}
	return nil
}

// newEvent lists the app's attributes by tag. Unlike a search, a subscription sees those that are not indexed.
func newEvent(kind string, data types.TMEventData, events []abcitypes.Event) ctypes.ResultEvent {
	tags := make(map[string][]string)
	for _, event := range events {
		for _, attribute := range event.Attributes {
			if event.Type != "" && attribute.Key != "" {
				tag := event.Type + "." + attribute.Key
				tags[tag] = append(tags[tag], attribute.Value)
			}
		}
	}
	tags[types.EventTypeKey] = append(tags[types.EventTypeKey], kind)
	return ctypes.ResultEvent{Data: data, Events: tags}
}
