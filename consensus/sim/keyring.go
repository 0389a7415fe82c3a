package sim

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/lifefin/lifefin/consensus/internal/coin"
	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/fin"
	"github.com/lifefin/lifefin/consensus/internal/keys"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// epochs is how many epoch ids the seeds share. Few, so that coin operations repeat and are cached.
const epochs = 8

// keyring holds every validator's keys. Adversaries use only those of liars.
type keyring struct {
	epoch    wire.Digest
	signers  []wire.Signer
	verifier wire.Verifier
	coins    []fin.Coin
}

func newKeyring(s *setup, members *committee.Committee) (*keyring, error) {
	n := members.Size()
	k := &keyring{epoch: wire.Digest{1, byte(s.asked.Seed % epochs)}, coins: make([]fin.Coin, n)}
	domain := wire.NewDomain("sim", k.epoch, nil)
	var public []ed25519.PublicKey
	for i := range n {
		seed := sha256.Sum256(fmt.Appendf(nil, "validator %d", i))
		// A keyed hash stands in for ed25519 in most runs: it is as unforgeable, and far faster.
		sign := func(message []byte) []byte {
			sum := sha256.Sum256(append(append(make([]byte, 0, 192), seed[:]...), message...))
			return append(sum[:], sum[:]...)
		}
		if s.ed25519 {
			key := ed25519.NewKeyFromSeed(seed[:])
			sign, public = keys.Sign(key), append(public, ed25519.PublicKey(key[ed25519.SeedSize:]))
		}
		k.signers = append(k.signers, wire.Signer{Domain: domain, Self: i, Sign: sign})
	}
	k.verifier = wire.Verifier{
		Domain: domain, Committee: members, MaxPayload: s.maxPayload,
		Signed: func(signer int, message, signature []byte) bool {
			return bytes.Equal(k.signers[signer].Sign(message), signature)
		},
	}
	if s.ed25519 {
		ring, err := keys.NewRing(public)
		if err != nil {
			return nil, err
		}
		k.verifier.Signed = ring.Signed
	}
	if s.coin == thresholdCoin {
		return k, k.dealCoin(s.powers)
	}
	return k, nil
}

// The coin is real BLS. Pairings would be nearly all of a campaign's time, so results are shared
// between validators and runs; they are pure functions of their keys.
var (
	dealt, _  = lru.New[string, []*coin.Coin](256)
	shares, _ = lru.New[string, []byte](1 << 17)
	checks, _ = lru.New[string, error](1 << 17)
	tosses, _ = lru.New[string, [32]byte](1 << 16)
)

func cached[T any](cache *lru.Cache[string, T], key string, compute func() T) T {
	value, ok := cache.Get(key)
	if !ok {
		value = compute()
		cache.Add(key, value)
	}
	return value
}

type cachedCoin struct {
	*coin.Coin
	deal string
	self int
}

func (c cachedCoin) Share(tag []byte) []byte {
	return cached(shares, fmt.Sprint(c.deal, c.self, " ", string(tag)), func() []byte {
		// Only a share that a liar has changed needs the pairings.
		share := c.Coin.Share(tag)
		checks.Add(c.shareKey(c.self, tag, share), nil)
		return share
	})
}

func (c cachedCoin) shareKey(signer int, tag, share []byte) string {
	return fmt.Sprint(c.deal, signer, " ", string(tag), string(share))
}

func (c cachedCoin) Check(signer int, tag, share []byte) error {
	return cached(checks, c.shareKey(signer, tag, share), func() error { return c.Coin.Check(signer, tag, share) })
}

func (c cachedCoin) Toss(tag []byte, all [][]byte) [32]byte {
	return cached(tosses, c.deal+string(tag), func() [32]byte { return c.Coin.Toss(tag, all) })
}

func (k *keyring) dealCoin(powers []int64) error {
	deal := fmt.Sprint(powers)
	coins, ok := dealt.Get(deal)
	if !ok {
		public, secrets, err := coin.Deal(powers, rand.NewChaCha8([32]byte{}))
		if err != nil {
			return err
		}
		for i := range powers {
			c, err := coin.New(powers, public, i, secrets[i])
			if err != nil {
				return err
			}
			coins = append(coins, c)
		}
		dealt.Add(deal, coins)
	}
	for i, c := range coins {
		k.coins[i] = cachedCoin{c, deal, i}
	}
	k.verifier.Share = cachedCoin{Coin: coins[0], deal: deal}.Check
	return nil
}
