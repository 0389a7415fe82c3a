// Calls the node's REST API. Paths are relative, so the page also works under a proxy's prefix.

// Refusal is an error that the node itself gave. Any other failure means that no answer came.
export class Refusal extends Error {
  constructor(body) {
    super(body.message);
    this.body = body;
  }
}

async function call(path, options, timeoutSeconds) {
  let response, text;
  try {
    response = await fetch(`v1/${path}`, { ...options, cache: "no-store", signal: AbortSignal.timeout(timeoutSeconds * 1000) });
    text = await response.text();
  } catch (error) {
    const late = error.name === "TimeoutError" || error.name === "AbortError";
    throw new Error(late ? `no answer came within ${timeoutSeconds} s` : "the connection failed");
  }
  let body;
  try {
    body = JSON.parse(text);
  } catch {
    body = null;
  }
  if (body && response.ok) return body;
  if (body?.reason && body.message) throw new Refusal(body);
  throw new Error(`something other than the node answered, with HTTP ${response.status}`);
}

export const get = (path, timeoutSeconds = 4) => call(path, {}, timeoutSeconds);

export const post = (path, body, timeoutSeconds) => call(path, { method: "POST", body: JSON.stringify(body) }, timeoutSeconds);
