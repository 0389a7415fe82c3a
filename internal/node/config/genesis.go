package config

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"

	"github.com/lifefin/lifefin/consensus"
)

// genesisJSON covers both dialects: CometBFT's, and the Cosmos SDK's, which has "consensus".
type genesisJSON struct {
	GenesisTime   string          `json:"genesis_time"`
	ChainID       string          `json:"chain_id"`
	InitialHeight number          `json:"initial_height"`
	AppHash       string          `json:"app_hash"`
	AppState      borrowedJSON    `json:"app_state"`
	Params        *paramsJSON     `json:"consensus_params"`
	Validators    []validatorJSON `json:"validators"`
	Consensus     *struct {
		Params     *paramsJSON     `json:"params"`
		Validators []validatorJSON `json:"validators"`
	} `json:"consensus"`
}

// borrowedJSON points into the text that it was decoded from, which may be hundreds of megabytes.
type borrowedJSON []byte

func (b *borrowedJSON) UnmarshalJSON(text []byte) error {
	*b = text
	return nil
}

// compact removes the white space in place. The decoder has checked the syntax.
func (b borrowedJSON) compact() []byte {
	out, quoted, escaped := b[:0], false, false
	for _, c := range b {
		if quoted || c > ' ' {
			out = append(out, c)
		}
		quoted, escaped = quoted != (c == '"' && !escaped), c == '\\' && !escaped
	}
	return out
}

type validatorJSON struct {
	Address string   `json:"address"`
	PubKey  *keyJSON `json:"pub_key"`
	Power   number   `json:"power"`
	Name    string   `json:"name"`
}

type paramsJSON struct {
	Block struct {
		MaxBytes number `json:"max_bytes"`
		MaxGas   number `json:"max_gas"`
	} `json:"block"`
	Evidence struct {
		MaxAgeNumBlocks number `json:"max_age_num_blocks"`
		MaxAgeDuration  number `json:"max_age_duration"`
		MaxBytes        number `json:"max_bytes"`
	} `json:"evidence"`
	Validator types.ValidatorParams `json:"validator"`
	Version   struct {
		App number `json:"app"`
	} `json:"version"`
	ABCI struct {
		VoteExtensionsEnableHeight number `json:"vote_extensions_enable_height"`
	} `json:"abci"`
	Authority types.AuthorityParams `json:"authority"`
}

// LoadGenesis reads the genesis file. Files that differ only in dialect, encoding or white space
// give the same document.
func (c *Config) LoadGenesis() (*types.GenesisDoc, error) {
	path := c.path(c.genesisFile)
	text, err := readText(path, maxGenesisBytes)
	if err != nil {
		return nil, err
	}
	return parseGenesis(path, text)
}

// parseGenesis overwrites text, and the document points into it.
func parseGenesis(path string, text []byte) (*types.GenesisDoc, error) {
	return parseJSON(path, text, (*genesisJSON).convert)
}

// GenesisHash identifies a document that LoadGenesis returned.
func GenesisHash(doc *types.GenesisDoc) (string, error) {
	rest := *doc
	rest.AppState = nil
	text, err := cmtjson.Marshal(rest)
	if err != nil {
		return "", err
	}
	state := sha256.Sum256(doc.AppState)
	return fmt.Sprintf("%X", sha256.Sum256(append(text, state[:]...))), nil
}

func (g *genesisJSON) convert(f *fields) *types.GenesisDoc {
	doc := &types.GenesisDoc{ChainID: g.ChainID}
	if g.ChainID == "" {
		f.fail("chain_id", "is missing")
	} else if len(g.ChainID) > types.MaxChainIDLen {
		f.fail("chain_id", fmt.Sprintf("is longer than %d bytes", types.MaxChainIDLen))
	}
	doc.GenesisTime = genesisTime(f, g.GenesisTime)
	// The bound leaves room for any chain to grow without overflow.
	doc.InitialHeight = max(1, f.integer("initial_height", g.InitialHeight, 0, math.MaxInt64/2))
	if sdk := g.Consensus; sdk != nil {
		if g.Params != nil || len(g.Validators) > 0 {
			f.fail("consensus", "is the Cosmos SDK's form, and cannot be mixed with CometBFT's consensus_params or validators")
		}
		doc.AppHash = f.base64("app_hash", g.AppHash)
		doc.ConsensusParams = sdk.Params.convert(f, "consensus.params")
		doc.Validators = convertValidators(f, "consensus.validators", sdk.Validators)
	} else {
		doc.AppHash = f.hex("app_hash", g.AppHash)
		doc.ConsensusParams = g.Params.convert(f, "consensus_params")
		doc.Validators = convertValidators(f, "validators", g.Validators)
	}
	if len(g.AppState) > 0 && string(g.AppState) != "null" {
		doc.AppState = g.AppState.compact()
	}
	return doc
}

