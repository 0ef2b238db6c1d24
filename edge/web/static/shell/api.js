// @ts-check
// Requests to the hub.

// Chosen. A read should be quick, a change may wait for the disk or a download, and a model may be large.
const TIMEOUT_MS = { GET: 5000, other: 120000, file: 1800000 };

/** Whether the page is being reloaded because the sign-in has ended. */
export let signingIn = false;

/** Throws an Error whose message is fit to show. If the hub did answer, it is `refused` and has the `status`.
 * @param {string} method
 * @param {string} route
 * @param {unknown} [body]
 */
async function request(method, route, body) {
  const raw = body instanceof Blob;
  const response = await fetch(`api/${route}`, {
    method,
    body: raw ? body : JSON.stringify(body),
    headers: { "Content-Type": raw ? body.type || "application/octet-stream" : "application/json" },
    signal: AbortSignal.timeout(raw ? TIMEOUT_MS.file : method === "GET" ? TIMEOUT_MS.GET : TIMEOUT_MS.other),
  }).catch(() => {
    throw new Error("The hub does not answer.");
  });
  if (response.status === 401 && route !== "session" && !signingIn) {
    signingIn = true;
    location.reload();
  }
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `The hub answered ${response.status}.` }));
  throw Object.assign(new Error(error), { refused: true, status: response.status });
}

/** The hub's JSON answer.
 * @param {string} method
 * @param {string} route
 * @param {unknown} [body]
 * @returns {Promise<any>}
 */
export const call = async (method, route, body) => (await request(method, route, body)).json();

/** Saves the hub's answer as a file.
 * @param {string} method
 * @param {string} route
 * @param {unknown} body
 * @param {string} name
 */
export async function download(method, route, body, name) {
  const href = URL.createObjectURL(await (await request(method, route, body)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), TIMEOUT_MS.other);
}
