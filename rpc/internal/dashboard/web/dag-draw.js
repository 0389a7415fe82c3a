// Paints the grid. Only the rows in view are drawn, so a large committee costs no more than a small one.

import { count } from "./format.js";
import { drawGlyph, palette, prepare } from "./glyphs.js";
import { label } from "./names.js";

function shade(pen, colour, alpha, ...box) {
  [pen.fillStyle, pen.globalAlpha] = [colour, alpha];
  pen.fillRect(...box);
  pen.globalAlpha = 1;
}

function write(pen, colour, align, ...text) {
  [pen.fillStyle, pen.textAlign] = [colour, align];
  pen.fillText(...text);
}

function drawColumns(pen, c, grid) {
  const { columnWidth, top, height } = grid, edge = (round) => grid.x(round) - columnWidth / 2;
  const open = Math.max(Number(grid.dag.committed_round) + 1, grid.first);
  shade(pen, c.amber, 0.1, edge(open), top, Math.max(grid.last + 1 - open, 0) * columnWidth, height);
  const room = pen.measureText(count(grid.last)).width + 16;
  const every = [5, 10, 20].find((step) => step * columnWidth > room) ?? 50;
  const closings = grid.columns.filter((column) => column.closing);
  let labelled = -Infinity;
  for (const { number, closing } of grid.columns) {
    const x = grid.x(number);
    if (closing) shade(pen, c.fallback, 0.22, edge(number) + 2, top, columnWidth - 4, height);
    if (closing && x - labelled > 52) {
      write(pen, c.fallback, "center", "fallback", Math.min(x, grid.width - 22), 9);
      labelled = x;
    } else if (number % every === 0 && x + room / 2 - 8 < grid.width && closings.every((other) => Math.abs(grid.x(other.number) - x) > 24 + room / 2)) {
      write(pen, c.soft, "center", count(number), x, 9);
    }
  }
}

function traceParents(pen, grid, round, vertex) {
  const parents = [...vertex.parents.map((author) => ({ author, round: round - 1 })), ...vertex.other_parents];
  for (const parent of parents.filter((p) => p.round >= grid.first)) {
    pen.moveTo(grid.x(round), grid.y(vertex.author));
    pen.lineTo(grid.x(Number(parent.round)), grid.y(parent.author));
  }
}

function drawEdges(pen, c, grid, selected) {
  pen.beginPath();
  for (const { number, cells } of grid.columns) {
    for (const cell of cells.values()) cell.vertices.forEach((vertex) => traceParents(pen, grid, number, vertex));
  }
  [pen.strokeStyle, pen.lineWidth, pen.globalAlpha] = [c.faint, 0.6, 0.45];
  pen.stroke();
  pen.beginPath();
  if (selected) grid.cell(selected.round, selected.author)?.vertices.forEach((vertex) => traceParents(pen, grid, selected.round, vertex));
  [pen.strokeStyle, pen.lineWidth, pen.globalAlpha] = [c.ink, 1.4, 1];
  pen.stroke();
}

function fit(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  let kept = text.slice(0, 24);
  while (kept && pen.measureText(`${kept}…`).width > width) kept = kept.slice(0, -1);
  return `${kept}…`;
}

export function drawDag(canvas, grid, scrolled, selected) {
  const pen = prepare(canvas, grid.width, grid.height), c = palette();
  const r = Math.max(2, Math.min(6, grid.rowHeight * 0.3, grid.columnWidth * 0.26));
  [pen.font, pen.textBaseline] = [c.font, "middle"];
  if (grid.dag.rounds.length === 0) {
    return write(pen, c.soft, "center", grid.dag.running ? "No round has begun yet." : "Only a validator that is in sync holds the DAG.", grid.width / 2, grid.height / 2);
  }
  write(pen, c.soft, "left", "round", 0, 9);
  drawColumns(pen, c, grid);
  pen.rect(0, grid.top, grid.width, grid.height);
  pen.clip();
  pen.translate(0, -scrolled);
  drawEdges(pen, c, grid, selected);

  for (const author of grid.authors.filter((a) => grid.y(a) > scrolled && grid.y(a) < scrolled + grid.height + grid.rowHeight)) {
    const y = grid.y(author), member = grid.dag.validators[author];
    write(pen, member.self ? c.ink : c.soft, "left", fit(pen, label(member), grid.left - 6), 0, y);
    for (const { number, primary, cells } of grid.columns) {
      const cell = cells.get(author), x = grid.x(number);
      // A ring would claim a vertex that has not come.
      if (!cell || (cell.kind === "undecided" && cell.vertices.length === 0)) continue;
      drawGlyph(pen, c, cell.kind, x, y, r, author === primary);
      if (cell.vertices.length > 1) write(pen, c.bad, "left", String(cell.vertices.length), x + r + 1, y - r + 1);
    }
  }
  for (const ref of grid.dag.closings.flatMap((closing) => closing.decided).filter((v) => v.round >= grid.first)) {
    drawGlyph(pen, c, "decided", grid.x(Number(ref.round)), grid.y(ref.author), r);
  }
  if (selected) drawGlyph(pen, c, "selected", grid.x(selected.round), grid.y(selected.author), r);
}
