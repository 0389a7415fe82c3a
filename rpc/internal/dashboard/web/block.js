// One block with its transactions, in a dialog. It is fetched only when asked for, as it may be large.

import { get } from "./api.js";
import { byId, el, facts, say } from "./dom.js";
import { count, payload, resultFacts } from "./format.js";

const shownTxs = 50;
let opened = 0;

function describe(block) {
  const total = block.tx_hashes.length;
  const txs = block.txs.slice(0, shownTxs).map((tx, i) =>
    el("li", {}, facts([[`Tx ${i}`, payload(tx)], ["Hash", block.tx_hashes[i]], ...resultFacts(block.tx_results[i])])));
  return [
    facts([
      ["Time", block.time], ["Hash", block.hash], ["App hash", block.app_hash], ["Proposer", block.proposer],
      ["Certified", block.certified ? "yes" : "not yet"], ["Transactions", count(total)],
    ]),
    el("ol", {}, ...txs),
    el("p", {}, total > shownTxs ? `These are the first ${shownTxs}. ` : "", el("a", { href: `v1/blocks/${Number(block.height)}` }, "The whole block as JSON")),
  ];
}

async function open(height) {
  const turn = ++opened;
  say("block-title", `Block ${count(height)}`);
  byId("block-body").replaceChildren(el("p", {}, "Loading…"));
  byId("block").showModal();
  const parts = await get(`blocks/${Number(height)}`, 30).then(describe, (error) => [el("p", {}, `Cannot read the block: ${error.message}.`)]);
  if (turn === opened) byId("block-body").replaceChildren(...parts);
}

export function blockLink(height) {
  const link = el("button", { type: "button", class: "link", "aria-label": `Block ${height}` }, count(height));
  link.addEventListener("click", () => open(height));
  return link;
}

byId("block-close").addEventListener("click", () => byId("block").close());
