package consensus

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/lifefin/lifefin/consensus/internal/committee"
	"github.com/lifefin/lifefin/consensus/internal/core"
	"github.com/lifefin/lifefin/consensus/internal/disk"
	"github.com/lifefin/lifefin/consensus/internal/fin"
	"github.com/lifefin/lifefin/consensus/internal/inspect"
	"github.com/lifefin/lifefin/consensus/internal/keys"
	"github.com/lifefin/lifefin/consensus/internal/store"
	"github.com/lifefin/lifefin/consensus/internal/wire"
)

// Open starts an epoch in cfg.Dir, or resumes the one that is there. The caller must [Engine.Close].
func Open(cfg Config) (*Engine, error) {
	coreCfg, verifier, err := cfg.resolve()
	if err != nil {
		return nil, fmt.Errorf("consensus: %w", err)
	}
	owner := sha256.Sum256(fmt.Appendf(nil, "%x %d", coreCfg.Signer.Domain, coreCfg.Signer.Self))
	db, err := disk.Open(cfg.Dir, owner)
	if err != nil {
		return nil, fmt.Errorf("consensus: cannot open the DAG log in %s: %w", cfg.Dir, err)
	}
	saved, err := store.Load(db, cfg.Rules.GCDepth, coreCfg.Sailfish)
	if err != nil {
		return nil, fmt.Errorf("consensus: cannot read the DAG log in %s: %w", cfg.Dir, errors.Join(err, db.Close()))
	}
	e := &Engine{
		cfg: cfg, log: cfg.Logger, verifier: verifier, db: db, server: store.Server{KV: db, Signer: coreCfg.Signer},
		recovered: recovered(saved), inbox: make(chan inbound, inboxSize), wake: make(chan struct{}, 1),
		looks: make(chan *look), stopped: make(chan struct{}),
	}
	if e.log == nil {
		e.log = slog.New(slog.DiscardHandler)
	}
	e.feed = newFeed(db, e.recovered.Commits)
	e.core = core.New(coreCfg, saved, time.Now())
	e.inspector = inspect.Inspector{Config: coreCfg, Log: db, Since: e.core.Status().Committed + 1}
	e.publishStatus()
	return e, nil
}

func (cfg Config) resolve() (core.Config, *wire.Verifier, error) {
	if err := cfg.Tuning.Validate(); err != nil {
		return core.Config{}, nil, err
	}
	if cfg.Dir == "" || cfg.Network == nil || cfg.Source == nil || len(cfg.Key) != ed25519.PrivateKeySize {
		return core.Config{}, nil, errors.New("a directory, a network, a source and an ed25519 key are required")
	}
	self := slices.IndexFunc(cfg.Committee, func(v Validator) bool { return v.PubKey.Equal(cfg.Key.Public()) })
	verifier, threshold, err := cfg.verifier(self)
	if err != nil {
		return core.Config{}, nil, err
	}
	if self < 0 {
		return core.Config{}, nil, errors.New("the key belongs to no member of the committee")
	}
	return core.Config{
		Committee: verifier.Committee, Signer: wire.Signer{Domain: verifier.Domain, Self: self, Sign: keys.Sign(cfg.Key)},
		Epoch: cfg.Epoch, Sailfish: cfg.Rules.Protocol == Sailfish, GCDepth: cfg.Rules.GCDepth, GCWindow: cfg.Rules.GCWindow,
		MaxPayload: cfg.Rules.MaxPayloadBytes, Tuning: core.Tuning(cfg.Tuning), PeerBudget: DefaultTuning().MaxUncommittedBytes, PeerRounds: DefaultTuning().MaxUncommittedRounds,
		Coin: threshold, Forgotten: cfg.Forgotten,
	}, verifier, nil
}

// verifier also returns the epoch's threshold coin, or nil. self is -1 for a node outside the committee.
func (cfg Config) verifier(self int) (*wire.Verifier, fin.Coin, error) {
	if err := cfg.Rules.Validate(); err != nil {
		return nil, nil, err
	}
	members, err := committee.New(powersOf(cfg.Committee))
	if err != nil {
		return nil, nil, err
	}
	var public []ed25519.PublicKey
	for _, v := range cfg.Committee {
		public = append(public, v.PubKey)
	}
	ring, err := keys.NewRing(public)
	if err != nil {
		return nil, nil, err
	}
	threshold, err := cfg.Coin.open(cfg.Committee, self)
	if err != nil {
		return nil, nil, err
	}
	// Validators with different coins or rules could elect or deliver differently, so they must
	// not take each other's signatures.
	terms := fmt.Appendf(nil, "%x %s %d %d", hashOf(cfg.Committee), cfg.Rules.Protocol, cfg.Rules.GCDepth, cfg.Rules.MaxPayloadBytes)
	if cfg.Rules.GCWindow > 0 {
		terms = fmt.Appendf(terms, " %d", cfg.Rules.GCWindow)
	}
	verifier := &wire.Verifier{Committee: members, MaxPayload: cfg.Rules.MaxPayloadBytes, Signed: ring.Signed}
	if threshold == nil {
		verifier.Domain = wire.NewDomain(cfg.ChainID, cfg.Epoch, terms)
		return verifier, nil, nil
	}
	verifier.Domain, verifier.Share = wire.NewDomain(cfg.ChainID, cfg.Epoch, append(terms, cfg.Coin.Public...)), threshold.Check
	return verifier, threshold, nil
}

func recovered(saved *store.Saved) Recovered {
	if saved == nil {
		return Recovered{}
	}
	r := Recovered{Signed: saved.Last.Round > 0 || saved.View > 0, Commits: saved.Commits}
	for _, v := range slices.Concat(saved.ProposedVertices, saved.DroppedVertices) {
		r.Undelivered = append(r.Undelivered, v.Payload)
	}
	return r
}
