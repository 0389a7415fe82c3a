// Says what is wrong with the node, the most telling fact first.

import { bytes, clip, count, duration, plural, some } from "./format.js";
import { nameOf } from "./names.js";

const freshMs = 5000;

const finding = (level, verdict, reason, advice) => ({ level, verdict, reason, advice });

const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}.`;

// backlogOf names the budget that is nearer.
function backlogOf({ backlog, budget }) {
  return backlog.bytes / budget.bytes >= backlog.rounds / budget.rounds
    ? `${bytes(backlog.bytes)} of ${bytes(budget.bytes)}`
    : `${count(backlog.rounds)} of ${count(budget.rounds)} rounds`;
}

function consensusFinding({ fallback: f, stuck, recovered }) {
  const full = Number(f.backlog.bytes) >= f.budget.bytes || Number(f.backlog.rounds) >= f.budget.rounds;
  const stopped = `The backlog has stopped${full ? " at its budget" : ""}: ${backlogOf(f)}.`;
  if (f.mode === "fallback") {
    return finding("fallback", "In fallback.", `${stopped} The validators are agreeing on how to commit it.`,
      "This ends by itself once more than two thirds of the voting power take part.");
  }
  if (f.mode === "paused") {
    return finding("warn", "Paused.", `${stopped} This validator has complained.`, "A fallback begins once more than a third of the voting power has complained.");
  }
  // A new view takes some rounds to its first commit.
  return stuck && !recovered && finding("warn", "Commits have stalled.", `The backlog is climbing: ${backlogOf(f)}. At the budget it stops, and a fallback commits it.`,
    "The cause is an attack or a bad network.");
}

function findings(state) {
  const { status: s, fallback: f, silent, recovered } = state;
  const named = (text) => sentence(clip(text.replace(/\b[0-9A-F]{40}\b/g, (address) => nameOf(state, address)), 400));
  const names = (validators) => some(validators.map((v) => nameOf(state, v.address)));
  const liars = f.validators.filter((v) => v.equivocated), missing = f.validators.filter((v) => silent.has(v.address));
  const reached = count(s.sync ? s.sync_height : s.height) + (Number(s.target_height) > 0 ? ` of ${count(s.target_height)}` : "");
  return [
    s.app_error && finding("bad", "The app is down.", sentence(clip(s.app_error, 400)), "Start or mend the app. The node connects to it again by itself."),
    s.catching_up && finding("warn", "Catching up.", `The ${s.sync || "node"} is at height ${reached}.`, s.ready ? "" : named(s.not_ready_reason)),
    consensusFinding(state),
    !s.ready && !s.app_error && !s.catching_up &&
      finding("bad", "Not ready.", named(s.not_ready_reason), "To check the home, the app and the peers, run: lifefin doctor"),
    liars.length > 0 && finding("warn", "Equivocation.", `${names(liars)} signed two vertices for one round.`, "A key is in use twice, or its owner lies."),
    recovered && finding("good", "Recovered.", `The fallback drained ${bytes(recovered.bytes_freed)} of backlog in ${duration(parseFloat(recovered.duration))}, and blocks go on.`, ""),
    missing.length > 0 && finding("warn", missing.length === 1 ? "A validator is missing." : `${missing.length} validators are missing.`,
      `Nothing new has come from ${names(missing)}.`, "The chain goes on while more than two thirds of the voting power take part."),
  ].filter(Boolean);
}

// diagnose returns a level, a verdict, its reason, and a second line: the other findings, or else advice.
export function diagnose(state, now) {
  if (state.failure) {
    const since = state.status ? `All below is stale: the last answer was ${duration(Math.max(Math.round((now - state.heard) / 1000), 1))} ago.` : "";
    return finding("lost", state.failure.refused ? "The node refuses to answer." : "The node is unreachable.",
      `${sentence(clip(state.failure.message, 400))} ${since}`, `Check that it runs at ${location.host}. This page keeps trying, and recovers by itself.`);
  }
  if (now - state.heard > freshMs) return finding("wait", "Reconnecting.", "All below is stale, as the page asks nothing while it is hidden.", "");
  const [first, ...others] = findings(state);
  if (!first) {
    const { status: s, fallback: f } = state;
    return finding("good", "All is well.", `The node is ready, and blocks go on at height ${count(s.height)}.`,
      f.running ? `It is a validator in a committee of ${count(f.validators.length)}, and has seen ${plural(f.completed, "fallback")}.` : "It follows the chain, and does not vote.");
  }
  // The first clause of each is enough for the second line.
  const rest = others.filter((other) => other.level !== "good").map((other) => `${other.verdict} ${other.reason.replace(/; .*/s, ".")}`);
  return rest.length > 0 ? { ...first, advice: `Also: ${rest.join(" • ")}` } : first;
}
