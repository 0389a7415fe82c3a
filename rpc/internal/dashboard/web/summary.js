// Who the node is, and the row of figures.

import { byId, el, say, setText, syncList } from "./dom.js";
import { bytes, clip, clock, count, duration, plural } from "./format.js";
import { samples } from "./history.js";

export function showSummary({ status: s, fallback: f }) {
  say("moniker", s.moniker);
  const chips = [clip(s.chain_id, 60), s.protocol, s.validator ? "validator" : "not voting", `epoch ${count(s.epoch)}`, clip(s.version, 40)];
  syncList(byId("identity"), [...chips.entries()].filter(([, text]) => text), ([i]) => i, () => el("li"), (li, [, text]) => setText(li, text));

  const { throughput, latency } = samples.at(-1);
  say("height", count(s.height));
  say("height-note", Number(s.height) > 0 ? `made at ${clock(s.block_time)}` : "no block yet");
  say("throughput", throughput === null ? "–" : `${count(throughput)} tx/s`);
  say("latency", latency === null ? "–" : duration(latency));
  say("latency-note", latency === null ? "nothing to time just now" : "from pool to block");
  say("round", f.running ? count(f.round) : "–");
  say("round-note", f.running ? `last commit in ${count(f.committed_round)}` : "this node holds no DAG");
  say("pool", plural(s.pool_txs, "tx"));
  say("pool-note", `${bytes(s.pool_bytes)} waiting here`);
}
