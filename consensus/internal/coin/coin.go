// Package coin is the threshold coin: the hash of a BLS signature that exactly the quorums can make.
package coin

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/drand/kyber"
	bls "github.com/drand/kyber-bls12381"
	"github.com/drand/kyber/share"
	"github.com/drand/kyber/util/random"
)

// MaxShares bounds the work of a toss. A validator has one share for each unit of power, after
// dividing all powers by their greatest common divisor.
const MaxShares = 512

// Signatures are on G1, the smaller group, and keys on G2.
var suite = bls.NewBLS12381Suite()

// layout says which shares each validator holds: those from bounds[i] up to bounds[i+1].
type layout struct {
	bounds    []int
	threshold int
}

func newLayout(powers []int64) (layout, error) {
	var unit int64
	for _, power := range powers {
		for rest := power; rest != 0; {
			unit, rest = rest, unit%rest
		}
	}
	l, total := layout{bounds: []int{0}}, int64(0)
	for _, power := range powers {
		if total += power / unit; total > MaxShares {
			return l, fmt.Errorf("these voting powers need more than %d shares of a threshold coin", MaxShares)
		}
		l.bounds = append(l.bounds, int(total))
	}
	l.threshold = int(2*total/3 + 1)
	return l, nil
}

// Deal makes a key for validators with the given positive powers. The dealer can predict every toss.
func Deal(powers []int64, entropy io.Reader) (public []byte, secrets [][]byte, err error) {
	l, err := newLayout(powers)
	if err != nil {
		return nil, nil, err
	}
	poly := share.NewPriPoly(suite.G2(), l.threshold, nil, random.New(entropy))
	_, commitments := poly.Commit(nil).Info()
	for _, point := range commitments {
		public = appendBinary(public, point)
	}
	secrets = make([][]byte, len(powers))
	for validator := range powers {
		for i := l.bounds[validator]; i < l.bounds[validator+1]; i++ {
			secrets[validator] = appendBinary(secrets[validator], poly.Eval(i).V)
		}
	}
	return public, secrets, nil
}

func appendBinary(b []byte, m kyber.Marshaling) []byte {
	encoded, err := m.MarshalBinary()
	if err != nil {
		panic(fmt.Sprintf("encoding a %T: %v", m, err)) // points and scalars always encode
	}
	return append(b, encoded...)
}

func parseAll[T kyber.Marshaling](b []byte, count, size int, fresh func() T) ([]T, error) {
	if len(b) != count*size {
		return nil, fmt.Errorf("it has %d bytes, not %d", len(b), count*size)
	}
	var all []T
	for chunk := range slices.Chunk(b, size) {
		one := fresh()
		if err := one.UnmarshalBinary(chunk); err != nil {
			return nil, err
		}
		all = append(all, one)
	}
	return all, nil
}

// Coin is one validator's view of a dealt key. It is safe for concurrent use.
type Coin struct {
	layout
	keys   []func() kyber.Point // of each share, computed when first needed
	secret []kyber.Scalar
}

// New checks that secret is validator self's part of the public key. With self negative, the coin
// only checks shares.
func New(powers []int64, public []byte, self int, secret []byte) (*Coin, error) {
	l, err := newLayout(powers)
	if err != nil {
		return nil, err
	}
	g2 := suite.G2()
	commitments, err := parseAll(public, l.threshold, g2.PointLen(), g2.Point)
	if err != nil {
		return nil, fmt.Errorf("the coin's public key is malformed: %w", err)
	}
	c, poly := &Coin{layout: l}, share.NewPubPoly(g2, nil, commitments)
	for i := range l.bounds[len(powers)] {
		c.keys = append(c.keys, sync.OnceValue(func() kyber.Point { return poly.Eval(i).V }))
	}
	if self < 0 {
		return c, nil
	}
	if c.secret, err = parseAll(secret, l.bounds[self+1]-l.bounds[self], g2.ScalarLen(), g2.Scalar); err != nil {
		return nil, fmt.Errorf("the coin's secret is malformed: %w", err)
	}
	for i, s := range c.secret {
		if !g2.Point().Mul(s, nil).Equal(c.keys[l.bounds[self]+i]().Clone()) {
			return nil, errors.New("the coin's secret is not this validator's part of its public key")
		}
	}
	return c, nil
}

func hashToPoint(tag []byte) kyber.Point { return bls.NullKyberG1().Hash(tag) }

// Share signs a tag with each of this validator's shares.
func (c *Coin) Share(tag []byte) []byte {
	var out []byte
	base := hashToPoint(tag)
	for _, s := range c.secret {
		out = appendBinary(out, suite.G1().Point().Mul(s, base))
	}
	return out
}

func (c *Coin) parseShare(validator int, b []byte) ([]kyber.Point, error) {
	return parseAll(b, c.bounds[validator+1]-c.bounds[validator], suite.G1().PointLen(), suite.G1().Point)
}

// Check verifies what a validator's [Coin.Share] returned.
func (c *Coin) Check(validator int, tag, b []byte) error {
	points, err := c.parseShare(validator, b)
	if err != nil {
		return fmt.Errorf("malformed coin share: %w", err)
	}
	base := hashToPoint(tag)
	for i, point := range points {
		key := c.keys[c.bounds[validator]+i]().Clone()
		if !suite.ValidatePairing(base, key, point, suite.G2().Point().Base()) {
			return errors.New("wrong coin share")
		}
	}
	return nil
}

// Toss combines checked shares, indexed by validator. Every quorum gives the same value.
func (c *Coin) Toss(_ []byte, shares [][]byte) [32]byte {
	var all []*share.PubShare
	for validator, b := range shares {
		points, _ := c.parseShare(validator, b) // none, for a validator that sent none
		for i, point := range points {
			all = append(all, &share.PubShare{I: c.bounds[validator] + i, V: point})
		}
	}
	signature, err := share.RecoverCommit(suite.G1(), all, c.threshold, len(c.keys))
	if err != nil {
		panic(fmt.Sprintf("tossing the coin without a quorum's shares: %v", err))
	}
	return sha256.Sum256(appendBinary(nil, signature))
}
