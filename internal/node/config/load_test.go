package config

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/lifefin/lifefin/internal/base/p2p"
)

func homeWith(t testing.TB, files map[string]string) string {
	t.Helper()
	home := t.TempDir()
	for _, dir := range []string{"config", "data"} {
		require.NoError(t, os.Mkdir(filepath.Join(home, dir), 0o700))
	}
	for name, text := range files {
		require.NoError(t, os.WriteFile(filepath.Join(home, name), []byte(text), 0o600))
	}
	return home
}

func load(home string, environ []string, args ...string) (*Config, error) {
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	Default("").AddFlags(flags)
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	return Load(home, environ, flags)
}

// asEditorsSaveIt returns the same text in other encodings.
func asEditorsSaveIt(t *testing.T, text string) []string {
	t.Helper()
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	all := []string{crlf, "\ufeff" + text}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
			require.NoError(t, err)
			all = append(all, wide)
		}
	}
	return all
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	home := homeWith(t, map[string]string{
		ownFile:   "[fallback]\nmax_uncommitted_bytes = '1MiB'\nmax_uncommitted_rounds = '5'\nstall_timeout = '9s'\n",
		cometFile: "moniker = 'file'\n[mempool]\nrecheck = false\n",
	})
	c, err := load(home,
		[]string{"LIFEFIN_FALLBACK_MAX_UNCOMMITTED_ROUNDS=6", "LIFEFIN_FALLBACK_STALL_TIMEOUT=2s", "LIFEFIN_MONIKER=env", "LIFEFIN_SERVICE_HOST=x", "LIFEFIN_HOME=x", "LIFEFIN_PORT=x"},
		"--fallback.stall_timeout=3s", "--mempool.recheck", "--grpc.laddr=")
	require.NoError(t, err)
	want := Default(home)
	want.Tuning.MaxUncommittedBytes, want.Tuning.MaxUncommittedRounds, want.Tuning.StallTimeout = 1<<20, 6, 3*time.Second
	want.Moniker, want.GRPC = "env", ""
	require.Equal(t, want, c)
}

func TestUntidyFilesReadLikeCleanOnes(t *testing.T) {
	a, b := strings.Repeat("a", 40), strings.Repeat("b", 40)
	text := "moniker = 'né'\n[p2p]\npersistent_peers = ' " + a + "@one:1 , " + b + "@two:2, '\n"
	for _, saved := range asEditorsSaveIt(t, text) {
		c, err := load(homeWith(t, map[string]string{cometFile: saved}), nil)
		require.NoError(t, err)
		require.Equal(t, "né", c.Moniker)
		require.Equal(t, a+"@one:1,"+b+"@two:2", peerList(&c.Peers).String())
	}
}

func TestCometBFTsOwnConfig(t *testing.T) {
	home := homeWith(t, nil)
	stock := cmtconfig.DefaultConfig()
	cmtconfig.WriteConfigFile(filepath.Join(home, cometFile), stock)
	c, err := load(home, nil)
	require.NoError(t, err)
	require.Empty(t, c.Ignored)
	require.Equal(t, stock.Mempool.Size, c.Mempool.Size)

	stock.Consensus.TimeoutCommit, stock.P2P.Seeds, stock.LogLevel = 5*time.Second, "x", "consensus:debug,*:error"
	cmtconfig.WriteConfigFile(filepath.Join(home, cometFile), stock)
	c, err = load(home, nil)
	require.NoError(t, err)
	require.Equal(t, []string{"consensus.timeout_commit", "p2p.seeds"}, c.Ignored)
	var logged bytes.Buffer
	c.NewLogger(&logged).Warn("hidden")
	require.Empty(t, logged.String())
	c.NewLogger(&logged).Error("shown")
	require.Contains(t, logged.String(), "shown")

	for _, s := range c.table() {
		_, known := cometDefaults()[s.key]
		require.Equal(t, s.scope == comet, known, s.key)
	}
	for key := range refusals {
		require.Contains(t, cometDefaults(), key)
	}
}

