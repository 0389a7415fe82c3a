// Draws one figure of the history against time.

import { svg } from "./dom.js";

const margin = { left: 56, right: 6, top: 16, bottom: 20 };

// roundUp returns the next of 1, 2, 4, 6 and 8 times a power of ten, whose halves are round too.
function roundUp(n) {
  const unit = 10 ** Math.floor(Math.log10(n));
  return unit * [1, 2, 4, 6, 8, 10].find((step) => step * unit >= n * 0.999);
}

// runs splits the samples that pass a test into unbroken stretches of indices.
function runs(samples, test) {
  const found = [];
  samples.forEach((sample, i) => {
    if (!test(sample)) return;
    if (sample.joined && found.at(-1)?.at(-1) === i - 1) found.at(-1).push(i);
    else found.push([i]);
  });
  return found;
}

const ago = (seconds) => (seconds === 0 ? "now" : seconds < 60 ? `−${seconds} s` : `−${seconds / 60} min`);

// drawChart plots samples[field]. The scale reaches at least `least`; a `limit` is drawn as a budget.
export function drawChart(node, all, { field, format, now, seconds, least, limit, empty }) {
  const { width, height } = node.getBoundingClientRect();
  const samples = all.filter((s) => s.time >= now - seconds * 1000);
  const highest = Math.max(least, ...samples.map((s) => s[field] ?? 0));
  const mark = limit || roundUp(highest);
  const top = limit ? Math.max(limit * 1.1, highest) : mark;
  const right = width - margin.right, bottom = height - margin.bottom;
  const x = (time) => Math.round(10 * (right - ((now - time) / 1000 / seconds) * (right - margin.left))) / 10;
  const y = (value) => Math.round(10 * (bottom - (value / top) * (bottom - margin.top))) / 10;
  const parts = [];

  for (const value of [0, mark / 2, mark]) {
    parts.push(svg("line", { class: limit && value === limit ? "limit" : "grid", x1: margin.left, x2: right, y1: y(value), y2: y(value) }));
    parts.push(svg("text", { x: margin.left - 8, y: y(value) + 4, "text-anchor": "end" }, value ? format(value) : "0"));
  }
  const ticks = seconds === 300 ? 5 : 3;
  for (let i = 0; i <= ticks; i++) {
    const back = (seconds * i) / ticks;
    parts.push(svg("text", { x: x(now - back * 1000), y: height - 4, "text-anchor": i === 0 ? "end" : "middle" }, ago(back)));
  }

  let labelled = -Infinity;
  for (const run of runs(samples, (s) => s.inFallback)) {
    const first = samples[run[0]];
    const from = x((first.joined && samples[run[0] - 1] || first).time), to = x(samples[run.at(-1)].time);
    parts.push(svg("rect", { class: "band", x: from, width: Math.max(to - from, 2), y: margin.top, height: bottom - margin.top }));
    const middle = Math.min((from + to) / 2, width - 28);
    if (limit && middle - labelled > 54) {
      parts.push(svg("text", { class: "band", x: middle, y: margin.top - 5, "text-anchor": "middle" }, "fallback"));
      labelled = middle;
    }
  }

  const stretches = runs(samples, (s) => s[field] !== null);
  for (const run of stretches) {
    const points = run.map((i) => `${x(samples[i].time)},${y(samples[i][field])}`);
    const line = `M${points[0]}L${points.join(" ")}`;
    parts.push(svg("path", { class: "area", d: `${line}V${bottom}H${x(samples[run[0]].time)}Z` }), svg("path", { class: "line", d: line }));
  }
  if (limit) parts.push(svg("text", { class: "limit", x: margin.left + 4, y: y(limit) + 15 }, "budget"));
  if (stretches.length === 0) parts.push(svg("text", { x: (margin.left + right) / 2, y: y(mark * 0.7), "text-anchor": "middle" }, empty));
  node.replaceChildren(...parts);
}
