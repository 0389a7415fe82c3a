package e2e

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

var screenshots = flag.String("dashboard.screenshots", "", "a folder for screenshots of the dashboard: wide and narrow, light and dark")

const wideWidth, narrowWidth, windowHeight = 1360, 375, 856

// findBrowser skips the test if there is no browser, unless one is required.
func findBrowser(t *testing.T) string {
	t.Helper()
	if named := os.Getenv("LIFEFIN_TEST_BROWSER_PATH"); named != "" {
		return named
	}
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome", "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const missing = "the dashboard's tests need Chromium or Chrome: put it on the PATH, or name it in LIFEFIN_TEST_BROWSER_PATH"
	require.NotEqual(t, "required", os.Getenv("LIFEFIN_TEST_BROWSER"), missing)
	t.Skip(missing)
	return ""
}

// page is a node's dashboard in a browser of its own. The test fails if the page asks another origin
// for anything, or writes to the console.
type page struct {
	t   *testing.T
	ctx context.Context

	mu       sync.Mutex
	requests []string
	console  []string
}

func openDashboard(t *testing.T, browser, address string) *page {
	t.Helper()
	p, origin := &page{t: t}, "http://"+address+"/"
	allocator, stop := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(browser), chromedp.StartTimeout(patience), chromedp.DisableGPU, chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		// The browser's own services must not leave loopback either.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(allocator, chromedp.WithListener(p.note))
	p.ctx = ctx
	t.Cleanup(func() {
		closeTab()
		p.mu.Lock()
		defer p.mu.Unlock()
		require.Empty(t, p.console)
		require.Contains(t, p.requests, origin+"v1/status")
		require.Empty(t, slices.DeleteFunc(p.requests, func(url string) bool { return strings.HasPrefix(url, origin) }))
	})
	// The first call starts the browser, which lives as long as that call's context.
	require.NoError(t, chromedp.Do(ctx))
	p.resize(wideWidth, "light")
	p.do(chromedp.Navigate(origin))
	return p
}

func (p *page) note(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		p.requests = append(p.requests, e.Request.URL)
	case *runtime.EventExceptionThrown:
		p.console = append(p.console, (&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}).Error())
	case *runtime.EventConsoleAPICalled:
		p.console = append(p.console, fmt.Sprint("console.", e.Type))
	case *log.EventEntryAdded:
		p.console = append(p.console, e.Entry.URL+" "+e.Entry.Text)
	}
}

// excuse forgets the console's lines so far that match a regular expression.
func (p *page) excuse(pattern string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.console = slices.DeleteFunc(p.console, regexp.MustCompile(pattern).MatchString)
}

// excuseFailedCalls forgets the line that the browser itself writes for each API call that fails.
func (p *page) excuseFailedCalls() { p.excuse("/v1/.* Failed to load resource") }

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	require.NoError(p.t, chromedp.Do(ctx, steps...))
}

func inPage[T any](p *page, action chromedp.Action[T]) T {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, action)
	require.NoError(p.t, err)
	return value
}

func evaluate[T any](p *page, script string) T {
	p.t.Helper()
	return inPage(p, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
}

func (p *page) text(selector string) string {
	p.t.Helper()
	return evaluate[string](p, fmt.Sprintf("document.querySelector(%q)?.textContent ?? ''", selector))
}

// awaitText waits until an element's text matches a regular expression.
func (p *page) awaitText(selector, pattern string) {
	p.t.Helper()
	wanted := regexp.MustCompile(pattern)
	await(p.t, func() error {
		if text := p.text(selector); !wanted.MatchString(text) {
			return fmt.Errorf("%s does not match %q: %q", selector, pattern, text)
		}
		return nil
	})
}

func (p *page) awaitTrue(script string) {
	p.t.Helper()
	await(p.t, func() error {
		if !evaluate[bool](p, "Boolean("+script+")") {
			return fmt.Errorf("this is false: %s", script)
		}
		return nil
	})
}

func (p *page) resize(width int64, scheme string) {
	p.t.Helper()
	p.do(chromedp.EmulateViewport(width, windowHeight))
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia,
		emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	require.NoError(p.t, err)
	evaluate[bool](p, "scrollTo(0, 0); new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done(true))))")
}

// look requires that nothing scrolls sideways, narrow or wide, and takes the screenshots.
func (p *page) look(name string) {
	p.t.Helper()
	schemes := []string{"light"}
	if *screenshots != "" {
		schemes = []string{"dark", "light"}
	}
	for _, scheme := range schemes {
		for _, width := range []int64{narrowWidth, wideWidth} {
			p.resize(width, scheme)
			p.photograph(fmt.Sprintf("%s-%d-%s", name, width, scheme), chromedp.FullScreenshot(100))
			require.Empty(p.t, evaluate[[]string](p, `[...document.querySelectorAll("html, .card, .scroll, dialog")]
				.filter((e) => e.scrollWidth > e.clientWidth).map((e) => e.tagName + " " + e.textContent.trim().slice(0, 40))`), "at %d px", width)
		}
	}
}

func (p *page) photograph(name string, capture chromedp.Action[[]byte]) {
	p.t.Helper()
	if *screenshots != "" {
		require.NoError(p.t, os.MkdirAll(*screenshots, 0o755))
		require.NoError(p.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), inPage(p, capture), 0o644))
	}
}
