// Package dagview describes the latest rounds of a DAG, as an engine shows them to the API, and writes
// them as text. It is apart from package consensus so that it is no part of that one's promise.
package dagview

import "errors"

// Request says what to show.
type Request struct {
	// Rounds is how many of the latest; at least 1.
	Rounds  int
	Parents bool
	// Orderable adds all that ordering the rounds again needs, parents included.
	Orderable bool
	// This keeps other modules from spelling the type, and so from calling the methods that take it.
	_ struct{}
}

// ErrTooLarge reports that equivocations or late vertices swell the rounds past the limits.
var ErrTooLarge = errors.New("those rounds hold too many vertices or parents: ask for fewer")

// Epoch is what a node shows of its epoch.
type Epoch struct {
	Protocol  string
	Number    uint64
	Committee []Validator
	// DAG is nil on a node with no running engine.
	DAG *DAG
}

// Validator is a member of an epoch's committee.
type Validator struct {
	Address []byte
	Power   int64
}

// DAG is a stretch of an epoch's rounds. Validators are indexes into its committee.
type DAG struct {
	Protocol       string
	View           uint32
	CommittedRound uint64
	Members        []Member
	// Rounds and Closings are oldest first. The round of a closing commit is there only if it has a vertex.
	Rounds   []Round
	Closings []Closing
	// Earlier holds, if orderable, the vertices below the rounds that the rounds' commits delivered.
	Earlier []Vertex
	// Truncated reports that a limit left out rounds or equivocations.
	Truncated bool
}

// Member is a validator.
type Member struct {
	Power int64
	// Round is its highest in the view, or 0.
	Round               uint64
	Leader, Equivocated bool
}

// Round is one round's vertices and leaders.
type Round struct {
	Number  uint64
	View    uint32
	Primary int
	// Each leader is in one of these, in ascending order.
	Committed, Skipped, Undecided []int
	Vertices                      []Vertex
	// Uncertified holds, if orderable, what Sailfish counts as votes outside the DAG.
	Uncertified []Vertex
}

// Ref names a vertex. Variant numbers an author's vertices of one round by digest, within one [DAG].
type Ref struct {
	Round           uint64
	Author, Variant int
}

// Vertex is a vertex without its payload.
type Vertex struct {
	Ref
	Digest [4]byte
	// Size is the payload's.
	Size int
	// DeliveredIn is the round of the commit that delivered it, or 0.
	DeliveredIn uint64
	Parents     []Ref
}

// Closing is the end of a view.
type Closing struct {
	View uint32
	// Round is the closing commit's.
	Round   uint64
	Cause   string
	Decided []Ref
}
