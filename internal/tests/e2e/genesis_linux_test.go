package e2e

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var genesisMB = flag.Int("genesis.mb", 20, "the size of TestALargeGenesisBoots's genesis, in megabytes")

// memory returns one of the kernel's figures for a process, in MB.
func (p *process) memory(figure string) (mb int) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	require.NoError(p.t, err)
	_, line, _ := strings.Cut(string(text), figure+":")
	_, err = fmt.Sscan(line, &mb)
	require.NoError(p.t, err)
	return mb * 1024 / 1_000_000
}

// inflateGenesis adds accounts as Windows would save them, and returns the hash of the compact app_state.
func (n *node) inflateGenesis(mb int) []byte {
	path := filepath.Join(n.home, "config", "genesis.json")
	small, err := os.ReadFile(path)
	require.NoError(n.t, err)
	file, err := os.Create(path)
	require.NoError(n.t, err)
	out, sum := bufio.NewWriter(file), sha256.New()
	_, _ = fmt.Fprintf(out, "\uFEFF%s, \"app_state\": [", bytes.TrimRight(small, "}\n")) // Flush reports failures
	sum.Write([]byte("["))
	for i, size := 0, 0; size < mb*1_000_000; i++ {
		account := fmt.Appendf(nil, `{"address":"cosmos1%038d","coins":[{"denom":"stake","amount":"%d"}]},`, i, i)
		_, _ = out.WriteString("\r\n  ")
		_, _ = out.Write(account)
		sum.Write(account)
		size += len(account)
	}
	_, _ = out.WriteString("null]}")
	sum.Write([]byte("null]}"))
	require.NoError(n.t, out.Flush())
	require.NoError(n.t, file.Close())
	return sum.Sum(nil)
}

func TestALargeGenesisBoots(t *testing.T) {
	for _, app := range []string{"bundled", "socket"} {
		t.Run(app, func(t *testing.T) {
			n, size := newSolo(t), *genesisMB
			if app == "socket" {
				n.appAddress = freeAddress(t)
				n.startStockApp()
			}
			n.start("--db_dir", "plain", "--priv_validator_state_file", n.copyOfState())
			n.awaitReady()
			usual, usualPeak := n.sidecar.memory("RssAnon"), n.sidecar.memory("VmHWM")
			n.sidecar.stop(syscall.SIGTERM)
			restartApp := func() {
				if n.app != nil {
					n.app.kill()
					n.startStockApp()
				}
			}
			restartApp()

			want, began := n.inflateGenesis(size), time.Now()
			n.start()
			n.awaitReady()
			took, peak := time.Since(began), n.sidecar.memory("VmHWM")
			require.Less(t, peak, usualPeak+size*5/2)
			most := usual + size/2
			await(t, func() error {
				if now := n.sidecar.memory("RssAnon"); now > most {
					return fmt.Errorf("the node keeps %d MB, and %d MB with a small genesis", now, usual)
				}
				return nil
			})
			t.Logf("%d MB: ready in %v, peak %d MB, then %d MB (%d MB with a small genesis)", size, took, peak, n.sidecar.memory("RssAnon"), usual)

			restartApp() // it starts empty, and gets the genesis again
			n.awaitReady()
			await(t, func() error {
				_, err := n.submit("after=genesis", true)
				return err
			})
			require.Equal(t, want, n.servedAppState())
		})
	}
}

// copyOfState lets the validator sign on a chain of no account.
func (n *node) copyOfState() string {
	state, err := os.ReadFile(n.signingState())
	require.NoError(n.t, err)
	path := filepath.Join(n.t.TempDir(), "state.json")
	require.NoError(n.t, os.WriteFile(path, state, 0o600))
	return path
}

// servedAppState returns the hash of all that follows "app_state" in the chunks.
func (n *node) servedAppState() []byte {
	client, sum := n.client(), sha256.New()
	_, err := client.Genesis(n.t.Context())
	require.ErrorContains(n.t, err, "genesis_chunked")
	for i, total := 0, 1; i < total; i++ {
		chunk, err := client.GenesisChunked(n.t.Context(), uint(i))
		require.NoError(n.t, err)
		text, err := base64.StdEncoding.DecodeString(chunk.Data)
		require.NoError(n.t, err)
		if total = chunk.TotalChunks; i == 0 {
			_, text, _ = bytes.Cut(text, []byte(`"app_state":`))
		}
		sum.Write(text)
	}
	return sum.Sum(nil)
}
