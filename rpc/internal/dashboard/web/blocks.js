// The recent blocks.

import { blockLink } from "./block.js";
import { byId, row, say, setCells, syncList } from "./dom.js";
import { bytes, clock, count } from "./format.js";
import { isHeld } from "./hold.js";
import { nameOf } from "./names.js";

function create(block) {
  const tr = row("", "", "number", "number extra", "name");
  tr.cells[0].append(blockLink(block.height));
  return tr;
}

export function showBlocks(state, blocks) {
  say("blocks-now", isHeld() ? "held with the DAG" : blocks.length > 0 ? "" : "none so far");
  if (isHeld()) return;
  syncList(byId("blocks"), blocks, (b) => b.height, create, (tr, b) =>
    setCells(tr, null, clock(b.time), count(b.tx_count), bytes(b.size), nameOf(state, b.proposer)));
}
