// @ts-check
// The routers' health and the hub's notices, as lists and on the map.

import { checkButton } from "./check.js";
import { hasNodes, receiver } from "./receivers.js";
import { count } from "../shell/dom.js";
import { state } from "../shell/state.js";
import { html, message, nothing, repeat } from "../shell/view.js";

/** One router in the hub's live answer.
 * @typedef {object} RouterHealth
 * @property {string} name
 * @property {keyof typeof CONDITIONS} state
 * @property {string} level The class of its mark.
 * @property {number} rate
 * @property {number} heard
 * @property {number} loss
 * @property {boolean} locked_out
 * @property {string | null} version Its agent's, once it has called.
 * @property {string[]} problems
 */

const CONDITIONS = {
  ok: "Connected",
  degraded: "Connected",
  silent: "Hears nothing",
  offline: "Not connected",
  starting: "Not connected yet",
};

/** @returns {RouterHealth[]} */
const routers = () => state.live?.routers ?? [];

/** @param {string} name */
export const healthOf = (name) => routers().find((router) => router.name === name);

/** @param {string} name */
export function levelOf(name) {
  const health = healthOf(name);
  return health && { level: health.level };
}

/** @param {string} name */
export const isConnected = (name) => !["offline", "starting", undefined].includes(healthOf(name)?.state);
export const nobodyConnected = () => routers().length > 0 && !routers().some(({ name }) => isConnected(name));

/** @param {RouterHealth} health */
export function describeHealth({ state: condition, rate, loss, locked_out, version }) {
  if (locked_out) return "Locked out";
  if (hasNodes()) {
    const reports = rate > 0 && condition !== "offline" && `${count(Math.round(60 * rate), "report")} a minute`;
    return [CONDITIONS[condition], reports, version].filter(Boolean).join(" · ");
  }
  const flowing = rate >= 1 && condition !== "offline"; // The rate is a mean over the last seconds.
  const figures = ` · ${count(Math.round(rate), "frame")}/s · ${Math.round(100 * loss)}% lost`;
  return CONDITIONS[condition] + (flowing ? figures : "");
}

/** @param {RouterHealth} health */
function routerRow(health) {
  const { name, level, rate, heard, problems } = health;
  const isRouter = isConnected(name) && !hasNodes();
  const onlyOthers = isRouter && rate > 0 && !heard;
  return html`<li>
    <span class="mark ${level}"></span>
    <div class="grow">
      <strong>${name}</strong>
      <small>${describeHealth(health)}</small>
      ${onlyOthers ? html`<small>None of them is from a listed device.</small>` : nothing}
      ${problems.map((problem) => html`<small class="warning">${message(problem)}</small>`)}
    </div>
    ${isRouter ? checkButton(name) : nothing}
  </li>`;
}

export const routerList = () => html`<ul class="list routers">${repeat(routers(), ({ name }) => name, routerRow)}</ul>`;

/** The hub's problems, one template each, with a link to the step that mends it. */
export function notices() {
  /** @type {{ notices: string[], fit_due?: string, drift?: string, blind?: string, broker_problem?: string }} */
  const { notices: texts, fit_due, drift, blind, broker_problem } = state.live;
  const remedies = new Map([
    [fit_due, ["#fit", "Go to Fit"]],
    [drift, ["#fit", "Go to Fit"]],
    [blind, ["#routers", `Set the ${receiver()}s up`]],
    [broker_problem, ["#settings", "Go to Settings"]],
  ]);
  const setUp = location.hash === "#live" || Boolean(state.setup.model); // Until then, it is no news that none calls.
  return texts
    .filter((text) => setUp || text !== blind)
    .map((text) => {
      const [hash, title] = remedies.get(text) ?? [location.hash];
      const unreachable = text === blind && state.setup.listen.loopback && !hasNodes();
      const local = unreachable ? " Only this computer can reach the hub." : "";
      const link = hash === location.hash ? nothing : html` <a href=${hash}>${title}</a>`;
      return html`<p class="notice">${message(text)}.${local}${link}</p>`;
    });
}
