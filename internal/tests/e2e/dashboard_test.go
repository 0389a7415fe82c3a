package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	abciserver "github.com/cometbft/cometbft/abci/server"
	abcitypes "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// watchLocalnet starts a local network, and opens the dashboard at the address that it prints.
func watchLocalnet(t *testing.T, flags ...string) (*node, *page) {
	t.Helper()
	browser, n := findBrowser(t), &node{t: t, rest: freeAddress(t)}
	n.sidecar = launch(t, lifefin, append([]string{"localnet", "--rest.laddr", n.rest, "--grpc.laddr", "", "--rpc.laddr", ""}, flags...)...)
	n.sidecar.awaitOutput("Dashboard: http://" + n.rest + "/")
	return n, openDashboard(t, browser, n.rest)
}

// submit types into the box, and presses Enter.
func (p *page) submit(encoding, text string) {
	p.t.Helper()
	evaluate[string](p, fmt.Sprintf(`document.getElementById("encoding").value = %q; document.getElementById("tx").value = %q`, encoding, text))
	p.press("#tx", kb.Enter)
}

func (p *page) press(selector, keys string) {
	p.t.Helper()
	evaluate[bool](p, fmt.Sprintf("document.querySelector(%q).focus() ?? true", selector))
	p.do(chromedp.KeyEvent(keys))
}

func (p *page) requestCount() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.requests)
}

func TestDashboardShowsARunningNetwork(t *testing.T) {
	t.Parallel()
	n, p := watchLocalnet(t, "--load", "200", "--dag.min_round_interval", "50ms")
	p.awaitText("#verdict", "All is well")
	p.awaitText("#throughput", `^[1-9][0-9,]* tx/s`)
	p.awaitText("#latency", `^[0-9.]+ m?s`)
	p.awaitText("#peers", "^3$")
	for i := range 4 {
		p.awaitText("#validators", fmt.Sprint("node", i))
	}
	p.awaitText("#dag-now", `[1-9][0-9]* committed`)
	p.awaitTrue(`document.querySelectorAll("#blocks tr").length === 10 && document.querySelectorAll(".chart .line").length >= 3`)

	p.submit("text", "name=lifefin ✓")
	p.awaitText("#outcome", `^Committed in block [0-9,]+`)
	require.Equal(t, "lifefin ✓", n.read("name", 0))
	p.look("running")
	p.submit("hex", "0x6865783d01FF")
	p.awaitText("#outcome", `^Committed.*0x6865783D01FF`)
	require.Equal(t, "\x01\xff", n.read("hex", 0))
	for _, bad := range [][3]string{{"hex", "abc", "pairs of"}, {"base64", "a=b", "not valid base64"}, {"text", "", "is empty"}} {
		p.submit(bad[0], bad[1])
		p.awaitText("#outcome", "^Not sent.*"+bad[2])
	}

	// The keyboard alone can hold the DAG still, and read a vertex.
	p.press("#hold", kb.Enter)
	held := p.text("#blocks") + p.text("#dag-now")
	p.press("#dag", strings.Repeat(kb.ArrowLeft, 8))
	p.awaitText("#dag-detail", `round [0-9,]+: `)
	p.awaitTrue(fmt.Sprintf(`Number(document.getElementById("height").textContent.replaceAll(",", "")) > %d`, n.awaitReady().Height+20))
	require.Equal(t, held, p.text("#blocks")+p.text("#dag-now"))
	p.press("#hold", kb.Enter)

	// Blocks are at least 50 ms apart, so 30 of them outlast three polls.
	const setHidden = `Object.defineProperty(document, "hidden", {value: %t, configurable: true}) && document.dispatchEvent(new Event("visibilitychange"))`
	evaluate[bool](p, fmt.Sprintf(setHidden, true))
	await(t, func() error {
		before := p.requestCount()
		n.awaitHeight(n.awaitReady().Height + 30)
		if more := p.requestCount() - before; more > 0 {
			return fmt.Errorf("the hidden page made %d requests", more)
		}
		return nil
	})
	height := p.text("#height")
	evaluate[bool](p, fmt.Sprintf(setHidden, false))
	p.awaitTrue(fmt.Sprintf(`document.getElementById("height").textContent !== %q`, height))
	requireSoundModules(p)
}

