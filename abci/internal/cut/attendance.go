package cut

import (
	"crypto/ed25519"
	"time"

	"github.com/lifefin/lifefin/consensus"
)

// graceRounds keeps a mark for this many rounds, however long they take. Without it, the first commit
// after a stall would find most validators absent.
const graceRounds = 8

// Mark shows that a validator had a vertex ordered. The zero Mark means that it is absent.
type Mark struct {
	// Time is the commit's, because a vertex's own time is whatever its author likes.
	Time      time.Time
	Signature [ed25519.SignatureSize]byte
}

// Present reports whether the mark is set.
func (m Mark) Present() bool { return !m.Time.IsZero() }

type attendance struct {
	window time.Duration
	marks  []Mark
	// rounds holds the commit round of each mark; a mark from the last epoch has round 0.
	rounds []uint64
}

func newAttendance(config Config) attendance {
	n := len(config.Powers)
	a := attendance{window: config.AttendanceWindow, marks: make([]Mark, n), rounds: make([]uint64, n)}
	for i, mark := range config.Marks {
		// An expired mark gets no new grace, or short epochs would keep it for ever.
		if config.Time.Sub(mark.Time) <= a.window {
			a.marks[i] = mark
		}
	}
	return a
}

func (a *attendance) note(v consensus.Vertex, round uint64, now time.Time) {
	mark := Mark{Time: now}
	copy(mark.Signature[:], v.Signature)
	a.marks[v.Author], a.rounds[v.Author] = mark, round
}

func (a *attendance) at(round uint64, now time.Time) []Mark {
	marks := make([]Mark, len(a.marks))
	for i, mark := range a.marks {
		if now.Sub(mark.Time) <= a.window || round-a.rounds[i] <= graceRounds {
			marks[i] = mark
		}
	}
	return marks
}
