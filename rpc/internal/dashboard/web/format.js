// Writes numbers, times and bytes for people.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (n) => whole.format(n);
export const compact = (n) => brief.format(n);
export const plural = (n, noun) => `${count(n)} ${noun}${Number(n) === 1 ? "" : "s"}`;

export const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${Number((100 * share).toFixed(1))}%`);

export function bytes(size) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  let n = Number(size), unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${n.toFixed(unit > 0 && n < 100 && !Number.isInteger(n) ? 1 : 0)} ${units[unit]}`;
}

export function duration(seconds) {
  if (seconds < 0.9995) return `${Number((seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0))} ms`;
  if (seconds < 120) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// clock gives the local time, with the date unless that is today.
export function clock(time) {
  if (!time) return "–";
  const date = new Date(time);
  const text = date.toLocaleTimeString("en-GB");
  if (date.toDateString() === new Date().toDateString()) return text;
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${text}`;
}

export const clip = (text, limit) => (text.length > limit ? `${text.slice(0, limit)}…` : text);

// some lists the first few names.
export const some = (names) => names.slice(0, 3).join(", ") + (names.length > 3 ? ` and ${names.length - 3} more` : "");

// payload shows the start of base64 bytes: as text if they read as text, and otherwise as hex.
export function payload(base64) {
  const shown = 240;
  const head = Uint8Array.from(atob(base64.slice(0, (shown / 3) * 4)), (c) => c.charCodeAt(0));
  const size = Math.floor((base64.replace(/=+$/, "").length * 3) / 4);
  const more = size > shown ? `… (${bytes(size)})` : "";
  const text = new TextDecoder().decode(head, { stream: size > shown });
  if (!/[\0-\x08\x0b-\x1f\x7f\ufffd]/.test(text)) return text + more;
  return `0x${Array.from(head, (b) => b.toString(16).padStart(2, "0")).join("").toUpperCase()}${more}`;
}

// resultFacts describes the app's result of a transaction, or its refusal of one.
export function resultFacts(result) {
  if (!result) return [];
  const events = (result.events ?? []).slice(0, 8).map((e) => `${e.type} ${e.attributes.map((a) => `${a.key}=${a.value}`).join(" ")}`);
  return [
    ["Code", result.code ? `${result.code} ${clip(result.codespace, 100)}` : ""],
    ["Log", clip(result.log, 1000)],
    ["Info", clip(result.info ?? "", 1000)],
    ["Data", payload(result.data ?? "")],
    ["Events", events.map((line) => clip(line, 300)).join("\n")],
  ];
}
