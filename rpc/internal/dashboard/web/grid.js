// Lays an answer of /v1/dag out as a grid: a column for each round, and a row for each validator.

import { byRank } from "./names.js";

// Edges help in a small committee. In a larger one they are a grey wash, and cost the node reads.
export const mostWithEdges = 10;

const maxVertices = 3000;
const top = 20, maxHeight = 400;

const labelWidth = (width) => (width < 500 ? 52 : 76);

// columnsFor returns the number of rounds to show.
export const columnsFor = (width, validators) =>
  Math.max(4, Math.min(Math.floor((width - labelWidth(width)) / (width < 500 ? 20 : 24)), Math.floor(maxVertices / validators), 256));

function cellsOf(round, committedRound) {
  const cells = new Map();
  for (const kind of ["committed", "skipped", "undecided"]) {
    // A slot that is decided for its leader delivers nothing until all before it are decided too.
    const shown = kind === "committed" && Number(round.round) > committedRound ? "waiting" : kind;
    for (const author of round[kind]) cells.set(author, { kind: shown, vertices: [] });
  }
  for (const vertex of round.vertices) {
    if (!cells.has(vertex.author)) cells.set(vertex.author, { kind: "plain", vertices: [] });
    cells.get(vertex.author).vertices.push(vertex);
  }
  return cells;
}

export function layOut(dag, width) {
  const n = dag.validators.length, count = columnsFor(width, n);
  const authors = [...dag.validators.keys()].sort((a, b) => byRank(dag.validators[a], dag.validators[b]));
  const rowOf = new Map(authors.map((author, i) => [author, i]));
  const rounds = new Map(dag.rounds.map((round) => [Number(round.round), round]));
  const closings = new Map(dag.closings.map((closing) => [Number(closing.round), closing]));
  const last = Math.max(0, ...rounds.keys(), ...closings.keys());
  const first = Math.max(last - count + 1, Math.min(last, ...rounds.keys()));
  const columns = Array.from({ length: last - first + 1 }, (_, i) => {
    const number = first + i, round = rounds.get(number);
    return { number, primary: round?.primary, closing: closings.get(number), cells: round ? cellsOf(round, Number(dag.committed_round)) : new Map() };
  });
  const left = labelWidth(width), columnWidth = (width - left) / count;
  const rowHeight = Math.max(16, Math.min(52, Math.floor(224 / Math.max(n, 1))));
  const fullHeight = top + Math.max(n * rowHeight, 208);
  return {
    dag, authors, columns, first, last, left, top, width, columnWidth, rowHeight, fullHeight,
    height: Math.min(fullHeight, maxHeight),
    x: (round) => left + (round - first + 0.5) * columnWidth,
    y: (author) => top + (rowOf.get(author) + 0.5) * rowHeight,
    cell: (round, author) => columns[round - first]?.cells.get(author),
  };
}
