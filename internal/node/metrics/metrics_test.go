package metrics

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/abci"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/p2p"
	"github.com/lifefin/lifefin/internal/base/stall"
	"github.com/lifefin/lifefin/internal/base/tally"
)

type fakeNode struct {
	status  abci.Status
	dag     abci.ConsensusStatus
	counts  tally.Chain
	unready error
	set     *types.ValidatorSet
}

func (n *fakeNode) Status() abci.Status                   { return n.status }
func (n *fakeNode) ConsensusStatus() abci.ConsensusStatus { return n.dag }
func (n *fakeNode) Tally(into *tally.Chain)               { *into = n.counts }
func (n *fakeNode) Ready() error                          { return n.unready }
func (n *fakeNode) Peers() []p2p.PeerInfo                 { return make([]p2p.PeerInfo, 3) }
func (n *fakeNode) Traffic() (received, sent int64)       { return 5, 6 }

func (n *fakeNode) Validators(int64) (*types.ValidatorSet, error) {
	if n.set == nil {
		return nil, abci.ErrNotFound
	}
	return n.set, nil
}

// newValidator returns a node that has every metric.
func newValidator() *fakeNode {
	self, other := ed25519.GenPrivKeyFromSecret([]byte{0}).PubKey(), ed25519.GenPrivKeyFromSecret([]byte{1}).PubKey()
	n := &fakeNode{
		status: abci.Status{ChainID: "c", InitialHeight: 1, Height: 41, Address: self.Address()},
		dag: abci.ConsensusStatus{Running: true, Committee: []types.Address{self.Address(), {0xAB}}, Engine: consensus.Status{
			Mode: consensus.Paused, Round: 50, Rounds: []uint64{51, 20}, Equivocators: []int{1},
		}},
		counts: tally.New(),
		set:    types.NewValidatorSet([]*types.Validator{types.NewValidator(self, 7), types.NewValidator(other, 3)}),
	}
	n.counts.Blocks.LastSigned = 40
	return n
}

func (n *fakeNode) handler(namespace string) http.Handler {
	return Handler(Config{Chain: n, Network: n, Namespace: namespace, Logger: slog.New(slog.DiscardHandler)})
}

func scrape(t *testing.T, handler http.Handler) string {
	t.Helper()
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	require.Equal(t, http.StatusOK, response.Code, response.Body)
	return response.Body.String()
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile("../../../" + path)
	require.NoError(t, err)
	return string(text)
}

// pairs maps a pattern's first group to its second.
func pairs(pattern, text string) map[string]string {
	found := map[string]string{}
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found[match[1]] = match[2]
	}
	return found
}

const metricName = `((?:cometbft|lifefin)_\w+)`

func TestTheDocsAndTheAlertsMatchWhatIsServed(t *testing.T) {
	text, page, alerts := scrape(t, newValidator().handler("cometbft")), read(t, "docs/monitoring.md"), read(t, "deploy/prometheus/alerts.yml")
	served := pairs(`# TYPE `+metricName+` (\w+)`, text)
	require.Equal(t, served, pairs("(?m)^\\| `"+metricName+"` \\| (\\w+) ", page))

	all := page + alerts + read(t, "deploy/prometheus/alerts_test.yml") + read(t, "docs/operations.md")
	for name := range pairs(metricName+`()`, all) {
		require.True(t, served[name] != "" || strings.Contains(text, "\n"+name+"{"), "%s is not served", name)
	}
	for causes := range pairs(`cause=~?"([^"]+)"()`, alerts) {
		for cause := range strings.SplitSeq(causes, "|") {
			require.Contains(t, stall.Causes, stall.Cause(cause))
		}
	}
	for cause := range pairs(`cause="(\w+)"()`, text) {
		require.True(t, strings.Contains(page, "`"+cause+"`"), "the cause %s is not documented", cause)
	}
	require.Equal(t, strings.Count(alerts, "- alert:"), strings.Count(alerts, " action: "), "each alert says what to do")
}

func TestValues(t *testing.T) {
	n := newValidator()
	n.unready = stall.NoPeers.Mark(errors.New("alone"))
	n.status.Sync = abci.Progress{Kind: abci.BlockSync, Height: 41, Target: 90}
	for _, seconds := range []float64{.01, .04, 99} {
		n.counts.Pool.Latency.Observe(seconds)
	}
	lines := strings.Split(scrape(t, n.handler("tendermint")), "\n")
	for _, want := range []string{
		`tendermint_consensus_height{chain_id="c"} 42`,
		`tendermint_consensus_latest_block_height{chain_id="c"} 41`,
		`tendermint_consensus_validators_power{chain_id="c"} 10`,
		`tendermint_consensus_validator_power{chain_id="c",validator_address="` + n.status.Address.String() + `"} 7`,
		`tendermint_blocksync_syncing{chain_id="c"} 1`,
		`tendermint_statesync_syncing{chain_id="c"} 0`,
		`lifefin_ready{chain_id="c"} 0`,
		`lifefin_not_ready{cause="no_peers",chain_id="c"} 1`,
		`lifefin_not_ready{cause="app_down",chain_id="c"} 0`,
		`lifefin_mode{chain_id="c",mode="paused"} 1`,
		`lifefin_validator_lag_rounds{chain_id="c",validator_address="AB"} 30`,
		`lifefin_validator_lag_rounds{chain_id="c",validator_address="` + n.status.Address.String() + `"} 0`,
		`lifefin_validator_equivocated{chain_id="c",validator_address="AB"} 1`,
		`lifefin_tx_latency_seconds_bucket{chain_id="c",le="0.01"} 1`,
		`lifefin_tx_latency_seconds_bucket{chain_id="c",le="30"} 2`,
		`lifefin_tx_latency_seconds_bucket{chain_id="c",le="+Inf"} 3`,
	} {
		require.Contains(t, lines, want)
	}
}

func TestOddNodesAndNames(t *testing.T) {
	fresh := &fakeNode{counts: tally.New(), status: abci.Status{ChainID: "a\"}\nb", InitialHeight: 7}}
	require.Contains(t, scrape(t, fresh.handler("cometbft")), `cometbft_consensus_height{chain_id="a\"}\nb"} 7`)

	full := newValidator()
	full.status.Address, full.dag, full.counts = types.Address{1}, abci.ConsensusStatus{}, tally.New()
	require.NotContains(t, scrape(t, full.handler("cometbft")), "validator_address")

	for namespace, prefix := range map[string]string{"": "", "lifefin": "lifefin_", "my-chain": "my_chain_"} {
		require.Contains(t, scrape(t, newValidator().handler(namespace)), "\n"+prefix+"consensus_height{")
	}
}
