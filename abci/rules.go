package abci

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/lifefin/lifefin/abci/internal/ledger"
	"github.com/lifefin/lifefin/abci/internal/store"
	"github.com/lifefin/lifefin/internal/base/rules"
)

// voteLogGap is the least time between two lines about the votes, which a liar can change at will.
const voteLogGap = 10 * time.Second

func (c *Config) wish() rules.Wish {
	wish := rules.Wish{Version: c.RulesVersion, Settings: rules.Settings{Consensus: c.Rules, Blocks: rules.Blocks(c.Settings)}}
	if wish.Version == 0 {
		wish.Version = rules.Latest
	}
	return wish
}

// LoadRules serves Lifefin's own node: its types are internal, and it may change. It returns what the data
// directory knows of its chain's rules, which the networks may need before [Open]. A directory without a block
// takes config's, if valid, as the chain's first. Only config's DataDir, Genesis, Settings and Rules are read.
func LoadRules(config Config) (rules.Record, error) {
	dir, fresh := filepath.Join(config.DataDir, "lifefin"), rules.NewRecord(rules.Founding(config.wish().Settings))
	lines, err := store.ReadRules(dir)
	if err != nil || lines == nil {
		return fresh, err
	}
	record, err := rules.ParseRecord(lines)
	if err != nil {
		return record, fmt.Errorf("cannot read the rules in %s: %w", dir, err)
	}
	if record.Moved() || slices.Equal(lines, fresh.Lines()) || fresh.Founding.Usable() != nil {
		return record, nil
	}
	db, err := store.Open(dir, config.identity(record))
	if err != nil {
		return record, err
	}
	tips, err := db.Tips()
	if err == nil && tips.Saved < config.Genesis.InitialHeight {
		record, err = fresh, db.SetRules(fresh.Lines())
	}
	return record, errors.Join(err, db.Close())
}

func (c *Config) identity(record rules.Record) store.Identity {
	return store.Identity{ChainID: c.Genesis.ChainID, InitialHeight: c.Genesis.InitialHeight, Rules: record.Lines()}
}

// rulesAfter returns the rules of the block after a state, which may be nil.
func rulesAfter(state *ledger.State, founding *rules.Set) *rules.Set {
	if state == nil || state.Rules == nil {
		return founding
	}
	return state.Rules
}

// rules returns those of the next block. Call it under mu, or from the executor.
func (c *Chain) rules() *rules.Set { return rulesAfter(c.state, c.founding) }

// inForce is rules for those who hold no lock.
func (c *Chain) inForce() *rules.Set {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rules()
}

// meet comes before the node stores a block that names a set, and before it runs an epoch under one.
func (x *executor) meet(set *rules.Set) error {
	// After a rollback, the latest on record may be from a block that the chain does not have.
	if set.From > x.record.Latest.From || set.From > 0 && set.Consensus.MaxPayloadBytes > x.record.PayloadBytes {
		x.record = x.record.With(set)
		if err := x.store.SetRules(x.record.Lines()); err != nil {
			return err
		}
	}
	if set.From == 0 || x.config.OnRules == nil {
		return nil
	}
	return x.config.OnRules(set.Consensus)
}

// Rules serves Lifefin's own API: its types are internal, and it may change. It shows the rules in force, what
// this node would change, and the votes.
func (c *Chain) Rules() rules.Report {
	c.mu.Lock()
	set, e := c.rules(), c.epoch
	var support []rules.Support
	var total int64
	if e != nil && e.running && e.rules.From == set.From {
		support, total = e.support, e.before.Committee.TotalVotingPower()
	}
	c.mu.Unlock()
	return rules.NewReport(set, c.config.wish(), support, total)
}

// voteLog tells the operator what this node wants and does not have, whenever that or its support changes.
type voteLog struct {
	said   string
	saidAt time.Time
}

func (c *Chain) logVotes(l *voteLog) {
	report := c.Rules()
	var wanted []string
	for _, p := range report.Proposals {
		if !p.Wanted {
			continue
		}
		text := fmt.Sprintf("%s: %s for %s", p.Key, p.Value, p.InForce)
		if report.TotalPower > 0 {
			text += fmt.Sprintf(", with %d of %d of the power", p.Power, report.TotalPower)
		}
		wanted = append(wanted, text)
	}
	text := strings.Join(wanted, "; ")
	if text != "" && text != l.said && time.Since(l.saidAt) > voteLogGap && c.Status().Height > 0 {
		l.said, l.saidAt = text, time.Now()
		c.log.Info("this node wants other rules than those in force, and follows these until enough validators agree", "wanted", text)
	}
}
