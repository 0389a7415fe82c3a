// The box that submits a transaction, and what became of it.

import { post, Refusal } from "./api.js";
import { blockLink } from "./block.js";
import { byId, el, facts } from "./dom.js";
import { duration, payload, resultFacts } from "./format.js";

const waitSeconds = 60;

// Each reader returns the bytes as a string with one character for each, which is what btoa takes.
const readers = {
  text: (text) => Array.from(new TextEncoder().encode(text), (b) => String.fromCharCode(b)).join(""),
  hex(text) {
    const digits = text.replace(/\s/g, "").replace(/^0x/i, "");
    if (digits.length % 2 === 1 || /[^0-9a-f]/i.test(digits)) throw new Error("Hex must be pairs of the digits 0 to 9 and A to F.");
    return digits.replace(/../g, (pair) => String.fromCharCode(parseInt(pair, 16)));
  },
  base64(text) {
    try {
      return atob(text);
    } catch {
      throw new Error("This is not valid base64.");
    }
  },
};

function report(level, verdict, words, pairs = []) {
  byId("outcome").dataset.level = level;
  byId("outcome").replaceChildren(el("p", {}, el("strong", {}, verdict), " ", ...words), facts(pairs));
}

async function send(tx) {
  const began = performance.now(), sent = ["Sent", payload(tx)];
  report("wait", "Waiting", ["for a block…"], [sent]);
  try {
    const answer = await post("txs", { tx, wait: true, timeout: `${waitSeconds}s` }, waitSeconds + 5);
    const pairs = [sent, ["Hash", answer.hash], ["Became", answer.replaced_by], ...resultFacts(answer.result)];
    if (answer.status !== "committed") return report("bad", "Dropped:", [answer.reason], pairs);
    const where = ["in block ", blockLink(answer.height), `, after ${duration((performance.now() - began) / 1000)}.`];
    if (answer.result?.code) report("bad", "Failed in the app,", where, pairs);
    else report("good", "Committed", where, pairs);
  } catch (error) {
    const body = error instanceof Refusal ? error.body : null;
    const pairs = [sent, ["Hash", body?.hash], ...resultFacts(body?.rejection)];
    if (body && !["timeout", "canceled", "stopping"].includes(body.reason)) report("bad", "Refused:", [error.message], pairs);
    else report("warn", "Outcome unknown:", [`${error.message}. The transaction may still commit.`], pairs);
  }
}

export function startSubmit() {
  const form = byId("submit"), button = byId("send");
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // A disabled button would drop the keyboard's focus.
    if (button.getAttribute("aria-disabled") === "true") return;
    let tx;
    try {
      tx = btoa(readers[byId("encoding").value](byId("tx").value));
    } catch (error) {
      return report("bad", "Not sent.", [error.message]);
    }
    if (tx === "") return report("bad", "Not sent.", ["The transaction is empty."]);
    button.setAttribute("aria-disabled", "true");
    await send(tx);
    button.setAttribute("aria-disabled", "false");
  });
  byId("tx").addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    form.requestSubmit();
  });
}
