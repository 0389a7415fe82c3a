// Package rules holds what all nodes of a chain must agree on, and decides when a running chain changes
// it: the version of the rules, and the chain-wide settings. It is pure. docs/blocks.md has the design.
//
// A new version is a row in versions, and a test of [Set.Version] where it takes effect. A new setting is
// a field of [Blocks] and a row in settings. Votes are counted as text, so a release that knows neither
// still builds the block that brings them in, and then stops.
package rules

import "time"

// version is what a version of the rules fixes, beside the settings. A released row never changes.
type version struct {
	gcWindow time.Duration
}

var versions = [...]version{
	First: {},
	2:     {gcWindow: 20 * time.Second},
}

const (
	// First is the version that every chain starts under. The release that knows no other counts no votes.
	First = 1
	// Latest is the newest version that this release knows.
	Latest = len(versions) - 1
)
