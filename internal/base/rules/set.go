package rules

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// MaxTextBytes bounds the text of a [Set].
const MaxTextBytes = 8 << 10

// The names of the lines that are no settings. A setting's has no space.
const (
	versionName = "block format"
	fromName    = "first height"
	epochName   = "first epoch"
	horizonName = "first remembered height"
)

// Line is a name with its value, as the chain spells them.
type Line struct{ Name, Value string }

func (l Line) String() string { return l.Name + " = " + l.Value }

func parseLines(text string) (lines []Line, ok bool) {
	for line := range strings.SplitSeq(text, "\n") {
		name, value, found := strings.Cut(line, " = ")
		if !found || slices.ContainsFunc(lines, func(l Line) bool { return l.Name == name }) {
			return nil, false
		}
		lines = append(lines, Line{name, value})
	}
	return lines, true
}

func spell(lines []Line) []string {
	texts := make([]string, len(lines))
	for i, line := range lines {
		texts[i] = line.String()
	}
	return texts
}

// Set is the rules of a run of epochs. It never changes once made.
type Set struct {
	Version int
	Settings
	// From and Epoch are the first height and epoch under it. Both are 0 for the set that a chain starts with.
	From  int64
	Epoch uint64

	// horizon is the first block that every node still had to hold when the set came in.
	horizon  int64
	lines    []Line
	unusable error
}

// Founding returns the set that a chain with those settings starts with.
func Founding(settings Settings) *Set {
	lines := []Line{{versionName, strconv.Itoa(First)}}
	for _, s := range settings.settings() {
		if s.since == First {
			lines = append(lines, Line{s.name(), s.get()})
		}
	}
	return newSet(lines)
}

// Parse reads [Set.Text]. A set from a later release is no error here, but in [Set.Usable].
func Parse(text string) (*Set, error) {
	if len(text) > MaxTextBytes {
		return nil, fmt.Errorf("the rules have %d bytes, and at most %d are allowed", len(text), MaxTextBytes)
	}
	lines, ok := parseLines(text)
	if !ok {
		return nil, fmt.Errorf("malformed rules: %.100q", text)
	}
	return newSet(lines), nil
}

func newSet(lines []Line) *Set {
	s := &Set{lines: lines}
	fields := map[string]field{
		versionName: number(&s.Version, ""), fromName: number(&s.From, ""),
		epochName: number(&s.Epoch, ""), horizonName: number(&s.horizon, ""),
	}
	for _, setting := range s.settings() {
		fields[setting.name()] = setting.field
	}
	for _, line := range lines {
		if f, known := fields[line.Name]; !known || f.set(line.Value) != nil {
			s.unusable = fmt.Errorf("%.100q, which this release does not know", line)
		}
	}
	if s.Version < First || s.Version > Latest {
		s.unusable = fmt.Errorf("rules version %d, and this release knows only up to %d", s.Version, Latest)
		return s
	}
	s.Consensus.GCWindow = versions[s.Version].gcWindow
	if err := s.Validate(); err != nil && s.unusable == nil {
		s.unusable = fmt.Errorf("a setting that this release cannot take (%w)", err)
	}
	return s
}

// ErrUnknown is wrapped by the error for a set that takes a later release.
var ErrUnknown = errors.New("install a newer release of Lifefin, and start it on the same home")

// Usable says why this release cannot run a chain under the set, if it cannot.
func (s *Set) Usable() error {
	if s.unusable == nil {
		return nil
	}
	return fmt.Errorf("from height %d the chain has %w: %w", s.From, s.unusable, ErrUnknown)
}

// Lines returns the set as epoch ids and state summaries cover it.
func (s *Set) Lines() []string { return spell(s.lines) }

// Text returns the set as it is stored and sent.
func (s *Set) Text() string { return strings.Join(s.Lines(), "\n") }

// Remembered returns the first block whose successes the block at that height must not repeat. A window
// that has grown fills up gradually, since the blocks before the old one may be pruned.
func (s *Set) Remembered(height int64) int64 { return max(height-s.DedupWindow, s.horizon) }

// Amend returns the set that agreed changes make, from that height and epoch on.
func (s *Set) Amend(changes []Line, from int64, epoch uint64) *Set {
	lines := slices.Clone(s.lines)
	for _, change := range slices.Concat(changes, []Line{
		{fromName, fmt.Sprint(from)}, {epochName, fmt.Sprint(epoch)}, {horizonName, fmt.Sprint(s.Remembered(from))},
	}) {
		if i := slices.IndexFunc(lines, func(l Line) bool { return l.Name == change.Name }); i >= 0 {
			lines[i] = change
		} else {
			lines = append(lines, change)
		}
	}
	return newSet(lines)
}
