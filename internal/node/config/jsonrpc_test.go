package config

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
)

func TestJSONRPCSettingsOfAStockFile(t *testing.T) {
	loadStock := func(change func(*cmtconfig.Config)) (*Config, error) {
		home, stock := t.TempDir(), cmtconfig.DefaultConfig()
		change(stock)
		require.NoError(t, os.Mkdir(filepath.Join(home, "config"), 0o700))
		cmtconfig.WriteConfigFile(filepath.Join(home, cometFile), stock)
		return Load(home, nil, new(pflag.FlagSet))
	}
	origins := []string{"https://*.example.com", "http://[::1]"}
	c, err := loadStock(func(c *cmtconfig.Config) {
		c.RPC.CORSAllowedOrigins, c.RPC.TimeoutBroadcastTxCommit, c.RPC.Unsafe, c.TxIndex.Indexer = origins, time.Minute, true, "null"
	})
	require.NoError(t, err)
	want := Default("").RPC
	want.CORSAllowedOrigins, want.TimeoutBroadcastTxCommit, want.Indexer = origins, time.Minute, "null"
	require.Equal(t, want, c.RPC)
	require.Equal(t, []string{"rpc.unsafe"}, c.Ignored)

	// The same comes back from a file of ours.
	c.Home = t.TempDir()
	_, _, err = c.Init("")
	require.NoError(t, err)
	c, err = Load(c.Home, nil, new(pflag.FlagSet))
	require.NoError(t, err)
	require.Equal(t, want, c.RPC)

	_, err = loadStock(func(c *cmtconfig.Config) { c.TxIndex.Indexer = "psql" })
	require.ErrorContains(t, err, "the psql indexer is not supported")
	_, err = loadStock(func(c *cmtconfig.Config) { c.RPC.ListenAddress = "tcp://127.0.0.1:1,tcp://127.0.0.1:2" })
	require.ErrorContains(t, err, "must be one address")
}
