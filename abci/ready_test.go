package abci_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"
)

// declared says in its Info that finalizing again is safe.
type declared struct{ abcitypes.Application }

func (d declared) Info(ctx context.Context, req *abcitypes.RequestInfo) (*abcitypes.ResponseInfo, error) {
	info, err := d.Application.Info(ctx, req)
	info.Data = `{"repeatable_finalize": true}`
	return info, err
}

func TestBlockInFlightNeedsNoOperator(t *testing.T) {
	t.Parallel()
	t.Run("if the app restarted unseen", func(t *testing.T) {
		c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
		n := c.nodes[0]
		stop := serve(t, n, failOnce(newAccounts(), "a/0"))
		c.start()
		n.submit("a/0")
		n.awaitAppError("was in flight")
		require.ErrorContains(t, n.Ready(), "was in flight")
		n.stop()
		stop()
		serve(t, n, newAccounts())
		n.start()
		require.Zero(t, n.fate("a/0").Result.Code)
	})
	t.Run("if the app can finalize again", func(t *testing.T) {
		c := newCluster(t, 1, 1, func(n *node) { remote(t, n, "socket") })
		serve(t, c.nodes[0], declared{failOnce(new(stateless), "a")})
		require.Equal(t, []string{"a"}, c.agree(c.start().nodes[0].commit("a")))
	})
}

func TestReadyNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 4, 4)
	n := c.nodes[0]
	says := func(texts ...string) {
		t.Helper()
		c.eventually(fmt.Sprint("it is not ready: ", texts), func() bool {
			err := n.Ready()
			for _, text := range texts {
				if err == nil || !strings.Contains(err.Error(), text) {
					return false
				}
			}
			return true
		})
	}
	remote(t, n, "socket")
	n.start()
	says("ABCI app at", "cannot connect")
	serve(t, n, newAccounts())
	says("waiting for the first block")
	for _, other := range c.nodes[1:] {
		other.newApp = newAccounts
		other.start()
	}
	c.eventually("it is ready", func() bool { return n.Ready() == nil })
	c.nodes[2].stop()
	c.nodes[3].stop()
	says("quorum is lost", c.nodes[2].key.PubKey().Address().String(), c.nodes[3].key.PubKey().Address().String())
	c.nodes[2].start()
	c.eventually("it is ready again", func() bool { return n.Ready() == nil })
}

func TestAHungAppIsNotMistakenForLostQuorum(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	defer close(release)
	c := newCluster(t, 1, 1, withApp(hooked{reject: func(txs [][]byte) bool {
		if len(txs) > 0 {
			<-release
		}
		return false
	}}.fresh)).start()
	n := c.nodes[0]
	c.eventually("it is ready", func() bool { return n.Ready() == nil })
	n.submit("a=1")
	c.eventually("it is not ready", func() bool { return n.Ready() != nil })
	require.ErrorContains(t, n.Ready(), "the app is halted")
}