func TestDashboardShowsTheAttackBeaten(t *testing.T) {
	t.Parallel()
	_, p := watchLocalnet(t, "--attack", "inflation")
	// The page keeps each thing that its banner says, so that a slow test misses none.
	evaluate[bool](p, `window.told = ""; new MutationObserver(() => {
		told += document.querySelector("#banner p").textContent + "\n";
	}).observe(document.querySelector("#banner p"), {subtree: true, childList: true}) ?? true`)
	p.awaitTrue(`/climbing[^]*stopped at its budget: (8|9|10|11)[.0-9]* MiB of 8 MiB[^]*Recovered. The fallback drained (8|9|10|11)[.0-9]* MiB/.test(told)`)
	p.awaitText("#fallbacks", `(byte budget|peers).*(8|9|10|11)[.0-9]* MiB`)

	// The curve rises from the floor, stays within a round's payloads of the budget, and falls again.
	p.awaitTrue(`(() => {
		const chart = document.getElementById("backlog-chart");
		const floor = chart.querySelector("line.grid").y1.baseVal.value, budget = chart.querySelector("line.limit").y1.baseVal.value;
		const shape = [...chart.querySelectorAll(".line")].flatMap((line) => [...line.getAttribute("d").matchAll(/,([0-9.]+)/g)])
			.map(([, y]) => (floor - y) / (floor - budget)).map((share) => share > 1.5 ? "!" : share >= 0.95 ? "^" : share > 0.3 ? "/" : "_").join("");
		return /^[^!]*\/\^{2,}\/*_[^!]*$/.test(shape) && chart.querySelector("rect.band");
	})()`)
	p.awaitText("#dag-now", `[1-9][0-9]* committed`)
	p.look("attack")
	if *screenshots != "" {
		// The manual's picture is one of these, with three attacks on the chart.
		p.awaitText("#fallbacks-now", "^[2-9] in all")
		for _, moment := range [][2]string{{"climbing", "climbing: [5-7]"}, {"fallback", "In fallback"}, {"recovered", "Recovered"}} {
			p.awaitText("#banner p", moment[1])
			if moment[0] == "recovered" {
				p.awaitText("#dag-now", " [0-9] waiting")
			}
			p.photograph("attack-"+moment[0], chromedp.CaptureScreenshot())
		}
	}
}

func (n *node) editGenesis(edit func(*types.GenesisDoc)) {
	n.t.Helper()
	file := filepath.Join(n.home, "config", "genesis.json")
	genesis, err := types.GenesisDocFromFile(file)
	require.NoError(n.t, err)
	edit(genesis)
	require.NoError(n.t, genesis.SaveAs(file))
}

// echoApp repeats each transaction in all that it says of it. It refuses one that begins with "refuse".
type echoApp struct{ abcitypes.BaseApplication }

func (echoApp) CheckTx(_ context.Context, req *abcitypes.RequestCheckTx) (*abcitypes.ResponseCheckTx, error) {
	if tx := string(req.Tx); strings.HasPrefix(tx, "refuse") {
		return &abcitypes.ResponseCheckTx{Code: 7, Codespace: tx, Log: tx}, nil
	}
	return new(abcitypes.ResponseCheckTx), nil
}

