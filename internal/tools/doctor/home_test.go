package doctor

import (
	"encoding/binary"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"

	"github.com/lifefin/lifefin/internal/base/seglog"
	"github.com/lifefin/lifefin/internal/node/config"
)

const genesisFile, stateFile = "config/genesis.json", "data/priv_validator_state.json"

func TestASoundHomePassesAndStaysAsItWas(t *testing.T) {
	for stores, cfg := range map[string]*config.Config{"none yet": newHomes(t, 1)[0], "format 1": usedHome(t)} {
		before := fingerprint(t, cfg.Home)
		r := examine(t, cfg)
		require.Equal(t, before, fingerprint(t, cfg.Home))
		require.False(t, r.Running)
		require.False(t, Misconfigured(cfg))
		for _, check := range []string{"config", "genesis", "keys", "signer", "key-modes", "exposure", "validator", "ports", "app", "peers", "node"} {
			finds(t, r, OK, check)
		}
		finds(t, r, OK, "stores", stores)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	for name, save := range map[string]func(string) string{
		"bom and crlf": func(text string) string { return "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n") },
		"utf-16": func(text string) string {
			raw, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\uFEFF"+text)))
			return string(raw)
		},
	} {
		cfg := newHomes(t, 1)[0]
		verdicts := func() []Finding {
			e := checker{cfg: reload(t, cfg)}
			e.checkHome()
			return e.Findings
		}
		want := verdicts()
		for _, file := range []string{genesisFile, stateFile, "config/config.toml", "config/lifefin.toml", "config/node_key.json", "config/priv_validator_key.json", "config/coin.json"} {
			edit(t, cfg, file, save)
		}
		require.Equal(t, want, verdicts(), name)
	}
}

func TestFlawsOfAHome(t *testing.T) {
	nextYear := func(text string) string {
		return regexp.MustCompile(`"genesis_time": "[^"]*"`).ReplaceAllString(text, `"genesis_time": "`+time.Now().AddDate(1, 0, 0).Format(time.RFC3339)+`"`)
	}
	for _, c := range []struct {
		file string
		// change is nil to delete the file.
		change      func(string) string
		level       Level
		check, says string
	}{
		{genesisFile, replacing(`"chain_id":`, `"chain_id"`), Fault, "genesis", "genesis.json:3:"},
		{genesisFile, nil, Fault, "genesis", "Copy the chain's"},
		{genesisFile, nextYear, Warning, "clock", "has not come yet"},
		{"config/node_key.json", nil, Fault, "keys", "node_key.json"},
		{"config/coin.json", nil, Fault, "keys", "coin.json is missing"},
		{"config/priv_validator_key.json", replacing("PrivKeyEd25519", "PrivKeySecp256k1"), Fault, "signer", "only ed25519"},
		{"config/priv_validator_key.json", nil, OK, "signer", "only follows"},
		{stateFile, nil, Fault, "signer", "could sign twice"},
		{stateFile, replacing(`"0"`, `"12"`), Warning, "stores", "has signed height 12"},
		{"config/config.toml", func(s string) string { return s + "\n[consensus]\ntimeout_commit = \"9s\"\n" }, Warning, "config", "consensus.timeout_commit"},
		{"config/config.toml", replacing(`tls_cert_file = ""`, `tls_cert_file = "c.pem"`), Fault, "config", "set together"},
	} {
		cfg := newHomes(t, 1)[0]
		if c.change == nil {
			require.NoError(t, os.Remove(filepath.Join(cfg.Home, c.file)))
		} else {
			edit(t, cfg, c.file, c.change)
		}
		cfg = reload(t, cfg)
		finds(t, examine(t, cfg), c.level, c.check, c.says)
		require.Equal(t, c.level == Fault, Misconfigured(cfg), c.says)
	}
}

func TestKeys(t *testing.T) {
	cfg, stranger := newHomes(t, 2)[0], newHomes(t, 1)[0]
	files := cfg.SecretFiles()
	require.NoError(t, os.Rename(stranger.SecretFiles()[0], files[0]))
	require.NoError(t, os.Chmod(files[0], 0o644))
	require.NoError(t, os.Chmod(files[1], 0o640))
	before := fingerprint(t, cfg.Home)
	r := examine(t, cfg)
	finds(t, r, Fault, "key-modes", "all users", "chmod 600 "+files[0])
	finds(t, r, Warning, "key-modes", "its group", files[1])
	finds(t, r, Warning, "validator", "not among")
	finds(t, r, Warning, "peers", "none is listed")
	require.Equal(t, before, fingerprint(t, cfg.Home))
}

