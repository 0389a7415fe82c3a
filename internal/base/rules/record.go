package rules

import (
	"fmt"
	"strings"
)

// latestPrefix starts the lines of a record that the first release does not expect. It then refuses the
// home, and quotes the first of them, which names the version.
const (
	latestPrefix = "latest "
	payloadName  = "largest payload"
)

// Record is what a home keeps beside its blocks, for those who cannot wait for these: the network, which
// opens first, and doctor.
type Record struct {
	// Founding is the set that the home's chain started with, and Latest the last that the node has met.
	Founding, Latest *Set
	// PayloadBytes is the largest max_payload_bytes of all those.
	PayloadBytes int
}

// NewRecord returns the record of a chain that has not changed its rules.
func NewRecord(founding *Set) Record {
	return Record{founding, founding, founding.Consensus.MaxPayloadBytes}
}

// Moved reports that the chain has changed its rules.
func (r Record) Moved() bool { return r.Latest.From > 0 }

// With returns the record of a node that has met a later set.
func (r Record) With(set *Set) Record {
	return Record{r.Founding, set, max(r.PayloadBytes, set.Consensus.MaxPayloadBytes)}
}

// Lines returns the stored form. Until the chain has moved, it is the first release's.
func (r Record) Lines() (lines []string) {
	if r.Moved() {
		for _, line := range append(r.Latest.Lines(), Line{payloadName, fmt.Sprint(r.PayloadBytes)}.String()) {
			lines = append(lines, latestPrefix+line)
		}
	}
	return append(lines, r.Founding.Lines()...)
}

// ParseRecord reads [Record.Lines].
func ParseRecord(lines []string) (Record, error) {
	var latest []string
	for len(lines) > 0 && strings.HasPrefix(lines[0], latestPrefix) {
		latest, lines = append(latest, strings.TrimPrefix(lines[0], latestPrefix)), lines[1:]
	}
	founding, err := Parse(strings.Join(lines, "\n"))
	if err == nil {
		err = founding.Usable()
	}
	if err != nil {
		return Record{}, err
	}
	r := NewRecord(founding)
	if len(latest) == 0 {
		return r, nil
	}
	last := len(latest) - 1
	if err := number(&r.PayloadBytes, "").set(strings.TrimPrefix(latest[last], payloadName+" = ")); err != nil {
		return Record{}, fmt.Errorf("malformed rules: %w", err)
	}
	r.Latest, err = Parse(strings.Join(latest[:last], "\n"))
	return r, err
}
