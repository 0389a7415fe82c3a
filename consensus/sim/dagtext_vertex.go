package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/wire"
	"github.com/lifefin/lifefin/internal/base/dagview"
)

const (
	maxTextVertices = 1 << 20
	letters         = 26
)

var (
	validatorName = regexp.MustCompile(`^[A-Z]{1,2}$`)
	vertexName    = regexp.MustCompile(`^([A-Z]{1,2})([1-9][0-9]*)(?:('*)|'([1-9][0-9]{0,8}))$`)
)

// nameOf reverses parseName, in which the number of primes stands in for the digest.
func nameOf(r wire.Ref) string {
	return dagview.Ref{Round: r.Round, Author: r.Author, Variant: int(binary.BigEndian.Uint32(r.Digest[:]))}.String()
}

func parseRound(word string) (uint64, error) {
	round, err := strconv.ParseUint(word, 10, 64)
	if err != nil || round == 0 || round > wire.MaxRound {
		return 0, fmt.Errorf("%q is no round from 1 to %d", word, uint64(wire.MaxRound))
	}
	return round, nil
}

func (t *dagText) parseValidator(name string) (int, error) {
	if t.committee == nil {
		return 0, errors.New(`the "stake" line must come before any vertex or leader`)
	}
	if !validatorName.MatchString(name) {
		return 0, fmt.Errorf("%q is no validator's name, such as A or AB", name)
	}
	validator := -1
	for _, letter := range name {
		validator = (validator+1)*letters + int(letter-'A')
	}
	if validator >= t.committee.Size() {
		return 0, fmt.Errorf("%s is beyond the %d validators", name, t.committee.Size())
	}
	return validator, nil
}

func (t *dagText) parseName(name string) (r wire.Ref, err error) {
	parts := vertexName.FindStringSubmatch(name)
	if parts == nil {
		return r, fmt.Errorf("%q is no vertex name, such as A2 or A2'", name)
	}
	if r.Author, err = t.parseValidator(parts[1]); err != nil {
		if t.committee != nil {
			err = fmt.Errorf("%s is beyond the %d validators", name, t.committee.Size())
		}
		return r, err
	}
	primes := len(parts[3])
	if parts[4] != "" {
		primes, _ = strconv.Atoi(parts[4]) // it has nine digits at most
	}
	binary.BigEndian.PutUint32(r.Digest[:], uint32(primes))
	r.Round, err = parseRound(parts[2])
	return r, err
}

// cite checks that a vertex has a line, unless it may be taken as delivered.
func (t *dagText) cite(r wire.Ref) error {
	if _, known := t.known[r]; known {
		return nil
	}
	if r.Round >= t.start {
		return fmt.Errorf("%s has no line of its own above this one", nameOf(r))
	}
	t.known[r], t.delivered = false, append(t.delivered, r)
	return t.countVertex()
}

func (t *dagText) countVertex() error {
	if t.count++; t.count > maxTextVertices {
		return fmt.Errorf("more than %d vertices", maxTextVertices)
	}
	return nil
}

// parseRefs reads vertices of distinct authors, and sorts them by author.
func (t *dagText) parseRefs(names []string, check func(wire.Ref) error) (refs []wire.Ref, authors committee.Set, err error) {
	for _, name := range names {
		r, err := t.parseName(name)
		if err == nil {
			err = check(r)
		}
		switch {
		case err != nil:
			return nil, authors, err
		case !authors.Add(r.Author):
			return nil, authors, fmt.Errorf("%s is the second vertex of its validator in this line", name)
		}
		refs = append(refs, r)
	}
	slices.SortFunc(refs, func(a, b wire.Ref) int { return a.Author - b.Author })
	return refs, authors, nil
}

// parseShape checks what holds of any vertex, in the DAG or not.
func (t *dagText) parseShape(name string, parentNames []string, check func(wire.Ref) error) (*wire.Vertex, error) {
	ref, err := t.parseName(name)
	if err != nil {
		return nil, err
	}
	parents, _, err := t.parseRefs(parentNames, check)
	if err != nil {
		return nil, err
	}
	var previous committee.Set
	for _, p := range parents {
		if p.Round >= ref.Round {
			return nil, fmt.Errorf("%s cannot cite %s, which is not of an earlier round", name, nameOf(p))
		}
		if p.Round+1 == ref.Round {
			previous.Add(p.Author)
		}
	}
	// A view's first round has no parents, and is at or below the start.
	if (ref.Round > t.start || len(parents) > 0) && !t.committee.Quorum(previous) {
		return nil, fmt.Errorf("the parents of %s hold no quorum of round %d", name, ref.Round-1)
	}
	return &wire.Vertex{Ref: ref, Parents: parents}, t.countVertex()
}

func (t *dagText) parseVertex(name string, parentNames []string) error {
	v, err := t.parseShape(name, parentNames, t.cite)
	if err != nil {
		return err
	}
	switch hasLine, known := t.known[v.Ref]; {
	case hasLine:
		return fmt.Errorf("%s has a line already; mark an equivocation with a prime", name)
	case known:
		return fmt.Errorf("%s must come above the line that cites it", name)
	}
	t.known[v.Ref], t.vertices = true, append(t.vertices, v)
	return nil
}

// parseUncertified reads a vertex that only votes. The node may lack its parents.
func (t *dagText) parseUncertified(name string, parentNames []string) error {
	if t.protocol != consensus.Sailfish {
		return errors.New(`an uncertified vertex must come after the line "protocol sailfish"`)
	}
	v, err := t.parseShape(name, parentNames, func(wire.Ref) error { return nil })
	if err == nil {
		t.uncertified = append(t.uncertified, v)
	}
	return err
}
