// The line at the top, and the tab's title.

import { diagnose } from "./diagnose.js";
import { byId, say } from "./dom.js";

export function showBanner(state) {
  const { level, verdict, reason, advice } = diagnose(state, Date.now());
  byId("banner").dataset.level = level;
  say("verdict", verdict);
  say("reason", reason);
  say("advice", advice);
  document.body.classList.toggle("stale", level === "lost" || level === "wait");
  // A hidden tab asks nothing, so its title must not go on giving a verdict.
  const title = [!document.hidden && level !== "good" && verdict.slice(0, -1), state.status?.moniker, "Lifefin"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}
