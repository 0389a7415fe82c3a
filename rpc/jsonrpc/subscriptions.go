package jsonrpc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
)

// subscription is a cursor over the stored blocks, so it has no buffer that a large block could overflow,
// and the chain does not know of it.
type subscription struct {
	// request holds only the id: the rest may be as long as a message.
	request *rpctypes.RPCRequest
	text    string
	query   *query.Query
	// after is the last block that it does not get.
	after int64
	// stop is nil until it has started.
	stop context.CancelFunc
}

func subscribe(call *rpctypes.Context, text string) (*ctypes.ResultSubscribe, error) {
	c := call.WSConn.(*socket)
	q, err := parseSubscription(text)
	if err != nil {
		return nil, err
	}
	if id, _ := call.JSONReq.ID.(rpctypes.JSONRPCStringID); len(id) > maxQueryLength {
		return nil, fmt.Errorf("a subscription's id is repeated in every event, so its limit is %d bytes", maxQueryLength)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch settings := c.server.Settings; {
	case c.ctx.Err() != nil:
		return nil, context.Cause(c.ctx)
	case len(c.subscriptions) >= settings.MaxSubscriptionsPerClient:
		return nil, fmt.Errorf("max_subscriptions_per_client %d reached", settings.MaxSubscriptionsPerClient)
	case c.subscriptions[q.String()] != nil:
		return nil, pubsub.ErrAlreadySubscribed
	case len(c.subscriptions) == 0 && !c.server.subscribers.TryAcquire(1):
		return nil, fmt.Errorf("max_subscription_clients %d reached", settings.MaxSubscriptionClients)
	}
	_, latest := c.server.Chain.Heights()
	c.subscriptions[q.String()] = &subscription{request: &rpctypes.RPCRequest{ID: call.JSONReq.ID}, text: text, query: q, after: latest}
	return &ctypes.ResultSubscribe{}, nil
}

func parseSubscription(text string) (*query.Query, error) {
	q, err := parseQuery(text)
	if err != nil && !errors.Is(err, errLongQuery) {
		err = fmt.Errorf("failed to parse query: %w", err)
	}
	return q, err
}

func unsubscribe(call *rpctypes.Context, text string) (*ctypes.ResultUnsubscribe, error) {
	c := call.WSConn.(*socket)
	q, err := parseSubscription(text)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.subscriptions[q.String()] == nil {
		return nil, pubsub.ErrSubscriptionNotFound
	}
	c.drop(q.String())
	return &ctypes.ResultUnsubscribe{}, nil
}

func unsubscribeAll(call *rpctypes.Context) (*ctypes.ResultUnsubscribe, error) {
	if len(call.WSConn.(*socket).dropSubscriptions()) == 0 {
		return nil, pubsub.ErrSubscriptionNotFound
	}
	return &ctypes.ResultUnsubscribe{}, nil
}

func (c *socket) dropSubscriptions() []*subscription {
	c.mu.Lock()
	defer c.mu.Unlock()
	dropped := slices.Collect(maps.Values(c.subscriptions))
	for key := range c.subscriptions {
		c.drop(key)
	}
	return dropped
}

// drop ends a subscription. Call it under mu.
func (c *socket) drop(key string) {
	if stop := c.subscriptions[key].stop; stop != nil {
		stop()
	}
	if delete(c.subscriptions, key); len(c.subscriptions) == 0 {
		c.server.subscribers.Release(1)
	}
}

// startSubscriptions runs after a call's answer is written, so that no event overtakes it.
func (c *socket) startSubscriptions() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, sub := range c.subscriptions {
		if sub.stop != nil {
			continue
		}
		ctx, stop := context.WithCancel(c.ctx)
		sub.stop = stop
		c.tasks.Go(func() {
			if err := c.server.recovering(func() error { return c.follow(ctx, sub) }); ctx.Err() == nil {
				c.end(explain(ctx, err))
			}
		})
	}
}

// follow sends a subscription's events until ctx ends or it fails.
func (c *socket) follow(ctx context.Context, sub *subscription) error {
	chain, kinds := c.server.Chain, kindsFor(sub.query)
	for height := sub.after; ; {
		if err := chain.WaitHeight(ctx, height+1); err != nil {
			return err
		}
		earliest, latest := chain.Heights()
		if height == 0 {
			height = earliest - 1
		}
		deadline := time.Now().Add(c.server.limits.lag)
		send := func(event ctypes.ResultEvent) error {
			if time.Now().After(deadline) {
				return fmt.Errorf("%w: it is more than %v behind", errSlowClient, c.server.limits.lag)
			}
			if matches, _ := sub.query.Matches(event.Events); !matches {
				return ctx.Err()
			}
			event.Query = sub.text
			return c.WriteRPCResponse(ctx, rpctypes.NewRPCSuccessResponse(sub.request.ID, event))
		}
		for ; height < latest; height++ {
			for _, kind := range kinds {
				if err := c.server.eachEvent(height+1, kind, send); err != nil {
					return err
				}
			}
		}
	}
}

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

// eachEvent makes a block's events of one kind, one at a time, until send fails.
func (s *server) eachEvent(height int64, kind string, send func(ctypes.ResultEvent) error) error {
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
