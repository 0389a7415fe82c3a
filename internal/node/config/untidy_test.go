package config

import (
	"bytes"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// readAll describes everything that a node takes from its home.
func readAll(t *testing.T, home string) string {
	t.Helper()
	c, err := load(home, nil)
	require.NoError(t, err)
	genesis, err := c.LoadGenesis()
	require.NoError(t, err)
	hash, err := GenesisHash(genesis)
	require.NoError(t, err)
	signer, err := c.LoadSigner()
	require.NoError(t, err)
	key, err := c.LoadNodeKey()
	require.NoError(t, err)
	coin, err := c.LoadCoin()
	require.NoError(t, err)
	return fmt.Sprintf("%+v %s %+v %x %x", *c, hash, *signer, key, coin)
}

func TestEveryFileOfAHomeReadsTheSameHoweverItIsSaved(t *testing.T) {
	nodes, err := Default("").WriteTestnet(t.TempDir(), 2, "Zoë 🐟")
	require.NoError(t, err)
	c := nodes[0]
	want := readAll(t, c.Home)
	for _, file := range []string{c.genesisFile, cometFile, ownFile, c.nodeKeyFile, c.signerKeyFile, c.signerStateFile, coinPublicFile, coinSecretFile} {
		clean, err := os.ReadFile(c.path(file))
		require.NoError(t, err)
		text := string(clean)
		for _, saved := range append(asEditorsSaveIt(t, text), strings.ReplaceAll(text, "\n", "\r"), "\ufeff\ufeff\n"+text+"\n\n") {
			require.NoError(t, os.WriteFile(c.path(file), []byte(saved), 0o600))
			require.Equal(t, want, readAll(t, c.Home), "%s as %.20q", file, saved)
		}
	}
}

func TestOtherSpellingsOfAGenesis(t *testing.T) {
	want, err := loadGenesis(t, cometGenesis)
	require.NoError(t, err)
	for _, edit := range [][2]string{
		{`"7"`, `7.0`}, {`"7"`, `" 7"`}, {`"0A0B"`, `"0a0b "`}, {"02T03", "02 03"}, {"03:04:05.6Z", "05:04:05.6+0200"}, {`"<é>",`, "\"<é>\"\t,\n"},
	} {
		require.Contains(t, cometGenesis, edit[0])
		got, err := loadGenesis(t, strings.Replace(cometGenesis, edit[0], edit[1], 1))
		require.NoError(t, err)
		require.Equal(t, want, got, edit[1])
	}
}

func TestAFileThatCannotBeReadNamesThePlaceAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"{\n \"app_state\": \"Zo\xeb\"}":       "2:18: byte 0xEB is not UTF-8",
		"{\n “chain_id”: 1}":                   "2:2: invalid character U+201C",
		"{\"chain_id\": \"a\",\r\n}":           "2:1: JSON allows no comma before '}'",
		"\xff\xfe{\x00\n\x00\x00\xd8}\x00":     "2:1: the file is UTF-16, and has half a character",
		"\xff\xfe\x00\x00{\x00\x00\x00":        "1:1: the file has a zero byte",
		"{\"chain_id\": \"a\"\x00\x00\x00\x00": "1:17: the file has a zero byte",
	} {
		_, err := loadGenesis(t, text)
		require.ErrorContains(t, err, "genesis.json:"+want)
	}
}

func TestPeerListsAsPeopleWriteThem(t *testing.T) {
	for _, list := range []string{`"A,B"`, `" A , B, "`, "'''\n  A,\n  B,\n'''", `"A B A"`, `["A", "B",]`, `"A,,\nB"`} {
		list = strings.NewReplacer("A", peerA, "B", peerB).Replace(list)
		c, err := load(homeWith(t, map[string]string{cometFile: "[p2p]\npersistent_peers = " + list}), nil)
		require.NoError(t, err, list)
		require.Equal(t, peerA+","+peerB, peerList(&c.Peers).String())
	}
}

func TestMistakesInCometBFTsFile(t *testing.T) {
	for text, want := range map[string]string{
		"[p2p]\npersistent_peer = ''":       "did you mean p2p.persistent_peers?",
		"Proxy-App = 'kvstore'":             "did you mean proxy_app?",
		"[fallback]\nstall_timout = '1s'":   "did you mean fallback.stall_timeout, in config/lifefin.toml?",
		"[mempool]\nmax_tx_bytes = '1,5MB'": "must be a number of bytes",
		"[mempool]\nmax_tx_bytes = '1.000'": "must be a number of bytes",
	} {
		_, err := load(homeWith(t, map[string]string{cometFile: text}), nil)
		require.ErrorContains(t, err, want)
	}
	_, err := load(homeWith(t, map[string]string{cometFile: "fast_sync = true\np2p.upnp = false\nmempool.version = 'v0'\nmempool.ttl-duration = '0s'"}), nil)
	require.NoError(t, err, "keys of older releases")
}

func TestKeyFilesBecomePrivate(t *testing.T) {
	nodes, err := Default("").WriteTestnet(t.TempDir(), 1, "")
	require.NoError(t, err)
	c, logged := nodes[0], new(bytes.Buffer)
	log := slog.New(slog.NewTextHandler(logged, nil))
	require.NoError(t, c.ProtectKeys(log))
	require.Empty(t, logged.String())
	for file, mode := range map[string]fs.FileMode{c.signerKeyFile: 0o644, c.nodeKeyFile: 0o440, coinSecretFile: 0o602} {
		require.NoError(t, os.Chmod(c.path(file), mode))
		require.NoError(t, c.ProtectKeys(log))
		info, err := os.Stat(c.path(file))
		require.NoError(t, err)
		require.Equal(t, mode&0o700, info.Mode())
		require.Contains(t, logged.String(), file)
	}

	path := c.path(c.signerKeyFile)
	for _, failure := range []error{syscall.EROFS, nil} { // a read-only mount, and one without modes
		chmod := func(string, fs.FileMode) error { return failure }
		require.NoError(t, os.Chmod(path, 0o644))
		require.ErrorContains(t, protect(path, chmod, log), "chmod 600 "+path)
		require.NoError(t, os.Chmod(path, 0o440))
		require.NoError(t, protect(path, chmod, log))
	}
}
