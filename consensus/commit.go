package consensus

import "time"

// Pace is how fast a [Source] wants rounds to go.
type Pace uint8

const (
	// Idle lets rounds slow to the heartbeat, unless others have something to order.
	Idle Pace = iota
	// Busy asks for a vertex at once: a payload waits, or the source needs more commits.
	Busy
	// Halted proposes only at the heartbeat, whatever others send.
	Halted
)

// Payload is what one vertex carries. The engine keeps Data, so it must not change afterwards.
type Payload struct {
	Data []byte
	// A payload is delivered exactly once if the epoch lasts: the engine proposes it again when its
	// vertex is dropped, so it may be delivered after a later one. A Lazy payload is delivered at
	// most once, and rounds do not hurry for it.
	Lazy bool
}

// Source supplies a validator's payloads. The engine calls it from one goroutine, and it must not
// block. Call [Engine.Wake] when the pace changes.
type Source interface {
	Pace() Pace
	// Next returns the payload, possibly empty, of the vertex that is being signed.
	Next(maxBytes int) Payload
}

// Commit is what the leaders of one round deliver.
type Commit struct {
	// Index counts the epoch's commits from 0.
	Index uint64
	// Round rises strictly from commit to commit.
	Round uint64
	// Leader is the one who is credited with the commit. Each is, in proportion to its power.
	Leader int
	// Time never goes back. It is the zero time until a commit of the epoch has one.
	Time time.Time
	// Closing marks the commit that ends a fallback.
	Closing bool
	// Vertices are sorted by round, author and digest.
	Vertices []Vertex
}

// Vertex is a delivered vertex. Its slices are shared and must not be changed. A lying author can
// have several in one round, with any time and payload.
type Vertex struct {
	Author    int
	Round     uint64
	Time      time.Time
	Signature []byte
	Payload   []byte
}

// Recovered is what [Open] found on disk.
type Recovered struct {
	// Signed reports whether the validator has signed a vertex in this epoch.
	Signed bool
	// Commits is the number of commits on disk. [Engine.NextCommit] starts over with the first.
	Commits uint64
	// Undelivered holds the validator's own payloads, but for lazy ones, that are in none of those
	// commits. The engine will deliver them; the source must not offer them again.
	Undelivered [][]byte
}
