// Builds and updates elements. Data enters the page only as text nodes.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// setText leaves unchanged text alone, so that a selection lasts and a screen reader does not repeat it.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const say = (id, text) => setText(byId(id), text);

// syncList makes parent hold one child for each item. A child whose key stays is kept, and so is its focus.
export function syncList(parent, items, keyOf, create, update) {
  const keys = new Set(items.map((item) => String(keyOf(item))));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (keys.has(child.dataset.key) && !kept.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  items.forEach((item, i) => {
    const key = String(keyOf(item));
    const child = kept.get(key) ?? create(item);
    child.dataset.key = key;
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
    update(child, item);
  });
}

// row makes an empty table row, with a cell for each class.
export const row = (...classes) => el("tr", {}, ...classes.map((name) => el("td", { class: name })));

// setCells writes a row's cells in order, and skips those given as null.
export function setCells(tr, ...texts) {
  texts.forEach((text, i) => text === null || setText(tr.cells[i], text));
}

// facts lists [label, text] pairs, without those that have no text.
export const facts = (pairs) =>
  el("dl", { class: "facts" }, ...pairs.filter(([, text]) => text).flatMap(
    ([label, text]) => [el("dt", {}, label), el("dd", { class: "mono" }, text)]));