func (echoApp) FinalizeBlock(_ context.Context, req *abcitypes.RequestFinalizeBlock) (*abcitypes.ResponseFinalizeBlock, error) {
	res := new(abcitypes.ResponseFinalizeBlock)
	for _, raw := range req.Txs {
		tx := string(raw)
		res.TxResults = append(res.TxResults, &abcitypes.ExecTxResult{
			Code: 9, Log: tx, Info: tx, Data: raw,
			Events: []abcitypes.Event{{Type: "echo", Attributes: []abcitypes.EventAttribute{{Key: "tx", Value: tx}}}},
		})
	}
	return res, nil
}

func TestDashboardShowsMarkupAsTextAndNamesFaults(t *testing.T) {
	t.Parallel()
	const markup = `<img class="planted" src="/planted" onerror="console.error(1)"><b class="planted">&amp;</b>`
	browser, c, literal := findBrowser(t), newCluster(t, "--dag.heartbeat", "100ms"), regexp.QuoteMeta(markup)
	var stopApps []func() error
	for i, n := range c.nodes {
		app := abciserver.NewSocketServer("tcp://"+n.appAddress, echoApp{})
		require.NoError(t, app.Start())
		t.Cleanup(func() { _ = app.Stop() }) // the test stops one itself
		stopApps = append(stopApps, app.Stop)
		n.editGenesis(func(genesis *types.GenesisDoc) {
			for j := range genesis.Validators {
				genesis.Validators[j].Name = fmt.Sprint(j, markup)
			}
		})
		n.start("--moniker", fmt.Sprint(i, markup))
	}
	for _, n := range c.nodes {
		n.awaitReady()
	}
	p := openDashboard(t, browser, c.nodes[0].rest)
	requireNoMarkup := func() { require.Zero(t, evaluate[int](p, `document.querySelectorAll(".planted").length`)) }
	p.awaitText("#moniker", "^0"+literal+"$")
	p.awaitText("title", "0"+literal)
	p.awaitText("#validators", "3"+literal)
	p.awaitText("#peer-list", "3"+literal)

	p.submit("text", "refuse"+markup)
	p.awaitText("#outcome", "^Refused: .*code 7.*Logrefuse"+literal)
	requireNoMarkup()
	p.excuseFailedCalls()
	result := strings.ReplaceAll("Code9 Log@Info@Data@Eventsecho tx=@", "@", literal)
	p.submit("text", markup)
	p.awaitText("#outcome", "^Failed in the app.*Sent"+literal+".*"+result)
	p.press("#outcome button", kb.Enter)
	p.awaitText("dialog[open]", "Tx 0"+literal+".*"+result)
	requireNoMarkup()
	p.look("markup-block")
	p.do(chromedp.KeyEvent(kb.Escape))
	p.awaitTrue(`!document.querySelector("dialog[open]")`)
	require.Equal(t, "TypeError", evaluate[string](p, `try { document.createElement("p").innerHTML = "<b>" } catch (e) { e.name }`))
	p.excuse("TrustedHTML")

	c.nodes[3].sidecar.kill()
	p.awaitText("#banner p", "^A validator is missing.*3<img")
	p.awaitText("#validators", "3"+literal+"[^<]*missing")
	p.awaitText("#peer-list", "^"+c.nodes[3].p2p+"missing")
	requireNoMarkup()
	p.look("markup")

	require.NoError(t, stopApps[0]())
	p.awaitText("#banner p", "^The app is down.*"+c.nodes[0].appAddress)
	p.look("app-down")
}

