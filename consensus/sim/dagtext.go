package sim

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/leaders"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// dagText is a DAG written as text.
type dagText struct {
	protocol  consensus.Protocol
	committee *committee.Committee
	// weighted draws the primaries as a node does. Otherwise they take turns.
	weighted bool
	terms    leaders.Terms
	// closed are the views before the last.
	closed []*textView
	*textView
	// count is the vertices of all views.
	count int
}

// textView is one view of it.
type textView struct {
	// start is the first round to decide. A vertex below it that has no line is among the delivered.
	start                 uint64
	delivered             []wire.Ref
	vertices, uncertified []*wire.Vertex
	decision              []wire.Ref
	// known tells the vertices that have a line from the delivered.
	known map[wire.Ref]bool
}

func newTextView(start uint64) *textView { return &textView{start: start, known: map[wire.Ref]bool{}} }

func parseDAG(in io.Reader) (*dagText, error) {
	t := &dagText{textView: newTextView(1)}
	lines := bufio.NewScanner(transform.NewReader(in, unicode.BOMOverride(unicode.UTF8.NewDecoder())))
	lines.Split(splitLines)
	number := 1
	for ; lines.Scan(); number++ {
		line, _, _ := strings.Cut(strings.ReplaceAll(lines.Text(), "’", "'"), "#")
		if err := t.parseLine(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("line %d: %w", number, err)
	}
	if t.protocol == "" || t.committee == nil {
		return nil, errors.New(`a DAG needs a "protocol" line and a "stake" line`)
	}
	if !t.weighted {
		t.committee = t.committee.Rotating()
	}
	return t, nil
}

// splitLines also ends a line at a lone carriage return.
func splitLines(data []byte, atEOF bool) (int, []byte, error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && data[i] == '\r' && i+1 < len(data) && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}

func (t *dagText) parseLine(line string) error {
	if name, parents, ok := strings.Cut(line, ":"); ok {
		if words := strings.Fields(name); len(words) == 2 && words[0] == "uncertified" {
			return t.parseUncertified(words[1], strings.Fields(parents))
		}
		return t.parseVertex(strings.TrimSpace(name), strings.Fields(parents))
	}
	words := strings.Fields(line)
	switch {
	case len(words) == 0:
		return nil
	case words[0] == "protocol" && t.protocol == "":
		rules := consensus.DefaultRules()
		t.protocol = consensus.Protocol(strings.Join(words[1:], " "))
		rules.Protocol = t.protocol
		return rules.Validate()
	case words[0] == "stake" && t.committee == nil:
		return t.parseStake(words[1:])
	case words[0] == "primaries" && !t.weighted:
		if t.weighted = slices.Equal(words[1:], []string{"weighted"}); !t.weighted {
			return errors.New(`the line must read "primaries weighted"; without it they take turns`)
		}
		return nil
	case words[0] == "start":
		return t.parseStart(words[1:])
	case words[0] == "leaders":
		return t.parseLeaders(words[1:])
	case words[0] == "decision" && t.decision == nil:
		return t.parseDecision(words[1:])
	case slices.Contains([]string{"protocol", "stake", "primaries", "decision"}, words[0]):
		return fmt.Errorf("a second %q line", words[0])
	}
	return fmt.Errorf(`expected "protocol", "stake", "primaries", "start", "leaders", "decision" `+
		`or a vertex such as "A2: A1 B1 C1", not %q`, words[0])
}

func (t *dagText) parseStake(words []string) (err error) {
	var powers []int64
	for _, word := range words {
		power, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return fmt.Errorf("the stake %q is not a whole number", word)
		}
		powers = append(powers, power)
	}
	t.committee, err = committee.New(powers)
	return err
}

func (t *dagText) parseStart(words []string) error {
	if len(words) != 1 {
		return errors.New(`"start" takes one round`)
	}
	start, err := parseRound(words[0])
	switch {
	case err != nil:
		return err
	case t.decision != nil:
		if slices.ContainsFunc(t.vertices, func(v *wire.Vertex) bool { return v.Round >= start }) {
			return fmt.Errorf("the view before has reached round %d", start)
		}
		t.closed = append(t.closed, t.textView)
	case t.count > 0:
		return errors.New(`"start" must come before the vertices, or after a decision`)
	}
	t.textView = newTextView(start)
	return nil
}

func (t *dagText) parseLeaders(words []string) (err error) {
	if len(words) < 2 {
		return errors.New(`"leaders" takes a round and some validators, as in "leaders 1 A B C"`)
	}
	var term leaders.Term
	if term.From, err = parseRound(words[0]); err != nil {
		return err
	}
	switch n := len(t.terms); {
	case n > 0 && t.terms[n-1].From >= term.From:
		return fmt.Errorf(`an earlier "leaders" line has reached round %d`, term.From)
	case n == maxTextVertices:
		return fmt.Errorf(`more than %d "leaders" lines`, maxTextVertices)
	}
	for _, word := range words[1:] {
		leader, err := t.parseValidator(word)
		if err != nil {
			return err
		}
		term.Leaders.Add(leader)
	}
	t.terms = append(t.terms, term)
	return nil
}

func (t *dagText) parseDecision(names []string) error {
	refs, authors, err := t.parseRefs(names, t.cite)
	if err != nil {
		return err
	}
	if t.committee == nil || !t.committee.Quorum(authors) {
		return errors.New("the decision's authors are no quorum")
	}
	t.decision = refs
	return nil
}
