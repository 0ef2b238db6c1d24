// @ts-check
// The taps of a walk. Each is timed here, by the recording's clock, so a slow or broken network shifts or loses none.
// Each goes to the hub by itself, under an id of its own, so that several pages can tap in one walk.

import { call } from "../shell/api.js";
import { on, refresh, state } from "../shell/state.js";
import { recording } from "../shell/stock.js";

/** @typedef {import("../shell/stock.js").Mark} Mark */

const CLOCK_SAMPLES = 10; // The hub's last answers, which are about two seconds' worth.
const RETRY_MS = 500;

/** The id of the walk that the rest is about. @type {string | undefined} */
let walk;
/** Changes that the hub's list may not show yet, by id: a new mark, or null. @type {Map<string, Mark | null>} */
let unsent = new Map();
/** The ids of this page's taps. @type {Set<string>} */
let own = new Set();
/** @type {{ elapsed: number, atMs: number, waitMs: number }[]} */
let samples = [];
/** @type {Promise<unknown>} */
let sending = Promise.resolve();

/** @returns {Mark[]} In order of time. */
export function marks() {
  const known = (recording()?.marks ?? []).filter(({ id = "" }) => !unsent.has(id));
  const fresh = [...unsent.values()].filter((mark) => mark !== null);
  return [...known, ...fresh].toSorted((a, b) => (a.elapsed ?? 0) - (b.elapsed ?? 0));
}

/** Seconds into the recording. The quickest recent answer tells best how the hub's clock relates to ours. */
function elapsed() {
  const [best] = samples.toSorted((a, b) => a.waitMs - b.waitMs);
  return best.elapsed + (performance.now() - best.atMs) / 1000;
}

/** Asks again and again until the hub answers. @param {string} route @param {Mark | null} mark */
async function deliver(route, mark) {
  for (;;) {
    try {
      return await call(mark ? "PUT" : "DELETE", route, mark ?? undefined);
    } catch (error) {
      if (/** @type {{ refused?: boolean }} */ (error).refused) throw error;
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

/** @param {string} id @param {Mark | null} mark */
function send(id, mark) {
  const [changes, route] = [unsent.set(id, mark), `recording/marks/${id}?id=${walk}`];
  const sent = allSent().then(() => deliver(route, mark));
  sending = sent;
  return sent.then(refresh).finally(() => changes.get(id) === mark && changes.delete(id));
}

/** @param {import("../shell/stock.js").Point} xy @param {string} floor */
export function addMark(xy, floor) {
  const id = crypto.getRandomValues(new Uint32Array(2)).join("-");
  own.add(id);
  return send(id, { id, elapsed: elapsed(), xy, floor });
}

/** Takes back this page's last tap; or the walk's, if this page has made none. */
export async function undoMark() {
  const last = marks().findLast(({ id = "" }) => !own.size || own.has(id));
  if (last?.id) await send(last.id, null);
}

export const allSent = () => sending.catch(() => {});

on("live", () => {
  const now = recording();
  if (now?.id !== walk) [walk, unsent, own, samples] = [now?.id, new Map(), new Set(), []];
  if (!now || !state.online) return;
  const { askedMs, answeredMs } = state.live;
  const sample = { elapsed: now.elapsed, atMs: (askedMs + answeredMs) / 2, waitMs: answeredMs - askedMs };
  samples = [...samples.slice(1 - CLOCK_SAMPLES), sample];
});
