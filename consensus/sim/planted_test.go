//go:build planted

package sim

import (
	"cmp"
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

type edit struct{ file, from, to string }

var scan = flag.Bool("planted.scan", false, "run the campaign from seed 0 until it finds each bug")

// A bug is planted by compiling edited copies of source files in place of the real ones, so the
// node's code has no switch for any of them.
type bug struct {
	name  string
	edits []edit
	// catch are the arguments of a test run that must fail, saying want.
	catch, want string
}

var (
	leaderAsAnchor = []edit{{"mysticeti/commit.go", "m.closing, m.dirty = decided, true", `anchor := decided[0]
		for _, r := range decided {
			if r.Round > anchor.Round || r.Round == anchor.Round && r.Author == m.dag.Committee.Leader(r.Round) {
				anchor = r
			}
		}
		m.closing, m.dirty = []wire.Ref{anchor}, true`}}
	uncheckedPoST = []edit{{"fallback/post.go", "if !f.history.Holds(ref) {", "if ref.Round < 1000 && !f.history.Holds(ref) {"}}
	sharedFetch   = []edit{
		{"intake/fetch.go", "	in.passes++\n", "	in.passes++\n	s := search{Intake: in}\n	defer s.send()\n"},
		{"intake/fetch.go", "s := search{Intake: in, account: account}\n		s.run()\n		s.send()", "s.account = account\n		s.run()"},
		{"intake/intake.go", "	in.fetched(e)\n", ""},
		{"intake/search.go", "if req.askers.Has(s.account%n) &&", "if false &&"},
		{"intake/search.go", "!ok && !certOnly {", "!ok && false {"},
		{"intake/search.go", "b := s.batch(want, depth > 0)", "depth = 0\n	b := s.batch(want, false)"},
	}
	shortPages = []edit{
		{"store/serve.go", "	if m.Bytes == 0 {\n", "	if true {\n"},
		{"intake/intake.go", "window: window(n)", "window: 64"},
		{"core/sync.go", "page.Have, page.Until = c.intake.Gap();", "page.Have = c.dag.Rounds();"},
	}
	evictedReturn = []edit{
		{"store/load.go", "certifies && !certified[k.Ref]", "false"},
		{"intake/intake.go", "e.Round <= in.dag.QuorumRound()+near &&", ""},
	}
)

var bugs = []bug{
	{
		"a quorum one short", []edit{{"committee/committee.go", "3*c.sum(s) > 2*c.total", "3*(c.sum(s)+1) > 2*c.total"}},
		"-test.run=TestCampaign -scenario=twins -validators=4", "fork|contradicted",
	},
	{
		"a vote sent before its sync", []edit{{"outbox/outbox.go", "o.Sync = true", ""}},
		"-test.run=TestCampaign -scenario=faults", "before its sync",
	},
	{
		"the fallback leader alone as anchor", leaderAsAnchor,
		"-test.run=TestCloseAgrees", "fork",
	},
	{"an unchecked PoST", uncheckedPoST, "-test.run=TestCampaign -scenario=posts -validators=4", "no progress"},
	{
		"a Sailfish leader without no-votes",
		[]edit{{"sailfish/broadcast.go", " && (len(v.NoVotes) > 0) == (v.Author == c.Leader(v.Round))", ""}},
		"-test.run=TestCampaign -scenario=usurper -protocol=sailfish -validators=4 -seeds=2000", "fork",
	},
	{
		"a second echo", []edit{{"sailfish/broadcast.go", "b.own != nil || b.done", "b.own != nil && b.own.Ref == v.Ref || b.done"}},
		"-test.run=TestCampaign -scenario=equivocation -protocol=sailfish -validators=4 -seeds=2000", "contradicted",
	},
	{
		"an agreement forgotten in a restart", []edit{{"fallback/fallback.go", "f.acs.Restore(it)", "_ = it"}},
		"-test.run=TestCampaign -scenario=coin -validators=4 -seeds=2000", "contradicted",
	},
	{
		"accounts without a cap", []edit{{"intake/accounts.go", "used+size > limit ||", "used+size > limit<<20 ||"}},
		"-test.run=TestAFloodStays", "the bound is",
	},
	{
		"a dropped payload not proposed again", []edit{{"core/commit.go", "c.dropped = append(c.dropped, own)", "_ = own"}},
		"-test.run=TestCampaign -scenario=faults -validators=4", "undelivered",
	},
	{
		"a budget that counts uncited vertices", []edit{{"dag/parents.go", "tight && d.cost(parents) > c.Budget", "tight"}},
		"-test.run=TestLiarsCannotPause", "nobody complained",
	},
	{
		"a fixed wait for stragglers", []edit{{"core/commit.go", "const maxPatience = 16", "const maxPatience = 1"}},
		"-test.run=TestDistantValidator", "left out|Not equal",
	},
	{
		"a Sailfish leader settled by the next primary", []edit{{"sailfish/commit.go", "later := r + 2;", "later := r + 1;"}},
		"-test.run=TestEveryArrivalOrder", "Not equal",
	},
	{
		"a Mysticeti leader settled two rounds on", []edit{{"mysticeti/commit.go", "later := r + 3;", "later := r + 2;"}},
		"-test.run=TestAnAnchorIsThree", "Not equal",
	},
	{
		"a schedule forgotten in a restart", []edit{{"core/view.go", "Committee, saved.Scores)", "Committee, nil)"}},
		"-test.run=TestTheScheduleOutlives", "fork",
	},
	{
		"a restored log trusted", []edit{{"core/recall.go", "c.forgotten || !recalled && !c.cfg.Reckless", "c.forgotten"}},
		"-test.run=TestALostLog", "contradicted",
	},
	{
		"a floor that does not wait for the others", []edit{{"core/view.go", "cfg.GCWindow, cfg.floorLag()", "cfg.GCWindow, 0"}},
		"-test.run=TestCampaign -validators=4", "is above the horizon",
	},
	{
		"a commit taken on one validator's word", []edit{{"core/follow.go", "for c.cfg.Committee.Third(open) {", "for !open.Empty() {"},
			{"core/follow.go", "c.cfg.Committee.Third(same) {", "!same.Empty() {"}},
		"-test.run=TestCommitsAreTaken", "is not less than",
	},
	{
		"equivocations without a debt", []edit{{"intake/debt.go", "if at.brought[c] {", "if false {"}},
		"-test.run=TestLiarsCannotFill", "is not less than",
	},

	// The campaign finds these with no scenario named. Each run starts near the first seed that does;
	// -planted.scan starts at 0 instead.
	{"one fetch for all accounts, with or without room", sharedFetch, "-test.run=TestCampaign -from=30", "no progress|left out"},
	{"32 rounds of sync for each round trip", shortPages, "-test.run=TestCampaign -from=285", "left out: validator 0 lacks a commit"},
	{
		"a horizon in rounds alone", []edit{{"core/view.go", "cfg.GCWindow, cfg.floorLag()", "0, cfg.floorLag()"}},
		"-test.run=TestCampaign -from=150", "left out: validator 0('s payload| has proposed)",
	},
	{"evicted vertices loaded by a restart", evictedReturn, "-test.run=TestCampaign -from=30", "holds .* the bound is"},

	{
		"fault 1", []edit{{"mysticeti/commit.go", "m.closing, m.dirty = decided, true", "m.dirty = true"}},
		"-test.run=TestFault1", "Not equal",
	},
	{"fault 2", leaderAsAnchor, "-test.run=TestFault2", "Not equal"},
	{
		"fault 3", []edit{{"sailfish/commit.go", "s.walkBack(decided, s.dag.Top())", `var highest uint64
			for _, r := range decided {
				highest = max(highest, r.Round)
			}
			for _, r := range decided {
				if r.Author == s.dag.Committee.Leader(highest) {
					decided = []wire.Ref{r}
				}
			}
			s.walkBack(decided, s.dag.Top())`}},
		"-test.run=TestFault3", "Not equal",
	},
	{
		"fault 4", []edit{{"core/core.go", "c.fallback.Run(c.last, c.lastTime)", `var delivered wire.Ref
			if tip := c.dag.At(c.dag.Rounds()[c.cfg.Signer.Self], c.cfg.Signer.Self); tip != nil {
				delivered = tip.Ref
			}
			c.fallback.Run(delivered, c.lastTime)`}},
		"-test.run=TestFault4", "not of the last vertex",
	},
	{"fault 5", uncheckedPoST, "-test.run=TestFault5", "no progress"},
	{
		"fault 6", []edit{{"core/propose.go", "if c.fallback.Entered() || c.tooLate()", "if c.fallback.Complained().Has(c.cfg.Signer.Self) || c.fallback.Entered() || c.tooLate()"}},
		"-test.run=TestFault6", "left out",
	},
	{"fault 7", []edit{{"core/view.go", "x.Round == first && x.Origin == v.origin", "x.Round == 1"}}, "-test.run=TestFault7", "no progress"},
}

func TestPlantedBugsAreCaught(t *testing.T) {
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			binary := filepath.Join(dir, "sim.test")
			out, err := exec.Command("go", "test", "-c", "-vet=off", "-overlay", plant(t, dir, b.edits), "-o", binary, ".").CombinedOutput()
			require.NoError(t, err, "%s", out)

			arguments := strings.Fields(b.catch)
			if *scan && strings.Contains(b.catch, "-from=") {
				arguments = append(arguments, "-from=0", "-seeds=20000")
			}
			out, err = exec.Command(binary, arguments...).CombinedOutput()
			require.Error(t, err, "the bug went unnoticed")
			require.Regexp(t, b.want, string(out))
			t.Log(regexp.MustCompile(`replay: .*`).FindString(string(out)))
		})
	}
}

func plant(t *testing.T, dir string, edits []edit) (overlay string) {
	replace := map[string]string{}
	for _, e := range edits {
		original, err := filepath.Abs(filepath.Join("..", "internal", e.file))
		require.NoError(t, err)
		source := read(t, cmp.Or(replace[original], original))
		require.Equal(t, 1, strings.Count(source, e.from), "%s has changed; plant the bug anew", e.file)
		replace[original] = filepath.Join(dir, strings.ReplaceAll(e.file, "/", "_"))
		require.NoError(t, os.WriteFile(replace[original], []byte(strings.Replace(source, e.from, e.to, 1)), 0o600))
	}
	encoded, err := json.Marshal(struct{ Replace map[string]string }{replace})
	require.NoError(t, err)
	overlay = filepath.Join(dir, "overlay.json")
	require.NoError(t, os.WriteFile(overlay, encoded, 0o600))
	return overlay
}
