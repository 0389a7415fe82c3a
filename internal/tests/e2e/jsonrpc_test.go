package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	lightdb "github.com/cometbft/cometbft/light/store/db"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// client returns CometBFT's own client for the node's JSON-RPC.
func (n *node) client() *rpchttp.HTTP {
	n.t.Helper()
	client, err := rpchttp.New("http://"+n.rpc, "/websocket")
	require.NoError(n.t, err)
	return client
}

func (n *node) validatorKey() privval.FilePVKey {
	return privval.LoadFilePVEmptyState(filepath.Join(n.home, "config", "priv_validator_key.json"), "").Key
}

func (n *node) powerTx(power int) string {
	return fmt.Sprintf("val=ed25519!%s!%d", base64.StdEncoding.EncodeToString(n.validatorKey().PubKey.Bytes()), power)
}

func TestCometBFTsLightClientVerifiesTheChain(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, protocol string) {
		c, ctx := newCluster(t, "--protocol", protocol, "--blocks.epoch_length", "6"), t.Context()
		c.start()
		first := c.nodes[0]
		c.load(8, first)
		epoch := first.awaitReady().Epoch
		require.Positive(t, epoch, "an epoch has ended by its length")
		// One validator leaves, and another gets most of the power.
		for _, tx := range []string{c.nodes[3].powerTx(0), c.nodes[1].powerTx(9)} {
			first.commit(tx)
			c.load(4, first)
		}
		require.Greater(t, first.awaitReady().Epoch, epoch)
		for _, n := range c.nodes {
			n.awaitHeight(c.height)
		}

		trusted, err := first.client().Commit(ctx, new(int64(1)))
		require.NoError(t, err)
		var providers []provider.Provider
		for _, n := range c.nodes {
			providers = append(providers, lighthttp.NewWithClient(trusted.ChainID, n.client()))
		}
		for _, mode := range []struct {
			option light.Option
			skips  bool
		}{{light.SequentialVerification(), false}, {light.SkippingVerification(light.DefaultTrustLevel), true}} {
			// The primary is the node that was removed, and has followed the chain since.
			primary := &countingProvider{Provider: providers[3]}
			client, err := light.NewClient(ctx, trusted.ChainID, light.TrustOptions{Period: time.Hour, Height: 1, Hash: trusted.Hash()},
				primary, providers[:3:3], lightdb.New(dbm.NewMemDB(), trusted.ChainID), mode.option)
			require.NoError(t, err)
			verified, err := client.VerifyLightBlockAtHeight(ctx, c.height, time.Now())
			require.NoError(t, err)
			require.Equal(t, first.block(c.height).Hash, verified.Hash().String())
			require.Equal(t, 3, verified.ValidatorSet.Size())
			require.EqualValues(t, 11, verified.ValidatorSet.TotalVotingPower())
			require.Equal(t, mode.skips, primary.blocks < c.height, "it fetched %d of %d blocks", primary.blocks, c.height)
			require.Len(t, client.Witnesses(), 3)

			last := types.Tx(c.sent[len(c.sent)-1])
			proven, err := first.client().Tx(ctx, last.Hash(), true)
			require.NoError(t, err)
			require.Equal(t, last, proven.Proof.Data)
			require.NoError(t, proven.Proof.Validate(verified.DataHash))
		}
	})
}

type countingProvider struct {
	provider.Provider
	blocks int64
}

func (p *countingProvider) LightBlock(ctx context.Context, height int64) (*types.LightBlock, error) {
	p.blocks++
	return p.Provider.LightBlock(ctx, height)
}

