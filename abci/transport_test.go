package abci_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	"github.com/cometbft/cometbft/abci/server"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/mempool"
)

func remote(t *testing.T, n *node, transport string) {
	// A test's own directory can be too long for a socket's name.
	dir, err := os.MkdirTemp("", "abci") //nolint:usetesting // see above
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	n.config.App = abci.App{Address: "unix://" + filepath.Join(dir, "app"), Transport: transport}
}

// serve runs an app behind CometBFT's own server, until the returned function is called.
func serve(t *testing.T, n *node, app abcitypes.Application) (stop func()) {
	t.Helper()
	s, err := server.NewServer(n.config.App.Address, n.config.App.Transport, app)
	require.NoError(t, err)
	s.SetLogger(log.NewNopLogger())
	require.NoError(t, s.Start())
	stop = sync.OnceFunc(func() { require.NoError(t, s.Stop()) })
	t.Cleanup(stop)
	return stop
}

func (n *node) awaitAppError(text string) {
	n.cluster.t.Helper()
	n.cluster.eventually("the app's error says "+text, func() bool {
		err := n.Status().AppError
		return err != nil && strings.Contains(err.Error(), text)
	})
}

// locked stands in for the lock that the gRPC server lacks.
type locked struct {
	abcitypes.Application
	mu *sync.Mutex
}

func lock(app abcitypes.Application) locked { return locked{app, new(sync.Mutex)} }

func (l locked) Query(ctx context.Context, req *abcitypes.RequestQuery) (*abcitypes.ResponseQuery, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Application.Query(ctx, req)
}

func (l locked) FinalizeBlock(ctx context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Application.FinalizeBlock(ctx, req)
}

func TestAppComesAndGoes(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"socket", "grpc"} {
		t.Run(transport, func(t *testing.T) {
			c := newCluster(t, 1, 1, func(n *node) { remote(t, n, transport) })
			n := c.nodes[0]
			requireUnreachable := func() {
				t.Helper()
				n.awaitAppError("cannot connect")
				var appErr *abci.AppError
				_, err := n.Submit(c.ctx, []byte("x=1"))
				require.ErrorAs(t, err, &appErr)
				require.ErrorContains(t, err, n.config.App.Address)
				_, err = n.Query(c.ctx, &abcitypes.RequestQuery{})
				require.ErrorAs(t, err, &appErr)
			}
			n.start()
			requireUnreachable()

			stop := serve(t, n, lock(kvstore.NewInMemoryApplication()))
			n.ready()
			// More than the buffers between the two ends hold.
			var txs []string
			for i := range 1500 {
				txs = append(txs, fmt.Sprintf("k%d=%0200d", i, i))
			}
			n.commit(txs...)
			stop()
			requireUnreachable()

			stop = serve(t, n, lock(kvstore.NewInMemoryApplication()))
			n.ready()
			require.Equal(t, fmt.Sprintf("%0200d", 7), n.value("k7"))
			require.Equal(t, append(txs, "b=2"), c.agree(n.commit("b=2")))
			stop()
			n.stop()
		})
	}
}

func TestWrongTransportIsNamed(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
	n := c.nodes[0]
	listener, err := net.Listen("unix", strings.TrimPrefix(n.config.App.Address, "unix://"))
	require.NoError(t, err)
	defer func() { require.NoError(t, listener.Close()) }()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = conn.Write([]byte("HTTP/1.1 400 Bad Request\r\n\r\n"))
			_ = conn.Close()
		}
	}()
	n.start()
	n.awaitAppError("does not answer as an ABCI socket server")
}

func TestFailedQueryDoesNotInterruptBlocks(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"socket", "local"} {
		var failing atomic.Bool
		app := hooked{query: func(context.Context) error {
			if failing.Load() {
				panic("bad query")
			}
			return nil
		}}
		c := newCluster(t, 1, 1, withApp(app.fresh))
		n := c.nodes[0]
		if transport == "socket" {
			remote(t, n, transport)
			serve(t, n, app.fresh())
		}
		c.start()
		failing.Store(true)
		_, err := n.Query(c.ctx, &abcitypes.RequestQuery{})
		require.ErrorAs(t, err, new(*abci.AppError))
		require.NoError(t, n.Status().AppError)
		failing.Store(false)
		n.commit("a=1")
		require.Equal(t, "1", n.value("a"))
		n.stop()
	}
}

func TestHungAppHangsNeitherCallersNorShutdown(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
	n := c.nodes[0]
	hung, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	serve(t, n, hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, _ *abcitypes.ResponseFinalizeBlock) error {
		if contains(req.Txs, "hang=1") {
			close(hung)
			<-release
		}
		return nil
	}}.fresh())
	c.start()
	n.submit("hang=1")
	<-hung

	// Queries are rationed, and those that wait leave when their callers do.
	ctx, cancel := context.WithCancel(c.ctx)
	const queries = 200
	errs := make(chan error, queries)
	for range queries {
		go func() {
			_, err := n.Query(ctx, &abcitypes.RequestQuery{})
			errs <- err
		}()
	}
	for range queries - 128 {
		require.ErrorIs(t, <-errs, abci.ErrBusy)
	}
	cancel()
	for range 128 {
		require.ErrorIs(t, <-errs, context.Canceled)
	}

	go func() {
		_, err := n.WaitTx(c.ctx, mempool.Sum([]byte("hang=1")))
		errs <- err
	}()
	n.stop()
	require.ErrorIs(t, <-errs, abci.ErrStopped)
}

