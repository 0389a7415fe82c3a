// The DAG's panel: what to ask for, the summary, and selecting a vertex by pointer or keyboard.

import { drawDag } from "./dag-draw.js";
import { byId, say } from "./dom.js";
import { bytes, count, plural } from "./format.js";
import { columnsFor, layOut, mostWithEdges } from "./grid.js";
import { hold, onRelease } from "./hold.js";
import { label } from "./names.js";

const canvas = byId("dag"), frame = byId("dag-frame");
const verdicts = { waiting: "decided, and waiting for undecided leaders before it can commit" };
const moves = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1], PageUp: [0, -20], PageDown: [0, 20] };
let grid = null, selected = null;

export const dagQuery = (validators) => `dag?rounds=${columnsFor(frame.clientWidth, validators)}&parents=${validators <= mostWithEdges}`;

function summary() {
  if (grid.dag.rounds.length === 0) return "";
  const cells = grid.columns.flatMap((column) => [...column.cells.values()]);
  const tally = ["committed", "waiting", "undecided", "skipped"].map((kind) => `${count(cells.filter((cell) => cell.kind === kind).length)} ${kind}`);
  return `leaders of the last ${plural(grid.columns.length, "round")}: ${tally.join(", ")}`;
}

function detail() {
  if (!selected) return grid.dag.rounds.length > 0 ? "The shaded rounds await a commit. Click a vertex, or use the arrow keys, to read it." : "";
  const column = grid.columns[selected.round - grid.first], cell = column.cells.get(selected.author);
  const role = column.primary === selected.author ? "the primary" : "a leader";
  const standing = column.closing ? "a fallback's closing commit" : !cell || cell.kind === "plain" ? "not a leader" : `${role}, ${verdicts[cell.kind] ?? cell.kind}`;
  const vertices = (cell?.vertices ?? []).map((v) => {
    const parents = v.parents.length + v.other_parents.length;
    return `Vertex ${v.digest} has ${bytes(v.size)}${parents > 0 ? ` and ${plural(parents, "parent")}` : ""}, and ${
      v.delivered ? `was delivered in round ${count(v.delivered_round)}` : "is not delivered"}.`;
  });
  return `${label(grid.dag.validators[selected.author])}, round ${count(selected.round)}: ${standing}. ${vertices.join(" ") || "There is no vertex."}`;
}

function paint() {
  if (!grid) return;
  drawDag(canvas, grid, frame.scrollTop, selected);
  say("dag-detail", detail());
}

export function showDag(dag) {
  grid = layOut(dag, frame.clientWidth);
  if (selected && selected.round < grid.first) selected = null;
  frame.style.height = canvas.style.height = `${grid.height}px`;
  canvas.parentElement.style.height = `${grid.fullHeight}px`;
  say("dag-now", summary());
  paint();
}

export const redrawDag = () => grid && showDag(grid.dag);

// select holds the DAG still, as the vertex would be gone within a second.
function select(round, row) {
  const within = (n, low, high) => Math.min(Math.max(n, low), high);
  selected = { round: within(round, grid.first, grid.last), author: grid.authors[within(row, 0, grid.authors.length - 1)] };
  hold(true);
  const y = grid.y(selected.author);
  frame.scrollTop = within(frame.scrollTop, y + grid.rowHeight - grid.height, y - grid.rowHeight - grid.top);
  paint();
}

canvas.addEventListener("click", ({ offsetX, offsetY }) => {
  if (!grid?.dag.rounds.length) return;
  select(grid.first + Math.floor((offsetX - grid.left) / grid.columnWidth), Math.floor((offsetY + frame.scrollTop - grid.top) / grid.rowHeight));
});
canvas.addEventListener("keydown", (event) => {
  if (event.key === "Escape") hold(false);
  const move = moves[event.key];
  if (!move || event.altKey || event.metaKey || !grid?.dag.rounds.length) return;
  event.preventDefault();
  if (selected) select(selected.round + move[0], grid.authors.indexOf(selected.author) + move[1]);
  else select(grid.last, 0);
});
frame.addEventListener("scroll", paint);
onRelease(() => {
  selected = null;
  paint();
});
