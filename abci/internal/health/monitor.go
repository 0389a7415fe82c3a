// Package health tells operators how a node stands: whether it is ready, why not, and what it waits for. It only
// reads the other parts.
package health

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/lifefin/lifefin/abci/internal/blocksync"
	"github.com/lifefin/lifefin/abci/internal/certify"
	"github.com/lifefin/lifefin/abci/internal/epoch"
	"github.com/lifefin/lifefin/abci/internal/history"
	"github.com/lifefin/lifefin/abci/internal/session"
	"github.com/lifefin/lifefin/consensus"
	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/base/stall"
	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/mempool"
)

// voteLogGap is the least time between two lines about the votes, which a liar can change at will.
const voteLogGap = 10 * time.Second

// Monitor may be used concurrently, once its fields are set.
type Monitor struct {
	History   *history.History
	Session   *session.Session
	Mempool   *mempool.Mempool
	Certifier *certify.Certifier
	Syncer    *blocksync.Syncer
	Epoch     func() epoch.Current
	Peers     func() []consensus.Peer
	Wish      func() rules.Wish

	GenesisTime time.Time
	StateSync   bool
	Heartbeat   time.Duration
	Logger      *slog.Logger

	// roundAt is when the DAG was last seen in a new round, to the second.
	roundAt watch.Value[time.Time]
}

// Run logs stalls, syncs and votes until ctx ends. One timer serves them all, to keep an idle node asleep.
func (m *Monitor) Run(ctx context.Context) {
	var round uint64
	var votes voteLog
	stalls := stall.Watch{Log: m.Logger}
	for ctx.Err() == nil {
		m.logVotes(&votes)
		if e := m.Epoch(); e.Engine != nil {
			if now := e.Engine.Status().Round; now != round {
				round = now
				m.roundAt.Store(time.Now())
			}
		}
		_, progress := m.Sync(m.Session.Status())
		stalls.Patience = m.patience()
		stalls.Step(time.Now(), stall.Sample{Unready: m.Ready(), Certified: m.History.CertifiedHeight(), Sync: progress})
		_ = watch.Sleep(ctx, time.Second)
	}
}

// Sync reports whether a node whose session stands so is catching up, and how far it has come.
func (m *Monitor) Sync(app session.Status) (catchingUp bool, _ stall.Sync) {
	e, behind := m.Epoch(), m.Syncer.Behind()
	if _, height := m.History.Heights(); behind && app.Progress.Kind == "" && app.Err == nil {
		app.Progress = stall.Sync{Kind: stall.BlockSync, Height: height, Target: max(height, m.Syncer.Target())}
	}
	// After a restart, transactions are refused until the epoch has opened too.
	starting := app.Err == nil && (app.Client == nil || e.Epoch == nil && m.History.Started())
	return starting || behind || (e.Engine != nil && e.Engine.Status().Behind), app.Progress
}

// Rules shows the rules in force, what this node would change, and the votes.
func (m *Monitor) Rules() rules.Report {
	set := m.History.Rules()
	if e := m.Epoch(); e.Running && e.Rules.From == set.From {
		return rules.NewReport(set, m.Wish(), e.Maker.Status().Support, e.Before.Committee.TotalVotingPower())
	}
	return rules.NewReport(set, m.Wish(), nil, 0)
}

// voteLog tells the operator what this node wants and does not have, whenever that or its support changes.
type voteLog struct {
	said   string
	saidAt time.Time
}

func (m *Monitor) logVotes(l *voteLog) {
	report := m.Rules()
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
	if text != "" && text != l.said && time.Since(l.saidAt) > voteLogGap && m.History.Started() {
		l.said, l.saidAt = text, time.Now()
		m.Logger.Info("this node wants other rules than those in force, and follows these until enough validators agree", "wanted", text)
	}
}
