// Requests to the hub.

import { html, say } from "./dom.js";

// Chosen. A read should be quick, a change may wait for the disk or a download, and a model may be large.
const TIMEOUT_MS = { GET: 5000, other: 120000, file: 1800000 };

/** Throws an Error whose message is fit to show. It is `refused` if the hub did answer. */
async function request(method, route, body) {
  const raw = body instanceof Blob;
  const response = await fetch(`api/${route}`, {
    method,
    body: raw ? body : JSON.stringify(body),
    headers: { "Content-Type": raw ? body.type || "application/octet-stream" : "application/json" },
    signal: AbortSignal.timeout(raw ? TIMEOUT_MS.file : (TIMEOUT_MS[method] ?? TIMEOUT_MS.other)),
  }).catch(() => {
    throw new Error("The hub does not answer.");
  });
  if (response.status === 401 && route !== "session") location.reload();
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `The hub answered ${response.status}.` }));
  throw Object.assign(new Error(error), { refused: true });
}

/** The hub's JSON answer. */
export const call = async (method, route, body) => (await request(method, route, body)).json();

/** Saves the hub's answer as a file. */
export async function download(method, route, body, name) {
  const href = URL.createObjectURL(await (await request(method, route, body)).blob());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS.other);
}

/** Runs `action`, shows its failure in `problem`, and tells whether it succeeded. */
export async function attempt(problem, action) {
  say(problem, "");
  try {
    await action();
    return true;
  } catch (error) {
    say(problem, error.message);
    problem.scrollIntoView({ block: "nearest" });
    return false;
  }
}