func TestFourValidatorsOverJSONRPC(t *testing.T) {
	t.Parallel()
	c, ctx := newCluster(t), t.Context()
	c.start()
	client := c.nodes[0].client()

	t.Run("one transaction sent to all executes once", func(t *testing.T) {
		for i := range 10 {
			tx := fmt.Sprintf("everywhere%d=yes", i)
			var group errgroup.Group
			errs := make([]error, len(c.nodes))
			for i, n := range c.nodes {
				client := n.client()
				group.Go(func() error {
					_, errs[i] = client.BroadcastTxCommit(ctx, types.Tx(tx))
					return nil
				})
			}
			require.NoError(t, group.Wait())
			require.Contains(t, errs, nil)
			for _, err := range errs {
				if err != nil { // the block got there first
					require.ErrorContains(t, err, "tx already exists in cache")
				}
			}
			c.sent = append(c.sent, tx)
		}
		c.load(1, c.nodes...) // whatever a node still held comes before these
		c.requireAgreement()
		for _, n := range c.nodes {
			found, err := n.client().TxSearch(ctx, "app.key='yes'", false, nil, nil, "")
			require.NoError(t, err)
			require.Equal(t, 10, found.TotalCount)
			info, err := n.client().ABCIInfo(ctx)
			require.NoError(t, err)
			require.JSONEq(t, `{"size":14}`, info.Response.Data)
		}
	})

	t.Run("net_info names the peers", func(t *testing.T) {
		info, err := client.NetInfo(ctx)
		require.NoError(t, err)
		got, want := map[string]string{}, map[string]string{}
		for _, peer := range info.Peers {
			got[string(peer.NodeInfo.ID())] = peer.NodeInfo.Moniker + "@" + peer.RemoteIP
		}
		for _, n := range c.nodes[1:] {
			want[n.id] = n.awaitReady().Moniker + "@127.0.0.1"
		}
		require.Equal(t, want, got)
	})

	t.Run("evidence reaches the app and subscribers", func(t *testing.T) {
		require.NoError(t, client.Start())
		defer func() { require.NoError(t, client.Stop()) }()
		subscribe := func(kind string) func() ctypes.ResultEvent {
			events, err := client.Subscribe(ctx, "", "tm.event='"+kind+"'")
			require.NoError(t, err)
			return func() (event ctypes.ResultEvent) {
				select {
				case event = <-events:
				case <-time.After(patience):
					t.Fatalf("no %s event", kind)
				}
				return event
			}
		}
		// The client does not wait for the answers, which come in order.
		newEvidence, newSet, newHeader := subscribe("NewEvidence"), subscribe("ValidatorSetUpdates"), subscribe("NewBlockHeader")
		header := newHeader().Data.(types.EventDataNewBlockHeader).Header
		set, err := client.Validators(ctx, &header.Height, nil, nil)
		require.NoError(t, err)
		validators, offender := types.NewValidatorSet(set.Validators), c.nodes[3].validatorKey()
		index, _ := validators.GetByAddress(offender.Address)
		vote := func(block string) *types.Vote {
			hash := tmhash.Sum([]byte(block))
			v := &types.Vote{
				Type: cmtproto.PrecommitType, Height: header.Height, Timestamp: header.Time, ValidatorAddress: offender.Address, ValidatorIndex: index,
				BlockID: types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}},
			}
			v.Signature, err = offender.PrivKey.Sign(types.VoteSignBytes(header.ChainID, v.ToProto()))
			require.NoError(t, err)
			return v
		}
		evidence, err := types.NewDuplicateVoteEvidence(vote("a"), vote("b"), header.Time, validators)
		require.NoError(t, err)
		accepted, err := client.BroadcastEvidence(ctx, evidence)
		require.NoError(t, err)
		require.Equal(t, evidence.Hash(), accepted.Hash)
		require.Equal(t, evidence.Hash(), newEvidence().Data.(types.EventDataNewEvidence).Evidence.Hash())
		// The stock app takes a unit of power from an offender.
		require.Equal(t, offender.Address, newSet().Data.(types.EventDataValidatorSetUpdates).ValidatorUpdates[0].Address)
	})
}

func TestTheIndexIsCompleteAfterAKill(t *testing.T) {
	t.Parallel()
	n, ctx := newSolo(t), t.Context()
	var heights []int64
	index := filepath.Join(n.home, "data", "lifefin", "events")
	for _, run := range []struct {
		flags []string
		end   func()
	}{
		{nil, func() { n.sidecar.kill() }},
		{nil, func() { n.sidecar.stop(syscall.SIGTERM) }},
		{nil, func() { n.sidecar.kill() }},
		{[]string{"--rpc.laddr", ""}, func() { n.sidecar.kill() }},
		{nil, func() {
			n.sidecar.kill()
			require.NoError(t, os.RemoveAll(index))
		}},
		{nil, func() { n.sidecar.stop(syscall.SIGTERM) }},
	} {
		n.start(run.flags...)
		n.awaitReady()
		for range 5 {
			heights = append(heights, n.commit(fmt.Sprint("key=", len(heights))).Height)
		}
		if run.flags == nil {
			found, err := n.client().TxSearch(ctx, "kv.key='key'", false, nil, new(100), "")
			require.NoError(t, err)
			require.Len(t, found.Txs, len(heights))
			for i, tx := range found.Txs {
				require.Equal(t, heights[i], tx.Height)
				byHash, err := n.client().Tx(ctx, types.Tx(fmt.Sprint("key=", i)).Hash(), false)
				require.NoError(t, err)
				require.Equal(t, tx, byHash)
			}
		}
		run.end()
	}
}

func TestJSONRPCOverTLSOnAUnixSocket(t *testing.T) {
	t.Parallel()
	// The standard library's test server lends its certificate.
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	dir, err := os.MkdirTemp("", "sock") //nolint:usetesting // the test's own directory is too long for a socket
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	socket := filepath.Join(dir, "rpc")
	n := newSolo(t, "--rpc.laddr", "unix://"+socket, "--rpc.tls_cert_file", "cert.pem")
	for file, block := range map[string]*pem.Block{"cert.pem": {Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}, "key.pem": {Type: "PRIVATE KEY", Bytes: key}} {
		require.NoError(t, os.WriteFile(filepath.Join(n.home, "config", file), pem.EncodeToMemory(block), 0o600))
	}
	n.start().requireBadUsage("rpc.tls_key_file", "together")

	roots := x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	client, err := rpchttp.NewWithClient("https://127.0.0.1", "/websocket", &http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		TLSClientConfig:   &tls.Config{RootCAs: roots},
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) },
	}})
	require.NoError(t, err)
	for range 2 { // the second run finds the first one's socket
		n.start("--rpc.tls_key_file", "key.pem")
		id := n.awaitReady().NodeId
		status, err := client.Status(t.Context())
		require.NoError(t, err)
		require.EqualValues(t, id, status.NodeInfo.ID())
		n.sidecar.kill()
	}
}
