package dagview

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	letters = 26
	// maxPrimes is the most that are written out.
	maxPrimes = 3
)

// Letters names a validator as a spreadsheet does a column.
func Letters(validator int) string {
	name := string(rune('A' + validator%letters))
	if validator >= letters {
		name = string(rune('A'+validator/letters-1)) + name
	}
	return name
}

// String is the vertex's name in the text form: A2, A2', and for a higher variant A2'4.
func (r Ref) String() string {
	name := Letters(r.Author) + strconv.FormatUint(r.Round, 10)
	if r.Variant > maxPrimes {
		return name + "'" + strconv.Itoa(r.Variant)
	}
	return name + strings.Repeat("'", r.Variant)
}

// Text writes an orderable DAG in the form that docs/testing.md describes.
func (d *DAG) Text() string {
	var out strings.Builder
	fmt.Fprintf(&out, "protocol %s\nstake", d.Protocol)
	for _, m := range d.Members {
		fmt.Fprintf(&out, " %d", m.Power)
	}
	out.WriteString("\nprimaries weighted\n")
	write := func(label string, refs []Ref) {
		out.WriteString(label)
		for _, r := range refs {
			out.WriteString(" " + r.String())
		}
		out.WriteString("\n")
	}
	vertices := func(prefix string, vertices []Vertex) {
		for _, v := range vertices {
			write(prefix+v.String()+":", v.Parents)
		}
	}
	var leaders []int
	for i, round := range d.Rounds {
		if i == 0 || d.Rounds[i-1].View != round.View {
			fmt.Fprintf(&out, "\nstart %d  # view %d\n", round.Number, round.View)
		}
		if i == 0 {
			vertices("", d.Earlier)
		}
		if now := slices.Sorted(slices.Values(slices.Concat(round.Committed, round.Skipped, round.Undecided))); !slices.Equal(now, leaders) {
			leaders = now
			fmt.Fprintf(&out, "leaders %d", round.Number)
			for _, leader := range leaders {
				out.WriteString(" " + Letters(leader))
			}
			out.WriteString("\n")
		}
		vertices("", round.Vertices)
		vertices("uncertified ", round.Uncertified)
		if i+1 < len(d.Rounds) && d.Rounds[i+1].View == round.View {
			continue
		}
		if at := slices.IndexFunc(d.Closings, func(c Closing) bool { return c.View == round.View }); at >= 0 {
			write("decision", d.Closings[at].Decided)
		}
	}
	return out.String()
}
