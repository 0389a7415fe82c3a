package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/lifefin/lifefin/internal/base/watch"
	"github.com/lifefin/lifefin/internal/tools/client"
)

// watchTimeout is short, so that old figures do not pass for those of a node that hangs.
const watchTimeout = 5 * time.Second

// watcher shows a node's status whenever it changes.
type watcher struct {
	node     *client.Client
	out      io.Writer
	terminal terminal
	json     bool

	syncRate syncRate
	shown    string
	// last is the last answer, if any.
	last *snapshot
}

// run ends without an error when ctx does.
func (w *watcher) run(ctx context.Context, interval time.Duration) error {
	for {
		call, cancel := context.WithTimeout(ctx, watchTimeout)
		now, failure := takeSnapshot(call, w.node, !w.json)
		cancel()
		if ctx.Err() != nil {
			return nil
		}
		if failure != nil {
			w.syncRate = nil
		} else {
			w.last = now
			w.syncRate.observe(now.at, now.status)
		}
		if err := w.show(failure); err != nil {
			return err
		}
		if watch.Sleep(ctx, interval) != nil {
			return nil
		}
	}
}

func (w *watcher) show(failure error) (err error) {
	var text, prefix string
	switch {
	case w.json:
		text, err = w.object(failure)
	case w.terminal.redraws:
		if text = w.screen(failure); w.shown == "" {
			prefix = "\x1b[2J"
		}
	default:
		text, prefix = w.line(failure), time.Now().Format(time.RFC3339)+" "
	}
	if err == nil && text != w.shown {
		w.shown = text
		_, err = io.WriteString(w.out, prefix+text)
	}
	return err
}

func (w *watcher) object(failure error) (string, error) {
	if failure != nil {
		text, err := json.Marshal(map[string]string{"error": failure.Error()})
		return string(escapeControls(text)) + "\n", err
	}
	text, err := messageJSON(w.last.status)
	return string(text) + "\n", err
}

func (w *watcher) line(failure error) string {
	if failure != nil {
		return "unreachable: " + client.Printable(failure.Error()) + "\n"
	}
	status, dag := w.last.status, w.last.dag
	parts := []string{fmt.Sprintf("height %d", status.GetHeight()), fmt.Sprintf("pool %d", status.GetPoolTxs())}
	if dag.GetRunning() {
		parts = append(parts, client.Printable(dag.GetMode()))
	}
	parts = append(parts, fmt.Sprintf("fallbacks %d", dag.GetCompleted()))
	switch {
	case status.GetReady():
		parts = append(parts, "ready")
	case len(w.syncRate) > 0 && (status.GetSync() != "" || status.GetAppError() == ""):
		parts = append(parts, w.syncRate.String())
	default:
		parts = append(parts, "not ready: "+client.Printable(status.GetNotReadyReason()))
	}
	return strings.Join(parts, ", ") + "\n"
}

func (w *watcher) screen(failure error) string {
	var f fields
	verdict := w.terminal.paint(red, "UNREACHABLE")
	if failure != nil {
		f.add("error", failure.Error())
		if w.last != nil {
			f.addf("last seen", "%s, at height %d", w.last.at.Format(time.TimeOnly), w.last.status.GetHeight())
		}
	} else if f, verdict = w.last.fields(w.syncRate), w.terminal.paint(yellow, "NOT READY"); w.last.status.GetReady() {
		verdict = w.terminal.paint(green, "READY")
	}
	text := fmt.Sprintf("%s   %s   Ctrl-C ends this\n\n%s", verdict, time.Now().Format(time.TimeOnly), f)
	// Writing over the old text, and then clearing what is left of it, does not flicker.
	return "\x1b[H" + strings.ReplaceAll(text, "\n", "\x1b[K\n") + "\x1b[J"
}
