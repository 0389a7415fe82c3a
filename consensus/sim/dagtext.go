package sim

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

const (
	maxTextVertices = 1 << 20
	maxTextRound    = 1 << 20
	letters         = 26
)

var vertexName = regexp.MustCompile(`^([A-Z]{1,2})([1-9][0-9]{0,8})('{0,200})$`)

// dagText is a DAG written as text. A name's primes stand in for its digest.
type dagText struct {
	protocol  consensus.Protocol
	committee *committee.Committee
	vertices  []*wire.Vertex
	decision  []wire.Ref
	defined   map[wire.Ref]bool
}

// nameOf letters validators as a spreadsheet does its columns.
func nameOf(r wire.Ref) string {
	name := string(rune('A' + r.Author%letters))
	if r.Author >= letters {
		name = string(rune('A'+r.Author/letters-1)) + name
	}
	return name + strconv.FormatUint(r.Round, 10) + strings.Repeat("'", int(r.Digest[0]))
}

func parseDAG(in io.Reader) (*dagText, error) {
	t := &dagText{defined: map[wire.Ref]bool{}}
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
	case words[0] == "decision" && t.decision == nil:
		return t.parseDecision(words[1:])
	case slices.Contains([]string{"protocol", "stake", "decision"}, words[0]):
		return fmt.Errorf("a second %q line", words[0])
	}
	return fmt.Errorf(`expected "protocol", "stake", "decision" or a vertex such as "A2: A1 B1 C1", not %q`, words[0])
}

func (t *dagText) parseStake(words []string) error {
	var powers []int64
	for _, word := range words {
		power, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return fmt.Errorf("the stake %q is not a whole number", word)
		}
		powers = append(powers, power)
	}
	c, err := committee.New(powers)
	if err == nil {
		t.committee = c.Rotating()
	}
	return err
}

func (t *dagText) parseName(name string) (wire.Ref, error) {
	if t.committee == nil {
		return wire.Ref{}, errors.New(`the "stake" line must come before any vertex`)
	}
	parts := vertexName.FindStringSubmatch(name)
	if parts == nil {
		return wire.Ref{}, fmt.Errorf("%q is no vertex name, such as A2 or A2'", name)
	}
	author := -1
	for _, letter := range parts[1] {
		author = (author+1)*letters + int(letter-'A')
	}
	round, _ := strconv.ParseUint(parts[2], 10, 64)
	if author >= t.committee.Size() || round > maxTextRound {
		return wire.Ref{}, fmt.Errorf("%s is beyond the %d validators, or round %d", name, t.committee.Size(), maxTextRound)
	}
	return wire.Ref{Round: round, Author: author, Digest: wire.Digest{byte(len(parts[3]))}}, nil
}

// parseRefs reads defined vertices of distinct authors, and sorts them by author.
func (t *dagText) parseRefs(names []string) (refs []wire.Ref, authors committee.Set, err error) {
	for _, name := range names {
		r, err := t.parseName(name)
		switch {
		case err != nil:
			return nil, authors, err
		case !t.defined[r]:
			return nil, authors, fmt.Errorf("%s has no line of its own above this one", name)
		case !authors.Add(r.Author):
			return nil, authors, fmt.Errorf("%s is the second vertex of its validator in this line", name)
		}
		refs = append(refs, r)
	}
	slices.SortFunc(refs, func(a, b wire.Ref) int { return a.Author - b.Author })
	return refs, authors, nil
}

func (t *dagText) parseVertex(name string, parentNames []string) error {
	ref, err := t.parseName(name)
	if err != nil {
		return err
	}
	parents, _, err := t.parseRefs(parentNames)
	if err != nil {
		return err
	}
	var previous committee.Set
	for _, p := range parents {
		if p.Round >= ref.Round {
			return fmt.Errorf("%s cannot cite %s, which is not of an earlier round", name, nameOf(p))
		}
		if p.Round+1 == ref.Round {
			previous.Add(p.Author)
		}
	}
	switch {
	case t.defined[ref]:
		return fmt.Errorf("%s has a line already; mark an equivocation with a prime", name)
	case ref.Round > 1 && !t.committee.Quorum(previous):
		return fmt.Errorf("the parents of %s hold no quorum of round %d", name, ref.Round-1)
	case len(t.vertices) == maxTextVertices:
		return fmt.Errorf("more than %d vertices", maxTextVertices)
	}
	t.defined[ref] = true
	t.vertices = append(t.vertices, &wire.Vertex{Ref: ref, Parents: parents})
	return nil
}

func (t *dagText) parseDecision(names []string) error {
	refs, authors, err := t.parseRefs(names)
	if err != nil {
		return err
	}
	if t.committee == nil || !t.committee.Quorum(authors) {
		return errors.New("the decision's authors are no quorum")
	}
	t.decision = refs
	return nil
}
