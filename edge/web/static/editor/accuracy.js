// @ts-check
// The accuracy to expect of the saved plan, as a layer on the map.

import { call } from "../shell/api.js";
import { svg } from "../shell/dom.js";
import { drawCells } from "../map/plan.js";
import { state } from "../shell/state.js";
import { html, live, message, nothing, redraw } from "../shell/view.js";
import { draft } from "./draft.js";
import { floorsIn } from "./parts.js";

/**
 * @typedef {object} Estimate
 * @property {string | null} state
 * @property {string} [problem]
 * @property {number} [done]
 * @property {number} [total]
 * @property {number} [spacing]
 * @property {Record<string, number[][]>} [floors] Each floor's cells, as x, y and the error.
 */

const BANDS_M = [0.5, 1, 1.5, 2.5, Infinity]; // The greatest error of each colour.

let wanted = false;
let asking = false;
/** What the hub last said of a version of the plan. @type {Estimate & { version?: string | null }} */
let estimate = { state: null };

/** @returns {Estimate} */
const current = () => (wanted && !draft.dirty() && estimate.version === draft.version ? estimate : { state: null });
const cells = () => current().floors?.[floorsIn(draft.plan).length > 1 ? draft.floor.name : ""] ?? [];

/** Call it from time to time. It asks until the hub has answered for good, whatever becomes of one request. */
export async function followAccuracy() {
  const [{ version }, { state: last }] = [draft, current()];
  if (asking || !wanted || !version || draft.dirty() || last === "done" || last === "failed") return;
  asking = true;
  try {
    if (last !== "running") await call("POST", "accuracy");
    estimate = { ...(await call("GET", "accuracy")), version };
  } catch (error) {
    const { status, message: problem } = /** @type {Error & { status?: number }} */ (error);
    estimate = { state: status === 400 ? "failed" : null, problem, version };
  }
  asking = false;
  redraw();
}

export function drawAccuracy() {
  const all = cells();
  const bands = BANDS_M.map((most, band) => {
    const own = all.filter(([, , error]) => error <= most && !(error <= BANDS_M[band - 1]));
    return own.length > 0 && drawCells(own, estimate.spacing ?? 0, { class: `band-${band}` });
  });
  return svg("g", { class: "accuracy" }, bands);
}

function summary() {
  if (draft.dirty() || !draft.version) return "Save the plan to see it.";
  const { state: now, problem } = current();
  if (problem) return [message(problem), now ? "" : " Trying again…"];
  if (now !== "done") return "Simulating the site…";
  const errors = cells()
    .map(([, , error]) => error)
    .toSorted((a, b) => a - b);
  const [half, most] = [0.5, 0.9].map((share) => errors[Math.floor(share * (errors.length - 1))]?.toFixed(1));
  return half
    ? `Simulated, for a still device: within ${half} m on half of this floor, and ${most} m on nine tenths.`
    : "";
}

/** @param {{ target: HTMLInputElement }} event */
function toggle({ target }) {
  [wanted, estimate] = [target.checked, { state: null }];
  followAccuracy();
}

export function accuracyControls() {
  const { state: now, done = 0, total = 0 } = current();
  /** @param {number} most @param {number} band */
  const key = (most, band) => html`<span class="band-${band}">${most < Infinity ? `≤ ${most} m` : "more"}</span>`;
  const share = done < total ? done / total : nothing;
  return html`<label class="check">
      <input type="checkbox" .checked=${live(wanted)} ?disabled=${!state.setup.trainer} @input=${toggle}>
      Show the accuracy to expect
    </label>
    ${state.setup.trainer ? nothing : html`<p class="note">That needs a hub that can fit models itself.</p>`}
    ${now === "running" ? html`<progress aria-labelledby="accuracy-words" value=${share}></progress>` : nothing}
    <div id="legend" aria-label="Expected error">${cells().length ? BANDS_M.map(key) : nothing}</div>
    <p id="accuracy-words" class="note">${wanted ? summary() : ""}</p>`;
}
