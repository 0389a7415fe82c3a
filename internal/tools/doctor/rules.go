package doctor

import (
	"fmt"

	"github.com/lifefin/lifefin/internal/base/rules"
	"github.com/lifefin/lifefin/internal/tools/client"
	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

// record returns the store's record of the rules, or else that of a new chain.
func (e *checker) record() rules.Record {
	if e.stored != nil {
		return *e.stored
	}
	return rules.NewRecord(rules.Founding(e.cfg.ChainWide()))
}

// checkStoredRules compares the chain-wide settings of a stopped node with the last that its blocks have had.
func (e *checker) checkStoredRules() {
	inForce := e.record().Latest
	if err := inForce.Usable(); err != nil {
		e.fault("rules", "Install a newer release of Lifefin.", "%v", err)
		return
	}
	stored := e.cfg.Under(inForce).Terms()
	for i, term := range e.cfg.Terms() {
		if term != stored[i] {
			e.warn("rules", fmt.Sprintf("Nothing, if the validators mean to change it. Otherwise set %s to %s in config/lifefin.toml, "+
				"or give doctor the flags that start gets.", term.Name, stored[i].Value),
				"this node wants %s = %s, and %s is in force", term.Name, term.Value, stored[i].Value)
		}
	}
	e.okUnlessFound("rules", "version %d is in force, with this node's settings; this release knows up to version %d", inForce.Version, rules.Latest)
}

// judgeRules does the same for a running node, which also knows the votes.
func (e *checker) judgeRules(status *lifefinv1.Rules) {
	if status == nil {
		return // the first release does not tell
	}
	for _, p := range status.GetProposals() {
		switch text := client.DescribeProposal(status, p); {
		case p.GetKey() == rules.VersionKey && p.GetWanted():
			e.ok("rules", "%s", text) // every chain starts so
		case p.GetKey() == rules.VersionKey:
			e.warn("rules", "Upgrade Lifefin, or raise rules.version. A node stops when the chain moves to a version that it does not know.", "%s", text)
		case p.GetWanted():
			e.warn("rules", "Nothing, if the validators mean to change it: over two thirds of the power must. Otherwise set it back in config/lifefin.toml.", "%s", text)
		default:
			e.ok("rules", "%s", text)
		}
	}
	e.okUnlessFound("rules", "version %d is in force, with this node's settings", status.GetVersion())
}