func TestBadSettings(t *testing.T) {
	id := strings.Repeat("a", 40)
	for _, c := range []struct{ file, text, want string }{
		{ownFile, "[fallback]\nstal_timeout = '1s'", "unknown setting fallback.stal_timeout; did you mean fallback.stall_timeout?"},
		{ownFile, "[dag]\nprotocol = 'sailfish'", "did you mean protocol?"},
		{ownFile, "proxy_app = 'kvstore'", "proxy_app belongs in config/config.toml"},
		{cometFile, "protocol = 'sailfish'", "protocol belongs in config/lifefin.toml"},
		{ownFile, "\nprotocol = sailfish", "lifefin.toml:2:12: "},
		{ownFile, "protocol = 'raft'", `protocol = "raft": must be mysticeti or sailfish`},
		{ownFile, "fallback.stall_timeout = 10", "with a unit"},
		{ownFile, "fallback.max_uncommitted_rounds = 0", "at least 1"},
		{ownFile, "fallback.max_uncommitted_rounds = [1]", "whole number"},
		{ownFile, "fallback.max_uncommitted_bytes = -1", "number of bytes"},
		{ownFile, "dag.max_payload_bytes = '1GiB'", "at most 64MiB"},
		{ownFile, "fallback.stall_timeout = '1ms'", "the stall timeout (1ms) must be at least"},
		{ownFile, "blocks.max_lag = 0", "blocks.max_lag must be from"},
		{ownFile, "rest.laddr = 'http://localhost:80'", "must be tcp://host:port"},
		{ownFile, "\xff\xfea\x00b", "half a character"},
		{ownFile, strings.Repeat("#", maxFileBytes+1), "larger than 1MiB"},
		{cometFile, "mempool.size = 0", "mempool.size must be at least 1"},
		{cometFile, "p2p.laddr = ''", "must be tcp://host:port"},
		{cometFile, "p2p.persistent_peers = 'node0:26656'", "is not id@host:port"},
		{cometFile, "p2p.persistent_peers = '" + id + "@a:1," + id + "@b:1'", "two addresses"},
		{cometFile, "proxy_app = 'noop'", "no other app is built in"},
		{cometFile, "log_level = 'loud'", "must be debug, info"},
		{cometFile, "priv_validator_laddr = 'tcp://127.0.0.1:1'", "remote signers are not supported"},
		{cometFile, "mempool.type = 'app'", `mempool.type = "app": only "flood"`},
		{cometFile, "mempool.type = 'nop'", `mempool.type = "nop": only "flood"`},
		{cometFile, "statesync.trust_hash = 'ABC'", "must be a block's hash"},
	} {
		_, err := load(homeWith(t, map[string]string{c.file: c.text}), nil)
		require.ErrorContains(t, err, c.want)
	}
	home := homeWith(t, nil)
	_, err := load(home, []string{"LIFEFIN_PROTOKOL=sailfish"})
	require.ErrorContains(t, err, "did you mean LIFEFIN_PROTOCOL?")
	_, err = load(home, []string{"LIFEFIN_DAG_HEARTBEAT=soon"})
	require.ErrorContains(t, err, `LIFEFIN_DAG_HEARTBEAT="soon": must be a time`)
	_, err = load(home, nil, "--protocol=raft")
	require.ErrorContains(t, err, "must be mysticeti or sailfish")
	_, err = load(filepath.Join(home, "nowhere"), nil)
	require.ErrorContains(t, err, "is no home")
}

func TestTermsAreTheChainWideSettingsInOneSpelling(t *testing.T) {
	home := homeWith(t, nil)
	c, err := load(home, nil, "--dag.max_payload_bytes=1048576", "--blocks.empty_block_interval=2000ms", "--dag.heartbeat=1s")
	require.NoError(t, err)
	same, err := load(home, nil, "--dag.max_payload_bytes=1MiB", "--blocks.empty_block_interval=2s")
	require.NoError(t, err)
	require.Equal(t, c.Terms(), same.Terms())
	same.Tuning.MaxUncommittedBytes = 1
	require.Equal(t, c.Terms(), same.Terms(), "a budget may be lowered alone")
	same.Tuning.MaxUncommittedBytes = 1 << 30
	require.NotEqual(t, c.Terms(), same.Terms(), "but not raised")
	require.Contains(t, c.Terms(), p2p.Term{Name: "dag.max_payload_bytes", Value: "1MiB"})
}
