package pool

import "fmt"

// Config holds the settings of CometBFT's [mempool] section that apply here.
type Config struct {
	// Size and MaxTxsBytes limit the transactions that are accepted and not yet executed.
	Size        int
	MaxTxsBytes int64
	// MaxTxBytes limits one transaction.
	MaxTxBytes int
	// CacheSize is how many of the latest successful transactions are refused as duplicates, however
	// old. The last CacheSize or Size dropped transactions, whichever is more, keep their reason.
	CacheSize int
	// Recheck passes the pool through CheckTx again after a block, before more is admitted.
	Recheck bool
}

// DefaultConfig returns the settings of a node that sets none.
func DefaultConfig() Config {
	return Config{Size: 50_000, MaxTxsBytes: 1 << 30, MaxTxBytes: 1 << 20, CacheSize: 10_000, Recheck: true}
}

// Validate names the first setting that is out of range.
func (c Config) Validate() error {
	switch {
	case c.Size < 1:
		return fmt.Errorf("mempool.size must be at least 1, not %d", c.Size)
	case c.MaxTxsBytes < 1:
		return fmt.Errorf("mempool.max_txs_bytes must be at least 1, not %d", c.MaxTxsBytes)
	case c.MaxTxBytes < 1:
		return fmt.Errorf("mempool.max_tx_bytes must be at least 1, not %d", c.MaxTxBytes)
	case c.CacheSize < 0:
		return fmt.Errorf("mempool.cache_size must not be negative, not %d", c.CacheSize)
	}
	return nil
}
