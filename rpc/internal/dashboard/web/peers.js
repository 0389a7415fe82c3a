// The peers: first the persistent ones that are missing, with why.

import { byId, el, say, setText, syncList } from "./dom.js";
import { clip, clock, count } from "./format.js";

export function showPeers({ connected, missing }) {
  say("peers", count(connected.length));
  say("peers-note", missing.length > 0 ? `${count(missing.length)} missing` : "connected");
  say("peers-now", `${count(connected.length)} connected, ${count(missing.length)} missing`);
  const peers = [
    ...missing.map((p) => ({ id: p.id, name: p.address, word: "missing", level: "bad", note: clip(p.error, 300) || "not dialled yet" })),
    ...connected.map((p) => ({ id: p.id, name: p.moniker || p.id, word: p.direction, level: "", note: `${p.address}, since ${clock(p.since)}` }))
      .sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true })),
  ];
  syncList(byId("peer-list"), peers, (p) => p.id, () => el("li", {}, el("bdi"), el("span", { class: "pill" }), el("small")), (li, p) => {
    [p.name, p.word, p.note].forEach((text, i) => setText(li.children[i], text));
    li.title = p.id;
    li.dataset.level = li.children[1].dataset.level = p.level;
  });
}
