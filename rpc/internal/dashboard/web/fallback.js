// The mode, the budgets, a fallback's progress, and the recent fallbacks.

import { byId, row, say, setCells, setText, syncList } from "./dom.js";
import { bytes, clock, count, duration } from "./format.js";

const levels = { optimistic: "good", paused: "warn", fallback: "fallback" };
const causes = { bytes: "byte budget", rounds: "round budget", stall: "stall", peers: "peers" };
const stepOfPhase = { posts: 2, sets: 3, voting: 3, signing: 4, closing: 4 };

function gauge(name, used, budget, format) {
  const meter = byId(`${name}-meter`);
  meter.value = budget > 0 ? used / budget : 0;
  meter.dataset.level = meter.value >= 1 ? "bad" : meter.value >= 0.5 ? "warn" : "good";
  say(`${name}-used`, budget > 0 ? `${format(used)} of ${format(budget)}` : "–");
}

function showSteps(f, stuck) {
  const of = (n) => `${n} of ${f.validators.length}`;
  const current = !f.running ? -1 : f.mode === "fallback" ? stepOfPhase[f.acs.phase] ?? 2 : f.mode === "paused" ? 1 : 0;
  const notes = [
    current < 0 ? "" : `${stuck || current > 0 ? "stuck at" : "up to"} round ${count(f.committed_round)}`,
    f.complained.length > 0 ? `${of(f.complained.length)} complained` : "",
    current >= 2 ? `${of(f.posts.length)} certified` : "",
    current < 3 ? "" : f.acs.iteration > 0 ? `iteration ${f.acs.iteration}, round ${f.acs.round}` : `${of(f.acs.sets_delivered)} sets`,
    current === 4 ? f.acs.phase : "",
  ];
  byId("steps").dataset.level = stuck && current === 0 ? "warn" : levels[f.mode];
  [...byId("steps").children].forEach((step, i) => {
    step.classList.toggle("done", i > 0 && i < current);
    step.setAttribute("aria-current", i === current ? "step" : "false");
    setText(step.lastElementChild, notes[i]);
  });
}

export function showFallback({ fallback: f, stuck }) {
  say("mode", f.running ? f.mode : "not running");
  byId("mode").dataset.level = f.running ? levels[f.mode] : "";
  say("fallback-now", f.running ? `view ${count(f.view)}, ${f.coin} coin` : "");
  gauge("bytes", Number(f.backlog.bytes), Number(f.budget.bytes), bytes);
  gauge("rounds", Number(f.backlog.rounds), Number(f.budget.rounds), count);
  showSteps(f, stuck);

  say("fallbacks-now", f.completed > 0 ? `${count(f.completed)} in all` : "none so far");
  syncList(byId("fallbacks"), [...f.recent].reverse(), (r) => `${r.epoch}/${r.view}`, () => row("", "number extra", "", "number", "number"), (tr, r) =>
    setCells(tr, clock(r.started), count(r.view), causes[r.cause] ?? r.cause, duration(parseFloat(r.duration ?? "0")), bytes(r.bytes_freed)));
}
