// Each validator's lag, those in trouble first.

import { byId, el, row, say, setCells, setText, syncList } from "./dom.js";
import { count, percent } from "./format.js";
import { byRank, label } from "./names.js";

// standing returns a word, its level, and whether it puts the row first.
function standing(v, { fallback: f, silent }) {
  if (!f.running) return ["unknown", "", false];
  if (v.equivocated) return ["equivocated", "bad", true];
  if (silent.has(v.address)) return ["missing", "bad", true];
  if (f.posts.includes(v.address)) return ["proved stuck", "fallback", false];
  if (f.complained.includes(v.address)) return ["complained", "warn", false];
  if (v.leader === undefined) return ["heard", "", false];
  return v.leader ? ["leads", "good", false] : ["passed over", "", false];
}

function create() {
  const tr = row("name", "number", "number", "");
  tr.cells[3].append(el("span", { class: "pill" }));
  return tr;
}

export function showValidators(state) {
  const { fallback: f, members, silent } = state;
  const validators = (f.validators.length > 0 ? f.validators : [...members.values()])
    .map((v) => ({ name: "", ...members.get(v.address), ...v }))
    .map((v) => ({ ...v, standing: standing(v, state) }))
    .sort((a, b) => b.standing[2] - a.standing[2] || byRank(a, b));
  const power = (list) => list.reduce((sum, v) => sum + Number(v.power ?? 0), 0);
  const total = power(validators), share = (n) => (total > 0 ? percent(n / total) : "–");
  const heard = validators.filter((v) => !silent.has(v.address));
  say("validators-now", f.running ? `${heard.length} of ${validators.length} heard, ${share(power(heard))} of the power` : "lag is known only to a validator");
  syncList(byId("validators"), validators, (v) => v.address, create, (tr, v) => {
    const lag = f.running && Number(v.round) > 0 ? count(Math.max(f.round - v.round, 0)) : "–";
    setCells(tr, label(v) + (v.self ? " (this)" : ""), share(v.power ?? 0), lag);
    tr.cells[0].title = `${v.name} ${v.address}`.trim();
    const pill = tr.cells[3].firstChild;
    setText(pill, v.standing[0]);
    pill.dataset.level = v.standing[1];
  });
}
