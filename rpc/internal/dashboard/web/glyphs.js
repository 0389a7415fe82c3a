// The marks of the DAG, and their legend. Each differs from the others in shape as well as in colour.

import { byId, el } from "./dom.js";

// palette reads the theme's colours, which a canvas cannot take from the style sheet.
export function palette() {
  const style = getComputedStyle(document.documentElement);
  const names = ["card", "ink", "soft", "faint", "accent", "warn", "amber", "bad", "fallback"];
  return { font: `11px ${style.fontFamily}`, ...Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)])) };
}

// prepare sizes and clears a canvas, so that it is sharp on any screen.
export function prepare(canvas, width, height) {
  const scale = window.devicePixelRatio;
  [canvas.width, canvas.height] = [Math.round(width * scale), Math.round(height * scale)];
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  return pen;
}

function paint(pen, fill, stroke, width = 1.6) {
  if (fill) {
    pen.fillStyle = fill;
    pen.fill();
  }
  if (stroke) {
    [pen.strokeStyle, pen.lineWidth] = [stroke, width];
    pen.stroke();
  }
}

function outline(pen, x, y, r, primary) {
  if (!primary) return pen.arc(x, y, r, 0, 2 * Math.PI);
  for (const [dx, dy] of [[0, -1], [1, 0], [0, 1], [-1, 0]]) pen.lineTo(x + dx * r * 1.4, y + dy * r * 1.4);
  pen.closePath();
}

const shapes = {
  committed(pen, c, x, y, r, primary) {
    outline(pen, x, y, r, primary);
    paint(pen, c.accent);
  },
  waiting(pen, c, x, y, r, primary) {
    shapes.undecided(pen, c, x, y, r, primary);
    pen.beginPath();
    outline(pen, x, y, r * 0.45, primary);
    paint(pen, c.warn);
  },
  undecided(pen, c, x, y, r, primary) {
    outline(pen, x, y, r - 0.6, primary);
    paint(pen, c.card, c.warn);
  },
  skipped(pen, c, x, y, r) {
    for (const dy of [-0.8 * r, 0.8 * r]) {
      pen.moveTo(x - 0.8 * r, y - dy);
      pen.lineTo(x + 0.8 * r, y + dy);
    }
    paint(pen, null, c.bad, 2);
  },
  plain(pen, c, x, y, r) {
    pen.rect(x - r / 2, y - r / 2, r, r);
    paint(pen, c.soft);
  },
  primary(pen, c, x, y, r) {
    outline(pen, x, y, r - 0.6, true);
    paint(pen, null, c.soft);
  },
  decided(pen, c, x, y, r) {
    pen.rect(x - r - 3, y - r - 3, 2 * r + 6, 2 * r + 6);
    paint(pen, null, c.fallback);
  },
  selected(pen, c, x, y, r) {
    outline(pen, x, y, r + 5, false);
    paint(pen, null, c.ink, 2);
  },
};

export function drawGlyph(pen, colours, kind, x, y, r, primary = false) {
  pen.beginPath();
  shapes[kind](pen, colours, x, y, r, primary);
}

const legend = {
  committed: "leader committed", waiting: "waiting to commit", undecided: "undecided", skipped: "skipped",
  plain: "not a leader", primary: "primary", decided: "chosen by a fallback",
};

export function showLegend() {
  byId("legend").replaceChildren(...Object.entries(legend).map(([kind, text]) => {
    const canvas = el("canvas", { "aria-hidden": "true" });
    drawGlyph(prepare(canvas, 18, 18), palette(), kind, 9, 9, 5);
    return el("li", {}, canvas, text);
  }));
}
