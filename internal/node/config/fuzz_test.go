package config

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"unicode/utf8"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"
)

var (
	peerA = strings.Repeat("a", 40) + "@one.example:26656"
	peerB = strings.Repeat("b", 40) + "@[::1]:26656"
)

// Settings that load are written as a file that loads to the same. Whatever decodes is clean UTF-8, and is
// the same text in any other encoding.
func FuzzSettingsFile(f *testing.F) {
	for _, text := range []string{
		"protocol = 'sailfish'", "[[dag]]\ngc_depth = 1e9", "\xfe\xff", "\xff\xfe#\x00\x3d\xd8\x00\xde", "dag.max_payload_bytes = 'NaN'",
		"moniker = 'Zoë'\r[mempool]\r\nsize = '9'", "p2p.persistent_peers = '" + peerA + ", " + peerB + ",'", "rpc.cors_allowed_origins = ['*']",
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := decodeText(bytes.Clone(raw))
		if err != nil {
			require.Regexp(t, `^\d+:\d+: `, err.Error())
			return
		}
		require.True(t, utf8.Valid(text) && !bytes.ContainsAny(text, "\r\x00"))
		for _, saved := range asEditorsSaveIt(t, "#"+string(text)) {
			again, err := decodeText([]byte(saved))
			require.NoError(t, err)
			require.Equal(t, "#"+string(text), string(again))
		}
		for _, file := range []string{ownFile, cometFile} {
			if c, again := Default(""), Default(""); c.apply(file, text) == nil {
				written, err := c.render(file)
				require.NoError(t, err)
				require.NoError(t, again.apply(file, written))
				want := c.table()
				for i, s := range again.table() {
					require.Equal(t, want[i].value.String(), s.value.String(), s.key)
				}
			}
		}
	})
}

// CometBFT's types, which panic on bad input, must take whatever loads.
func FuzzGenesis(f *testing.F) {
	f.Add(cometGenesis)
	f.Add(sdkGenesis)
	f.Add(`{"validators": [{}], "consensus_params": {}}`)
	f.Add(`{"chain_id": "a", "genesis_time": "2030-01-02 03:04:05+0100", "app_state": [ "\\", " \" ", 1 ]}`)
	f.Fuzz(func(t *testing.T, text string) {
		doc, err := parseGenesis("genesis.json", []byte(text))
		if err != nil {
			return
		}
		require.NoError(t, doc.ValidateAndComplete())
		require.NotEmpty(t, doc.ValidatorHash())
		_, err = GenesisHash(doc)
		require.NoError(t, err)
		if doc.AppState != nil {
			var plain struct {
				AppState json.RawMessage `json:"app_state"`
			}
			var want bytes.Buffer
			require.NoError(t, json.Unmarshal([]byte(text), &plain))
			require.NoError(t, json.Compact(&want, plain.AppState))
			require.Equal(t, want.String(), string(doc.AppState))
		}
	})
}

// A key that loads signs, a signing state that loads cannot panic the signer, and errors name the file.
func FuzzKeyFiles(f *testing.F) {
	c := initHome(f)
	signer, err := c.LoadSigner()
	require.NoError(f, err)
	require.NoError(f, signer.SignVote("test", &cmtproto.Vote{Type: cmtproto.PrecommitType, Height: 9}))
	for _, file := range []string{c.nodeKeyFile, c.signerKeyFile, c.signerStateFile} {
		text, err := os.ReadFile(c.path(file))
		require.NoError(f, err)
		f.Add(text)
	}
	f.Add([]byte(`{"key": " YQ== "}`))
	f.Add([]byte(neverSigned))
	c.signerStateFile, c.nodeKeyFile = "fuzzed.json", "fuzzed.json"
	file, err := os.Create(c.path("fuzzed.json"))
	require.NoError(f, err)
	f.Cleanup(func() { _ = file.Close() })
	f.Fuzz(func(t *testing.T, text []byte) {
		_, err := file.WriteAt(text, 0)
		require.NoError(t, err)
		require.NoError(t, file.Truncate(int64(len(text))))
		if key, err := c.LoadNodeKey(); err != nil {
			require.ErrorContains(t, err, "fuzzed.json")
		} else {
			require.True(t, ed25519.Verify(key.Public().(ed25519.PublicKey), text, ed25519.Sign(key, text)))
		}
		if signer, err := c.LoadSigner(); err != nil {
			require.ErrorContains(t, err, "fuzzed.json")
		} else {
			state := signer.LastSignState
			_, _ = state.CheckHRS(state.Height, state.Round, state.Step)
			require.True(t, state.SignBytes == nil || signer.Key.PubKey.VerifySignature(state.SignBytes, state.Signature))
		}
		key, err := c.readCoinFile("fuzzed.json")
		require.Equal(t, err == nil, len(key) > 0)
	})
}
