package rules

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// VersionKey is the operator's name for the version.
const VersionKey = "rules.version"

// maxReported bounds the changes in a report that only others want.
const maxReported = 8

// Entry is a setting or the version, in the operator's words.
type Entry struct{ Key, Value string }

// Proposal is a change that this node or some validator wants.
type Proposal struct {
	Entry
	InForce string
	// Wanted reports that this node wants it, and Power is that of the validators who vote for it.
	Wanted bool
	Power  int64
}

// Report is what an operator sees.
type Report struct {
	// Version is in force since height From, or since the genesis if that is 0.
	Version  int
	From     int64
	Settings []Entry
	// Proposals has this node's first. TotalPower is 0 on a node that sees no votes.
	Proposals  []Proposal
	TotalPower int64
}

// NewReport compares a wish with the set in force, given the votes.
func NewReport(set *Set, wish Wish, support []Support, totalPower int64) Report {
	r := Report{Version: set.Version, From: set.From, TotalPower: totalPower}
	for _, s := range set.settings() {
		r.Settings = append(r.Settings, describe(Line{s.name(), s.get()}))
	}
	propose := func(line Line, wanted bool) {
		p := Proposal{Entry: describe(line), Wanted: wanted}
		for _, e := range append([]Entry{{VersionKey, strconv.Itoa(set.Version)}}, r.Settings...) {
			if e.Key == p.Key {
				p.InForce = e.Value
			}
		}
		if i := slices.IndexFunc(support, func(s Support) bool { return s.Line == line }); i >= 0 {
			p.Power = support[i].Power
		}
		r.Proposals = append(r.Proposals, p)
	}
	own := wish.Changes(set)
	for _, line := range own {
		propose(line, true)
	}
	for _, s := range support {
		if len(r.Proposals) < len(own)+maxReported && !slices.Contains(own, s.Line) {
			propose(s.Line, false)
		}
	}
	return r
}

// describe cuts short what a liar may have written.
func describe(line Line) Entry {
	e := Entry{fmt.Sprintf("%.40s", line.Name), fmt.Sprintf("%.40s", line.Value)}
	if line.Name == versionName {
		e.Key = VersionKey
	}
	for _, s := range new(Settings).settings() {
		if s.name() == line.Name {
			e.Key = s.key
		}
	}
	if d, err := time.ParseDuration(line.Value); err == nil && strings.HasSuffix(line.Value, "ns") {
		e.Value = d.String()
	}
	return e
}

// Differences names what a set has changed from an earlier one, as "key: old to new".
func (s *Set) Differences(earlier *Set) (texts []string) {
	for _, p := range NewReport(earlier, Wish{s.Version, s.Settings}, nil, 0).Proposals {
		texts = append(texts, fmt.Sprintf("%s: %s to %s", p.Key, p.InForce, p.Value))
	}
	return texts
}
