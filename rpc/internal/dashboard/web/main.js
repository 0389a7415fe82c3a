// Asks the node, and hands the answers to the panels.

import { get, Refusal } from "./api.js";
import { showBanner } from "./banner.js";
import { showBlocks } from "./blocks.js";
import { showCharts } from "./charts.js";
import { dagQuery, redrawDag, showDag } from "./dag.js";
import { byId, say } from "./dom.js";
import { showFallback } from "./fallback.js";
import { showLegend } from "./glyphs.js";
import { record } from "./history.js";
import { isHeld } from "./hold.js";
import { showPeers } from "./peers.js";
import { poll } from "./poll.js";
import { follow } from "./progress.js";
import { startSubmit } from "./submit.js";
import { showSummary } from "./summary.js";
import { showValidators } from "./validators.js";

// state holds the latest answers only: /v1/status, /v1/fallback, the committee by address, and what
// progress.js makes of them. `failure` is set while the node does not answer.
const state = { status: null, fallback: null, members: new Map(), heard: 0, failure: null };

async function pollHealth() {
  try {
    [state.status, state.fallback] = await Promise.all([get("status"), get("fallback")]);
    state.failure = null;
  } catch (error) {
    state.failure = { message: error.message, refused: error instanceof Refusal };
  }
  if (state.failure) return showBanner(state);
  state.heard = Date.now();
  record(state.heard, state.status, state.fallback);
  Object.assign(state, follow(state.heard, state.fallback));
  for (const show of [showBanner, showSummary, showFallback, showValidators, showCharts]) show(state);
}

// pollPanel feeds one panel, which is marked stale by itself if only its call fails.
function pollPanel(name, path, pause, show) {
  const ready = () => state.status && !state.failure;
  const card = byId(`${name}-title`).closest(".card");
  poll(async () => {
    if (!ready()) return;
    const answer = await get(path(), 10).catch((error) => say(`${name}-now`, `Cannot read this: ${error.message}.`));
    card.classList.toggle("stale", !answer);
    if (answer) show(answer);
  }, () => (ready() ? pause() : 200));
}

function redraw() {
  showLegend();
  redrawDag();
  if (state.status) showCharts(state);
}

const committee = () => Math.max(state.fallback.validators.length, 1);

startSubmit();
showLegend();
poll(pollHealth, () => (state.failure ? 1000 : 400));
pollPanel("dag", () => dagQuery(committee()), () => (committee() > 32 ? 2000 : 400), (dag) => {
  state.members = new Map(dag.validators.map((member) => [member.address, member]));
  if (!isHeld()) showDag(dag);
});
pollPanel("blocks", () => "blocks?limit=10", () => 1000, ({ blocks }) => showBlocks(state, blocks));
pollPanel("peers", () => "peers", () => 2000, showPeers);

byId("span").addEventListener("change", redraw);
window.addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
document.addEventListener("visibilitychange", () => (state.status || state.failure) && showBanner(state));
