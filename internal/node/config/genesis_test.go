package config

import (
	"strings"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const (
	testKey       = `{"type": "tendermint/PubKeyEd25519", "value": "AQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE="}`
	testValidator = `{"address": "", "pub_key": ` + testKey + `, "power": "10", "name": "a"}`
	testParams    = `{
    "block": {"max_bytes": "22020096", "max_gas": "-1"},
    "evidence": {"max_age_num_blocks": "100000", "max_age_duration": "172800000000000", "max_bytes": "1048576"},
    "validator": {"pub_key_types": ["ed25519"]},
    "version": {"app": "3"},
    "abci": {"vote_extensions_enable_height": "0"},
    "authority": {"authority": "gov"}
  }`
	cometGenesis = `{
  "genesis_time": "2026-01-02T03:04:05.6Z",
  "chain_id": "test",
  "initial_height": "7",
  "app_hash": "0A0B",
  "app_state": {"bank":["<é>",1e400]},
  "consensus_params": ` + testParams + `,
  "validators": [` + testValidator + `]
}`
	sdkGenesis = `{
  "app_name": "simd",
  "app_version": "",
  "genesis_time": "2026-01-02T04:04:05.600+01:00",
  "chain_id": "test",
  "initial_height": 7,
  "app_hash": "Cgs=",
  "app_state": {
    "bank": ["<é>", 1e400]
  },
  "consensus": {"validators": [` + testValidator + `], "params": ` + testParams + `}
}`
)

func loadGenesis(t testing.TB, text string) (*types.GenesisDoc, error) {
	return Default(homeWith(t, map[string]string{"config/genesis.json": text})).LoadGenesis()
}

func TestBothDialectsGiveWhatCometBFTReads(t *testing.T) {
	want, err := types.GenesisDocFromJSON([]byte(cometGenesis))
	require.NoError(t, err)
	wantHash, err := GenesisHash(want)
	require.NoError(t, err)
	unquoted := strings.NewReplacer(`"10"`, "10", `"-1"`, "-1").Replace(cometGenesis)
	for _, text := range append(asEditorsSaveIt(t, sdkGenesis), cometGenesis, sdkGenesis, unquoted) {
		doc, err := loadGenesis(t, text)
		require.NoError(t, err)
		require.Equal(t, want, doc)
	}
	for _, word := range []string{"bank", "gov", "test"} {
		doc, err := loadGenesis(t, strings.Replace(cometGenesis, word, "other", 1))
		require.NoError(t, err)
		hash, err := GenesisHash(doc)
		require.NoError(t, err)
		require.NotEqual(t, wantHash, hash)
	}
}

func TestAFreshSDKGenesis(t *testing.T) {
	doc, err := loadGenesis(t, `{"genesis_time": "2026-01-02T03:04:05Z", "chain_id": "c", "initial_height": 1, "app_hash": null, "consensus": {}}`)
	require.NoError(t, err)
	require.Empty(t, doc.Validators)
	require.Equal(t, types.DefaultConsensusParams(), doc.ConsensusParams)
}

func TestBadGenesis(t *testing.T) {
	huge := strings.Replace(testValidator, `"10"`, `"1152921504606846975"`, 1)
	for _, c := range []struct{ from, to, want string }{
		{cometGenesis, " ", ": the file is empty"},
		{cometGenesis, "[]", ":1:1: the file must be an object, not a JSON array"},
		{cometGenesis, "null", ": chain_id is missing"},
		{`"test",`, `"test"`, ":4:3: invalid character"},
		{`"test"`, "5", ":3:15: chain_id must be a string, not a JSON number"},
		{"test", strings.Repeat("x", 51), ": chain_id is longer than 50 bytes"},
		{"genesis_time", "time", ": genesis_time is missing"},
		{"2026-01-02T03:04:05.6Z", "0001-01-01T00:00:00Z", ": genesis_time is missing"},
		{"T03:04:05.6Z", "", ": genesis_time must be a time such as"},
		{"2026", "9999", ": genesis_time must be in the years"},
		{`"7"`, "-1", ": initial_height must be a whole number"},
		{"0A0B", "xyz", ": app_hash must be hexadecimal"},
		{`"app_hash"`, `"consensus": {}, "x"`, ": consensus is the Cosmos SDK's form"},
		{`"22020096"`, `"lots"`, ": consensus_params.block.max_bytes must be a whole number"},
		{`"22020096"`, "0", ": consensus_params is invalid: block.MaxBytes cannot be 0"},
		{`height": "0"`, `height": "5"`, ": consensus_params.abci.vote_extensions_enable_height must be 0: vote extensions are not supported"},
		{`["ed25519"]`, `["ed25519", "secp256k1"]`, `: consensus_params.validator.pub_key_types allows "secp256k1", but only ed25519`},
		{testValidator, "null", ": validators[0].pub_key is missing"},
		{"PubKeyEd25519", "PubKeySecp256k1", `: validators[0].pub_key.type is "tendermint/PubKeySecp256k1", but only ed25519`},
		{"AQEBAQEB", "", ": validators[0].pub_key.value must be 32 bytes, not 26"},
		{"AQE=", "!", ": validators[0].pub_key.value must be base64"},
		{`"address": ""`, `"address": "AB"`, ": validators[0].address does not belong"},
		{`"10"`, `"-10"`, ": validators[0].power must be a whole number from 1"},
		{`"power"`, `"weight"`, ": validators[0].power is missing"},
		{testValidator, testValidator + "," + testValidator, ": validators[1] has the same key as validators[0]"},
		{testValidator, huge + "," + strings.Replace(huge, "AQEB", "AgEB", 1), ": validators[1].power takes the total over"},
	} {
		require.Contains(t, cometGenesis, c.from)
		_, err := loadGenesis(t, strings.Replace(cometGenesis, c.from, c.to, 1))
		require.ErrorContains(t, err, "genesis.json"+c.want)
	}
}
