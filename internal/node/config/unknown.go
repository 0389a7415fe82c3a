package config

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"

	cmtconfig "github.com/cometbft/cometbft/config"
)

func unknownSetting(key string, table []setting) error {
	var keys []string
	for _, s := range table {
		// The right name under the wrong heading.
		if lastPart(s.key) == lastPart(key) && lastPart(key) != "laddr" {
			return fmt.Errorf("unknown setting %s; did you mean %s?", key, s.key)
		}
		keys = append(keys, s.key)
	}
	near, _ := nearest(key, keys)
	return fmt.Errorf("unknown setting %s; did you mean %s?", key, near)
}

// misspelt refuses a key of config.toml that is nearly a setting. Any other may be from another release
// of CometBFT, or from a fork.
func misspelt(key string, table []setting) error {
	for _, s := range table {
		if editDistance(strings.ToLower(key[:min(len(key), 100)]), s.key) > min(2, len(lastPart(s.key))/4) {
			continue
		}
		if s.scope != comet {
			return fmt.Errorf("unknown setting %s; did you mean %s, in %s?", key, s.key, ownFile)
		}
		return fmt.Errorf("unknown setting %s; did you mean %s?", key, s.key)
	}
	return nil
}

func lastPart(key string) string { return key[strings.LastIndex(key, ".")+1:] }

// nearest returns the name that the fewest edits turn text into, and their number.
func nearest(text string, names []string) (name string, distance int) {
	text, distance = text[:min(len(text), 100)], math.MaxInt
	for _, n := range names {
		if d := editDistance(text, n); d < distance {
			name, distance = n, d
		}
	}
	return name, distance
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// refusals are the keys of config.toml that cannot be ignored, because the node would not do what
// its operator relies on.
var refusals = map[string]struct {
	allowed []string
	reason  string
}{
	"priv_validator_laddr": {[]string{""}, "remote signers are not supported, as the validator's key also signs every vertex"},
	"mempool.type":         {[]string{"flood", ""}, `only "flood" is supported: transactions must enter through the node's own mempool`},
	"filter_peers":         {[]string{"false"}, "peer filtering by the app is not supported"},
	"p2p.seed_mode":        {[]string{"false"}, "seed nodes are not supported: list the peers in p2p.persistent_peers"},
	"p2p.libp2p.enabled":   {[]string{"false"}, "CometBFT's own libp2p network is not supported: list the peers in p2p.persistent_peers"},
}

// noteCometKey deals with a key of config.toml that is not in the table.
func (c *Config) noteCometKey(key, text string) error {
	if r, ok := refusals[key]; ok {
		if !slices.Contains(r.allowed, text) {
			return fmt.Errorf("%s = %.100q: %s", key, text, r.reason)
		}
		return nil
	}
	stock, known := cometDefaults()[key]
	if !known {
		return misspelt(key, c.table())
	}
	// CometBFT writes one empty list as an empty string, and one list of tables in its own way.
	same := stock == text || stock == "[]" && text == ""
	if !same && key != "version" && key != "p2p.libp2p.scaler.overrides" {
		c.Ignored = append(c.Ignored, key)
	}
	return nil
}

var cometDefaults = sync.OnceValue(func() map[string]string {
	values := make(map[string]string)
	flattenStruct(values, "", reflect.ValueOf(cmtconfig.DefaultConfig()))
	return values
})

func flattenStruct(values map[string]string, prefix string, v reflect.Value) {
	for field, inner := range reflect.Indirect(v).Fields() {
		name, options, _ := strings.Cut(field.Tag.Get("mapstructure"), ",")
		switch {
		case options == "squash":
			flattenStruct(values, prefix, inner)
		case name == "":
		case reflect.Indirect(inner).Kind() == reflect.Struct:
			flattenStruct(values, prefix+name+".", inner)
		default:
			values[prefix+name] = fmt.Sprint(inner)
		}
	}
}
