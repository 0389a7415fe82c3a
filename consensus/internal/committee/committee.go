// Package committee counts voting power: quorums, thirds, medians and the leader schedule.
package committee

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"slices"
)

// maxPower is CometBFT's limit, and keeps three times any sum within an int64.
const maxPower = math.MaxInt64 / 8

// Committee is the voting power of an epoch's validators, by index.
type Committee struct {
	powers     []int64
	cumulative []int64
	total      int64
	everyone   Set
	// equal says that all powers are, and rotate that the primaries take turns.
	equal, rotate bool
}

// New checks the powers. Leaders are drawn in proportion to them.
func New(powers []int64) (*Committee, error) {
	if len(powers) == 0 || len(powers) > MaxSize {
		return nil, fmt.Errorf("a committee has 1 to %d validators, not %d", MaxSize, len(powers))
	}
	equal := slices.Min(powers) == slices.Max(powers)
	c := &Committee{powers: slices.Clone(powers), equal: equal, rotate: equal}
	for i, power := range powers {
		if power <= 0 {
			return nil, fmt.Errorf("validator %d has power %d; it must be positive", i, power)
		}
		if power > maxPower-c.total {
			return nil, fmt.Errorf("the total voting power exceeds %d", int64(maxPower))
		}
		c.total += power
		c.cumulative = append(c.cumulative, c.total)
		c.everyone.Add(i)
	}
	return c, nil
}

// Rotating returns the same committee with validator r mod n leading round r, whatever its power.
func (c *Committee) Rotating() *Committee {
	rotating := *c
	rotating.rotate = true
	return &rotating
}

// Size is the number of validators.
func (c *Committee) Size() int { return len(c.powers) }

// Everyone is the set of all validators.
func (c *Committee) Everyone() Set { return c.everyone }

// Power is one validator's voting power.
func (c *Committee) Power(i int) int64 { return c.powers[i] }

// Share is one validator's part of the power, from 0 to 1.
func (c *Committee) Share(i int) float64 { return float64(c.powers[i]) / float64(c.total) }

// Quorum reports whether s holds more than two thirds of the power.
func (c *Committee) Quorum(s Set) bool { return 3*c.sum(s) > 2*c.total }

// Third reports whether s holds more than a third of the power, and so a correct validator.
func (c *Committee) Third(s Set) bool { return 3*c.sum(s) > c.total }

func (c *Committee) sum(s Set) int64 {
	if c.equal {
		return int64(s.Len()) * c.powers[0]
	}
	var sum int64
	for i := range s.All() {
		sum += c.powers[i]
	}
	return sum
}

// Leader is a round's primary: the leader that validators wait for, and that can settle earlier rounds.
func (c *Committee) Leader(round uint64) int {
	if c.rotate {
		return int(round % uint64(len(c.powers)))
	}
	// Multiples of the golden ratio cover a circle evenly, so every stretch of rounds is near
	// proportional, and less than a third cannot break up every run of three correct leaders.
	return c.Draw(round * 0x9E3779B97F4A7C15)
}

// Draw maps a uniform number to a validator, in proportion to power.
func (c *Committee) Draw(x uint64) int {
	point, _ := bits.Mul64(x, uint64(c.total))
	i, _ := slices.BinarySearch(c.cumulative, int64(point)+1)
	return i
}

// Reading is a value claimed by one validator.
type Reading struct {
	Validator int
	Value     int64
}

// Median is the power-weighted median of one reading per validator. If they come from a quorum, it
// lies between two correct ones. It reorders its argument, and is 0 if there is none.
func (c *Committee) Median(readings []Reading) int64 {
	slices.SortFunc(readings, func(a, b Reading) int { return cmp.Compare(a.Value, b.Value) })
	var total, below int64
	for _, r := range readings {
		total += c.powers[r.Validator]
	}
	for _, r := range readings {
		if below += c.powers[r.Validator]; 2*below > total {
			return r.Value
		}
	}
	return 0
}
