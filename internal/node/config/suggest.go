package config

import (
	"fmt"
	"math"
	"strings"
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
