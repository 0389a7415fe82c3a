package cluster

import (
	"errors"
	"path/filepath"
	"slices"

	"github.com/lifefin/lifefin/internal/node/config"
)

// Sentries says how a full node for each validator is connected.
type Sentries int

// The ways.
const (
	NoSentries Sentries = iota
	// AllLinked connects every node to every other.
	AllLinked
	// BehindSentries connects each validator to its sentry alone, and the sentries to each other.
	BehindSentries
)

// addSentryHomes appends a full node's home for each validator's.
func addSentryHomes(validators []*config.Config) ([]*config.Config, error) {
	homes := slices.Clone(validators)
	for _, v := range validators {
		sentry := *v
		sentry.Home, sentry.Moniker = v.Home+"-sentry", v.Moniker+"-sentry"
		_, _, err := sentry.Init("")
		for _, name := range []string{"genesis.json", "coin.json"} {
			err = errors.Join(err, copyFile(filepath.Join(sentry.Home, "config", name), filepath.Join(v.Home, "config", name)))
		}
		if err != nil {
			return nil, err
		}
		homes = append(homes, &sentry)
	}
	return homes, nil
}

func (c *Cluster) startSentries() (err error) {
	for _, n := range c.sentries {
		cmd := command(c.spec.Programs.Lifefin, append([]string{"start"}, c.lifefinFlags(n)...)...)
		if n.Sidecar, err = launch(cmd, filepath.Join(n.home, "sidecar.log")); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) peersOf(n *Node) []*Node {
	if c.spec.Sentries != BehindSentries {
		return slices.Concat(c.Nodes, c.sentries)
	}
	if i := slices.Index(c.Nodes, n); i >= 0 {
		return c.sentries[i : i+1]
	}
	return append(slices.Clone(c.sentries), c.Nodes[slices.Index(c.sentries, n)])
}