func genesisTime(f *fields, text string) time.Time {
	// Other tools put a space for the T, or no colon in the offset. Without an offset it would be ambiguous.
	standard := strings.Replace(strings.TrimSpace(text), " ", "T", 1)
	t, err := time.Parse(time.RFC3339Nano, standard)
	if err != nil {
		t, err = time.Parse("2006-01-02T15:04:05Z0700", standard)
	}
	switch {
	case text == "" || err == nil && t.IsZero():
		f.fail("genesis_time", "is missing: it is the first block's time, so all nodes must have the same")
	case err != nil:
		f.fail("genesis_time", fmt.Sprintf("must be a time such as 2030-01-02T15:04:05Z, not %.60q", text))
	case t.UTC().Year() < 1970 || t.UTC().Year() > 2200:
		f.fail("genesis_time", "must be in the years 1970 to 2200")
	}
	return t.UTC()
}

func (p *paramsJSON) convert(f *fields, place string) *types.ConsensusParams {
	if p == nil {
		return types.DefaultConsensusParams()
	}
	const most = math.MaxInt64
	params := &types.ConsensusParams{
		Block: types.BlockParams{
			MaxBytes: f.integer(place+".block.max_bytes", p.Block.MaxBytes, -1, types.MaxBlockSizeBytes),
			MaxGas:   f.integer(place+".block.max_gas", p.Block.MaxGas, -1, most),
		},
		Evidence: types.EvidenceParams{
			MaxAgeNumBlocks: f.integer(place+".evidence.max_age_num_blocks", p.Evidence.MaxAgeNumBlocks, 1, most),
			MaxAgeDuration:  time.Duration(f.integer(place+".evidence.max_age_duration", p.Evidence.MaxAgeDuration, 1, most)),
			MaxBytes:        f.integer(place+".evidence.max_bytes", p.Evidence.MaxBytes, 0, types.MaxBlockSizeBytes),
		},
		Validator: p.Validator,
		Version:   types.VersionParams{App: uint64(f.integer(place+".version.app", p.Version.App, 0, most))},
		Authority: p.Authority,
	}
	extensions := place + ".abci.vote_extensions_enable_height"
	if f.integer(extensions, p.ABCI.VoteExtensionsEnableHeight, 0, most) != 0 {
		f.fail(extensions, "must be 0: vote extensions are not supported")
	}
	for _, kind := range p.Validator.PubKeyTypes {
		if kind != ed25519.KeyType {
			f.fail(place+".validator.pub_key_types", fmt.Sprintf("allows %.60q, but only ed25519 keys are supported: a validator that joined with another would stop the chain", kind))
		}
	}
	if err := params.ValidateBasic(); err != nil {
		f.fail(place, "is invalid: "+err.Error())
	}
	return params
}

// convertValidators allows an empty list, as the app may name the validators in InitChain.
func convertValidators(f *fields, listPlace string, list []validatorJSON) []types.GenesisValidator {
	if len(list) > types.MaxVotesCount {
		f.fail(listPlace, fmt.Sprintf("has more than %d entries", types.MaxVotesCount))
		return nil
	}
	var validators []types.GenesisValidator
	var total int64
	seen := make(map[string]int)
	for i, v := range list {
		place := fmt.Sprintf("%s[%d]", listPlace, i)
		key := ed25519.PubKey(f.key(place+".pub_key", v.PubKey, ed25519.PubKeyName, ed25519.PubKeySize))
		if first, ok := seen[string(key)]; ok {
			f.fail(place, fmt.Sprintf("has the same key as %s[%d]", listPlace, first))
		}
		seen[string(key)] = i
		if address := f.hex(place+".address", v.Address); address != nil && !bytes.Equal(address, key.Address()) {
			f.fail(place+".address", "does not belong to its pub_key, whose address is "+key.Address().String())
		}
		power := f.integer(place+".power", v.Power, 1, types.MaxTotalVotingPower)
		if total += power; total > types.MaxTotalVotingPower {
			f.fail(place+".power", fmt.Sprintf("takes the total over %d", types.MaxTotalVotingPower))
		}
		validators = append(validators, types.GenesisValidator{Address: key.Address(), PubKey: key, Power: power, Name: v.Name})
	}
	return validators
}

// Committee returns the validators of a genesis in the order of CometBFT's validator set, which is an epoch's.
func Committee(genesis *types.GenesisDoc) (committee []consensus.Validator) {
	var validators []*types.Validator
	for _, v := range genesis.Validators {
		validators = append(validators, types.NewValidator(v.PubKey, v.Power))
	}
	for _, v := range types.NewValidatorSet(validators).Validators {
		committee = append(committee, consensus.Validator{PubKey: v.PubKey.Bytes(), Power: v.VotingPower})
	}
	return committee
}
