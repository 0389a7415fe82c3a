package jsonrpc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cometbft/cometbft/libs/pubsub"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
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
			if err := c.server.eachEvent(height+1, kinds, send); err != nil {
				return err
			}
		}
	}
}
