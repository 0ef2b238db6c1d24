// @ts-check
// What the hub last said. The page asks again only when it has drawn the last answer, so a slow browser
// skips fixes and nothing queues.

import { call } from "./api.js";

const RETRY_MS = 1000;

/** `setup` changes seldom (site, devices, takes), `live` with every answer. `query` is what else to ask for.
 * @type {{ setup: any, live: any, online: boolean, query: Record<string, string> }}
 */
export const state = { setup: null, live: null, online: true, query: {} };

const events = new EventTarget();
/** @param {"setup" | "live"} name @param {() => void} action */
export const on = (name, action) => events.addEventListener(name, action);

let asking = Promise.resolve();

/** Brings `state` up to date. Calls run in turn, so that an old answer never replaces a newer one. */
export function refresh() {
  asking = asking.then(async () => {
    let setup = state.setup;
    try {
      const askedMs = performance.now();
      const live = await call("GET", `live?${new URLSearchParams(state.query)}`);
      Object.assign(live, { askedMs, answeredMs: performance.now() });
      if (live.revision !== setup?.revision) setup = await call("GET", "setup");
      Object.assign(state, { live, online: true });
    } catch {
      state.online = false;
      if (state.live) state.live = { ...state.live, fixes: [], routers: [], posterior: null };
    }
    if (setup !== state.setup) {
      state.setup = setup;
      events.dispatchEvent(new Event("setup"));
    }
    events.dispatchEvent(new Event("live"));
  });
  return asking;
}

/** Changes something on the hub, and returns when `state` shows it.
 * @param {string} method
 * @param {string} route
 * @param {unknown} [body]
 */
export async function change(method, route, body) {
  const answer = await call(method, route, body);
  await refresh();
  return answer;
}

/** @param {() => number} intervalMs */
export async function follow(intervalMs) {
  for (;;) {
    await refresh();
    await new Promise((resume) => setTimeout(resume, state.online ? intervalMs() : RETRY_MS));
    await new Promise(requestAnimationFrame); // Never comes in a hidden tab.
  }
}