// The node holds a quorum alone, so the other 149 validators need not run.
func TestDashboardWith150ValidatorsLosesTheNodeAndFindsIt(t *testing.T) {
	t.Parallel()
	browser, n := findBrowser(t), newSolo(t)
	n.editGenesis(func(genesis *types.GenesisDoc) {
		genesis.Validators[0].Power = 100_000
		for i := range 149 {
			key := ed25519.GenPrivKeyFromSecret([]byte{byte(i)}).PubKey()
			genesis.Validators = append(genesis.Validators, types.GenesisValidator{Address: key.Address(), PubKey: key, Power: 1})
		}
	})
	n.start()
	n.awaitReady()
	p := openDashboard(t, browser, n.rest)
	p.awaitText("#verdict", "^149 validators are missing")
	require.Equal(t, 150, evaluate[int](p, `document.querySelectorAll("#validators tr").length`))
	p.look("150-validators")
	p.press("#dag", kb.ArrowDown+kb.PageDown+kb.PageDown)
	p.awaitTrue(`document.getElementById("dag-frame").scrollTop > 0`)
	p.awaitText("#dag-detail", "There is no vertex")
	p.press("#dag", kb.Escape)

	const stale = `getComputedStyle(document.getElementById("dag-title"), "::after").content === '"stale"'`
	requireRecovery := func() {
		p.awaitTrue("!(" + stale + ")")
		p.awaitTrue(fmt.Sprintf(`Number(document.querySelector("#blocks button").textContent) > %d`, n.awaitReady().Height))
		require.NotContains(t, p.text("#banner"), "unreachable")
	}
	n.sidecar.signal(syscall.SIGSTOP)
	p.awaitText("#banner p", "^The node is unreachable. No answer came.*stale")
	p.awaitTrue(stale)
	n.sidecar.signal(syscall.SIGCONT)
	requireRecovery()

	n.sidecar.kill()
	p.awaitText("#banner p", "^The node is unreachable. The connection failed.*stale")
	p.awaitText("title", "unreachable")
	p.submit("text", "a=b")
	p.awaitText("#outcome", "^Outcome unknown: the connection failed")
	p.look("unreachable")
	// It first comes back without its app, and so with no DAG.
	n.start("--proxy_app", "tcp://"+freeAddress(t), "--app.connect_timeout", "0s")
	p.awaitText("#verdict", "^The app is down")
	p.look("no-app")
	n.sidecar.kill()
	n.start()
	n.awaitReady()
	requireRecovery()
	p.excuseFailedCalls()
}

// The page's own modules are given what a test cannot wait for, or make a node do on cue.
func requireSoundModules(p *page) {
	require.Equal(p.t, []int{2251, 250, 100}, evaluate[[]int](p, `import("./dashboard/history.js?apart").then(({record, samples}) => {
		for (let i = 0; i < 216_000; i++) { // a day
			record(i * 400, {committed_txs: i * 100, latency_count: i, latency_seconds_sum: i / 10}, {running: true, backlog: {bytes: 0}});
		}
		return [samples.length, samples.at(-1).throughput, Math.round(samples.at(-1).latency * 1000)];
	})`), "samples kept, transactions a second, and milliseconds")

	require.Equal(p.t, []string{
		"Catching up. The replay is at height 5 of 1,000.",
		"Not ready. Quorum is lost: not hearing from bob.",
		"Paused. The backlog has stopped at its budget: 128 of 128 rounds. This validator has complained.",
		"Equivocation. bob signed two vertices for one round.",
		"Reconnecting. All below is stale, as the page asks nothing while it is hidden.",
	}, evaluate[[]string](p, `import("./dashboard/diagnose.js").then(({diagnose}) => {
		const address = "AB".repeat(20), sizes = {backlog: {bytes: "1", rounds: "128"}, budget: {bytes: "1024", rounds: "128"}};
		return [
			[{catching_up: true, sync: "replay", sync_height: "5", height: "1000", target_height: "1000"}],
			[{ready: false, not_ready_reason: "quorum is lost: not hearing from " + address}],
			[{}, {mode: "paused"}],
			[{}, {validators: [{address, equivocated: true}]}],
			[{}, {}, 60_000],
		].map(([status, fallback, now = 0]) => diagnose({
			status: {ready: true, ...status}, fallback: {...sizes, validators: [], ...fallback},
			members: new Map([[address, {address, name: "bob"}]]), silent: new Set(), heard: 0,
		}, now)).map((line) => line.verdict + " " + line.reason);
	})`))
}