func TestStores(t *testing.T) {
	cfg := usedHome(t)
	// Every chain-wide setting is noticed, and its old value given in the form that sets it.
	settings := pflag.NewFlagSet("", pflag.ContinueOnError)
	cfg.AddFlags(settings)
	others := map[string]string{"string": "sailfish", "int": "9", "bytes": "7MiB", "duration": "77ms"}
	for _, term := range cfg.Terms() {
		setting := settings.Lookup(term.Name)
		if setting == nil {
			continue // peers compare it, but it shapes no block
		}
		changed, flags := *cfg, pflag.NewFlagSet("", pflag.ContinueOnError)
		cfg.AddFlags(flags)
		require.NoError(t, flags.Set(term.Name, others[setting.Value.Type()]))
		require.NoError(t, changed.Override(nil, flags))
		e := checker{cfg: &changed}
		e.checkHome()
		finds(t, e.Report, Warning, "rules", "this node wants "+term.Name, "set "+term.Name+" to "+term.Value)
		require.Equal(t, [2]int{0, 1}, [2]int{e.Faults, e.Warnings}, "a setting that differs is a vote")
	}

	edit(t, cfg, genesisFile, replacing("clinic", "other"))
	edit(t, cfg, "data/lifefin/blocks/log/bounds", func(string) string { return string(seglog.Label{Kind: "blocks", Format: 2}.Seal(nil)) })
	for _, dir := range []string{"lifefin/mempool", "lifefin-kvstore"} {
		edit(t, cfg, "data/"+dir+"/bounds", func(s string) string { return s[1:] })
	}
	require.NoError(t, os.RemoveAll(filepath.Join(cfg.DataDir(), "lifefin", "dag")))
	r := examine(t, cfg)
	finds(t, r, Fault, "stores", `of the chain "clinic"`)
	finds(t, r, Warning, "signer", "of the chain clinic")
	finds(t, r, Fault, "stores", "blocks format 2", "Run the release")
	finds(t, r, Fault, "stores", "mempool/bounds is damaged")
	finds(t, r, Fault, "stores", "kvstore/bounds is damaged")
	finds(t, r, Warning, "stores", "no DAG log")
}

func TestPorts(t *testing.T) {
	taken, err := net.Listen("tcp", anyPort)
	require.NoError(t, err)
	defer func() { require.NoError(t, taken.Close()) }()
	cfg := newHomes(t, 1)[0]
	cfg.GRPC, cfg.RPC.Address, cfg.ProxyApp = taken.Addr().String(), "unix://"+cfg.Home+"/none/rpc", "unix://"+cfg.Home+"/app"
	cfg.Instrumentation.Prometheus, cfg.Instrumentation.Address = true, cfg.GRPC
	r := examine(t, cfg)
	finds(t, r, Warning, "ports", "change instrumentation.prometheus_listen_addr")
	finds(t, r, Fault, "ports", cfg.GRPC, "change grpc.laddr")
	finds(t, r, Fault, "ports", "rpc.laddr cannot have its socket")
	finds(t, r, Warning, "app", "not contacted")

	cfg.P2P, cfg.REST, cfg.RPC.Profiles = "0.0.0.0:1", ":2", "[::1]:3"
	e := checker{cfg: cfg}
	e.checkExposure()
	require.Len(t, e.Findings, 1)
	finds(t, e.Report, Warning, "exposure", "rest.laddr is :2")
	require.Equal(t, "127.0.0.1:2", dialable(cfg.REST))
}

func TestTheMachinesLimits(t *testing.T) {
	for level, c := range map[Level]struct{ disk, files uint64 }{OK: {1 << 40, 65536}, Warning: {1 << 30, 1024}, Fault: {1 << 20, 64}} {
		var e checker
		e.judgeDisk("dir", c.disk)
		e.judgeOpenFiles(c.files)
		finds(t, e.Report, level, "disk")
		finds(t, e.Report, level, "open-files")
	}
	var e checker
	e.judgeSync(time.Millisecond)
	e.judgeSync(time.Second)
	finds(t, e.Report, OK, "disk-sync", "1ms")
	finds(t, e.Report, Warning, "disk-sync", "1s")
}
