package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

var (
	historyFaults = flag.Int("linearizable.faults", 3, "how many faults TestRESTIsLinearizable causes, for each protocol")
	historySeed   = flag.Uint64("linearizable.seed", 1, "the seed of its clients and faults")
)

// access is a read or a write of one key. Every write has a value of its own.
type access struct {
	key, value string
	write      bool
}

var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			key := op.Input.(access).key
			byKey[key] = append(byKey[key], op)
		}
		for _, part := range byKey {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

// never is when a write of unknown outcome returns: it may take effect at any later time.
const never = math.MaxInt64

// history records what clients saw.
type history struct {
	began time.Time
	mu    sync.Mutex
	ops   []porcupine.Operation
	// answered counts the linearizable reads that each node has served.
	answered map[*node]int
}

func newHistory() *history { return &history{began: time.Now(), answered: map[*node]int{}} }

func (h *history) now() int64 { return int64(time.Since(h.began)) }

func (h *history) write(n *node, key, value string) error {
	op := porcupine.Operation{Input: access{key, value, true}, Call: h.now(), Return: never}
	status, err := n.submit(key+"="+value, true)
	refused, _ := errors.AsType[*refusal](err)
	switch {
	case err == nil && status.Status == "committed" && status.Result.GetCode() == 0:
		op.Return = h.now()
	case errors.Is(err, syscall.ECONNREFUSED), refused != nil && slices.Contains([]string{"not_started", "busy", "pool_full"}, refused.body.Reason):
		return err // it did not happen, so a read of its value fails the check
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, op)
	return err
}

func (h *history) read(n *node, key string, linearizable bool) error {
	answer, call := new(lifefinv1.QueryResponse), h.now()
	if err := n.call(fmt.Sprintf("/v1/query?key=%s&linearizable=%t", key, linearizable), nil, answer); err != nil {
		return err
	}
	op := porcupine.Operation{Input: access{key: key, value: string(answer.Value)}, Call: call, Return: h.now()}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ops = append(h.ops, op)
	h.answered[n]++
	return nil
}

// check leaves out the unknown writes that nobody read. They can always come last, and each would double the search.
func (h *history) check() porcupine.CheckResult {
	seen := map[string]bool{}
	for _, op := range h.ops {
		if a := op.Input.(access); !a.write {
			seen[a.value] = true
		}
	}
	return porcupine.CheckOperationsTimeout(registers, slices.DeleteFunc(slices.Clone(h.ops), func(op porcupine.Operation) bool {
		return op.Return == never && !seen[op.Input.(access).value]
	}), patience)
}

// awaitReads returns once each of the nodes has served some more.
func (h *history) awaitReads(t *testing.T, more int, nodes ...*node) {
	t.Helper()
	count := func(n *node) int {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.answered[n]
	}
	goals := map[*node]int{}
	for _, n := range nodes {
		goals[n] = count(n) + more
	}
	await(t, func() error {
		for n, goal := range goals {
			if count(n) < goal {
				return fmt.Errorf("%s serves no reads", n.home)
			}
		}
		return nil
	})
}

// client keeps one call in progress at a node.
func (h *history) client(ctx context.Context, n *node, id int) {
	random := rand.New(rand.NewPCG(*historySeed, uint64(id)))
	for i := 0; ctx.Err() == nil; i++ {
		var err error
		if key := fmt.Sprint("key", random.IntN(3)); random.IntN(2) == 0 {
			err = h.write(n, key, fmt.Sprint(id, "-", i))
		} else {
			err = h.read(n, key, true)
		}
		if err != nil {
			time.Sleep(10 * time.Millisecond) // as a client would, when its node is down
		}
	}
}

func startBundledCluster(t *testing.T, protocol string) *cluster {
	// Short epochs put their boundaries in the history too.
	c := newCluster(t, "--protocol", protocol, "--blocks.epoch_length", "40", "--dag.leader_timeout", "100ms", "--dag.min_round_interval", "20ms")
	for _, n := range c.nodes {
		n.appAddress = ""
		n.start()
	}
	for _, n := range c.nodes {
		n.awaitReady()
	}
	return c
}

func TestRESTIsLinearizable(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c, h := startBundledCluster(t, protocol), newHistory()
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var clients sync.WaitGroup
		for id := range 2 * len(c.nodes) {
			clients.Go(func() { h.client(ctx, c.nodes[id%len(c.nodes)], id) })
		}
		random := rand.New(rand.NewPCG(*historySeed, 0))
		for i := range *historyFaults {
			h.awaitReads(t, 2, c.nodes...)
			order := slices.Clone(c.nodes)
			random.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
			switch victim, others := order[0], order[1:]; i % 3 {
			case 0:
				victim.sidecar.kill()
				h.awaitReads(t, 2, others...)
				victim.start()
			case 1:
				victim.sidecar.signal(syscall.SIGSTOP)
				var late sync.WaitGroup
				h.awaitReads(t, 2, others...)
				for key := range 3 { // these wait in its sockets, and meet it at its most stale
					late.Go(func() { _ = h.read(victim, fmt.Sprint("key", key), true) })
				}
				h.awaitReads(t, 1, others...)
				victim.sidecar.signal(syscall.SIGCONT)
				late.Wait()
			case 2:
				for _, n := range others {
					n.sidecar.kill()
				}
				for _, n := range others {
					n.start()
				}
			}
		}
		h.awaitReads(t, 2, c.nodes...)
		stop()
		clients.Wait()

		kinds := map[string]int{}
		for _, op := range h.ops {
			kinds[fmt.Sprintf("write=%t,known=%t", op.Input.(access).write, op.Return != never)]++
		}
		t.Logf("seed %d, up to height %d: %v", *historySeed, c.nodes[0].awaitReady().Height, kinds)
		require.Positive(t, kinds["write=true,known=true"])
		require.Equal(t, porcupine.Ok, h.check())
	})
}

// The same check fails on a plain query, at a node that a linearizable one has to wait at.
func TestAStaleReadIsCaught(t *testing.T) {
	c, h := startBundledCluster(t, protocols[0]), newHistory()
	stale, others := c.nodes[0], c.nodes[1:]
	require.NoError(t, h.write(stale, "key", "old"))
	stale.sidecar.kill()
	require.NoError(t, h.write(others[0], "key", "new"))
	for _, n := range others {
		n.sidecar.signal(syscall.SIGSTOP)
	}
	stale.start()
	plain := &history{began: h.began, ops: slices.Clone(h.ops), answered: map[*node]int{}}
	await(t, func() error { return plain.read(stale, "key", false) })
	require.Equal(t, porcupine.Illegal, plain.check())

	done := make(chan error, 1)
	go func() { done <- h.read(stale, "key", true) }()
	for range 10 { // it is still stale, while that one is under way
		require.NoError(t, plain.read(stale, "key", false))
	}
	for _, n := range others {
		n.sidecar.signal(syscall.SIGCONT)
	}
	require.NoError(t, <-done)
	require.Equal(t, porcupine.Ok, h.check())
}