// failOnce makes the app finalize a block, and then fail to say so. It stays up, with dirty state.
func failOnce(app abcitypes.Application, tx string) abcitypes.Application {
	failed := false
	return hooked{Application: app, finalized: func(req *abcitypes.RequestFinalizeBlock, _ *abcitypes.ResponseFinalizeBlock) error {
		if contains(req.Txs, tx) && !failed {
			failed = true
			return errors.New("halted for an upgrade")
		}
		return nil
	}}
}

func TestBlockInFlight(t *testing.T) {
	t.Parallel()
	// setUp leaves the last node with the block of tx in flight.
	setUp := func(t *testing.T, size int, newApp func() abcitypes.Application, tx string) (*cluster, *node, func()) {
		c := newCluster(t, size, size, withApp(newApp))
		n := c.nodes[size-1]
		remote(t, n, "socket")
		stop := serve(t, n, failOnce(newApp(), tx))
		c.start()
		c.nodes[0].submit(tx)
		return c, n, stop
	}

	t.Run("with nothing to check against, it waits for a restart", func(t *testing.T) {
		c, n, stop := setUp(t, 1, newAccounts, "a/0")
		n.awaitAppError("was in flight")
		n.stop()
		n.start()
		n.awaitAppError("was in flight")
		stop()
		n.awaitAppError("cannot connect")
		serve(t, n, newAccounts())
		n.ready()
		require.Zero(t, n.fate("a/0").Result.Code)
		require.Equal(t, sequence("a", 0, 2), c.agree(n.commit("a/1")))
	})
	t.Run("or for the operator's word", func(t *testing.T) {
		_, n, stop := setUp(t, 1, newAccounts, "a/0")
		n.awaitAppError("was in flight")
		n.stop()
		stop()
		serve(t, n, newAccounts())
		n.config.AppRestarted = true
		n.start()
		n.ready()
		require.Equal(t, "1", n.value("a"))
	})
	t.Run("a mismatch with the next header asks for a restart", func(t *testing.T) {
		c, n, stop := setUp(t, 4, newAccounts, "a/0")
		n.awaitAppError("must be restarted, because it may have finalized a block twice")
		stop()
		n.awaitAppError("cannot connect")
		serve(t, n, newAccounts())
		n.ready()
		require.Equal(t, []string{"a/0", "b/0"}, c.agree(n.commit("b/0")))
	})
	t.Run("a match goes on", func(t *testing.T) {
		c, n, _ := setUp(t, 4, func() abcitypes.Application { return new(stateless) }, "a")
		n.reach(c.nodes[0].fate("a").Height)
		n.ready()
		require.Equal(t, []string{"a", "b"}, c.agree(n.commit("b")))
	})
	t.Run("an app that reports the block asks for a restart", func(t *testing.T) {
		_, n, stop := setUp(t, 1, hooked{}.fresh, "a=1")
		n.awaitAppError("whose results never reached this node")
		stop()
		n.awaitAppError("cannot connect")
		serve(t, n, kvstore.NewInMemoryApplication())
		n.ready()
		require.Equal(t, "1", n.value("a"))
	})
}

// stateless only counts blocks, so it can finalize one twice.
type stateless struct {
	abcitypes.BaseApplication
	commits atomic.Int64
}

func (s *stateless) Info(context.Context, *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	return &abcitypes.ResponseInfo{LastBlockHeight: s.commits.Load()}, nil
}

func (s *stateless) Commit(context.Context, *abcitypes.RequestCommit) (*abcitypes.ResponseCommit, error) {
	s.commits.Add(1)
	return &abcitypes.ResponseCommit{}, nil
}

// deaf ignores one Commit, as if the node had died before sending it.
type deaf struct {
	abcitypes.Application
	armed   atomic.Bool
	ignored func()
}

func (d *deaf) Commit(ctx context.Context, req *abcitypes.RequestCommit) (*abcitypes.ResponseCommit, error) {
	if d.armed.Swap(false) {
		d.ignored()
		return &abcitypes.ResponseCommit{}, nil
	}
	return d.Application.Commit(ctx, req)
}

func TestOwedCommitIsSent(t *testing.T) {
	t.Parallel()
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		t.Skip("the rule needs the kernel's boot id")
	}
	c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
	n := c.nodes[0]
	cancel := make(chan context.CancelFunc, 1)
	app := &deaf{ignored: func() { (<-cancel)() }}
	app.Application = hooked{finalized: func(req *abcitypes.RequestFinalizeBlock, _ *abcitypes.ResponseFinalizeBlock) error {
		app.armed.Store(contains(req.Txs, "a=1"))
		return nil
	}}.fresh()
	serve(t, n, app)
	c.start()
	cancel <- n.cancel
	n.submit("a=1")
	require.NoError(t, n.exit())

	// Such a death also comes before the Commit is noted.
	height := n.Status().Height
	n.setNote("commit", fmt.Appendf(nil, "%d %s", height-1, boot))

	n.start()
	n.ready()
	require.Equal(t, "1", n.value("a"))
}
