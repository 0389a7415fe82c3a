// Ledger embeds the consensus engine under a state machine that knows nothing of ABCI. Four
// validators in one process order payments; one stops, misses some, restarts and catches up.
//
//	go run ./examples/ledger
package main

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"

	"github.com/lifefin/lifefin/consensus"
)

func main() {
	protocol := flag.String("protocol", string(consensus.Mysticeti), "mysticeti or sailfish")
	flag.Parse()
	dir, err := os.MkdirTemp("", "lifefin-ledger-")
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = run(ctx, dir, consensus.Protocol(*protocol), log.New(os.Stdout, "", 0))
	stop()
	if err = errors.Join(err, os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
}

// configure makes the keys, and gives each validator a directory and a network.
func configure(ctx context.Context, dir string, protocol consensus.Protocol) ([]consensus.Config, error) {
	rules := consensus.LatestRules()
	rules.Protocol = protocol
	network := make(hub)
	committee := make([]consensus.Validator, validators)
	configs := make([]consensus.Config, validators)
	for i := range configs {
		public, private, err := ed25519.GenerateKey(nil)
		if err != nil {
			return nil, err
		}
		committee[i] = consensus.Validator{PubKey: public, Power: 1}
		name := fmt.Sprint("validator", i)
		configs[i] = consensus.Config{
			// The whole committee must agree on these.
			ChainID: "ledger", Epoch: sha256.Sum256([]byte("the first epoch")), Committee: committee, Rules: rules,
			// These are each validator's own.
			Key: private, Tuning: consensus.DefaultTuning(), Dir: filepath.Join(dir, name),
			Network: network.join(ctx, consensus.Peer(name)),
		}
	}
	return configs, nil
}

func run(ctx context.Context, dir string, protocol consensus.Protocol, out *log.Logger) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	configs, err := configure(ctx, dir, protocol)
	if err != nil {
		return err
	}
	var running []*validator
	defer func() {
		for _, v := range running {
			err = errors.Join(err, v.stop())
		}
	}()
	for _, cfg := range configs {
		v, err := start(ctx, cfg)
		if err != nil {
			return err
		}
		running = append(running, v)
	}

	out.Print("Three validators pay, and the last of them more than it has.")
	err = errors.Join(
		running[0].submit(transfer{to: 1, amount: 30}),
		running[1].submit(transfer{to: 2, amount: 50}),
		running[3].submit(transfer{to: 0, amount: 1000}),
	)
	if err = errors.Join(err, agree(running, 3, out)); err != nil {
		return err
	}

	out.Print("Validator 3 stops. The others are a quorum, and pay it 25.")
	last := running[3]
	running = running[:3]
	if err = errors.Join(last.stop(), running[2].submit(transfer{to: 3, amount: 25}), agree(running, 4, out)); err != nil {
		return err
	}

	out.Print("Validator 3 restarts, replays its log, fetches what it missed, and spends it all.")
	if last, err = start(ctx, configs[3]); err != nil {
		return err
	}
	running = append(running, last)
	return errors.Join(last.submit(transfer{to: 0, amount: 125}), agree(running, 5, out))
}

// agree waits until each validator has seen that many transfers, and compares their ledgers.
func agree(running []*validator, transfers int, out *log.Logger) error {
	for i, v := range running {
		if err := v.applyUntil(transfers); err != nil {
			return fmt.Errorf("validator %d: %w", i, err)
		}
		l := v.ledger
		out.Printf("  validator %d: balances %v, %d paid, %d refused, history %X", i, l.balances, l.paid, l.refused, l.history[:4])
		if l != running[0].ledger {
			return fmt.Errorf("validators 0 and %d disagree", i)
		}
	}
	return nil
}
