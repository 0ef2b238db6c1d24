// @ts-check
// How much of each floor the takes and the running walk cover.

import { legsOf, uncovered } from "./coverage.js";
import { floorsOf, shownName, storey } from "../map/floors.js";
import { marks } from "./marks.js";
import { state } from "../shell/state.js";
import { ownTakes } from "../shell/stock.js";
import { html, nothing } from "../shell/view.js";

const WELL_COVERED = 0.8; // The share of a floor from which the page stops asking for more. It is assumed.

/** The coverage of each floor, and what it was worked out from. */
let known = { key: "", floors: /** @type {Map<string, ReturnType<typeof uncovered>>} */ (new Map()) };

/** The parts of the floor of that name. @returns {any} */
export const partsOf = (floor = shownName(state.setup.site)) =>
  storey(
    state.setup.site,
    floorsOf(state.setup.site).find((/** @type {{ name: string }} */ { name }) => name === floor),
  );

/** A tap that was made while the device was not heard covers nothing. @param {string} floor */
function workOut(floor) {
  const [parts, takes] = [partsOf(floor), ownTakes().filter(({ problem }) => !problem)];
  const walks = [...takes.map((take) => take.marks ?? []), marks()];
  const places = [...takes, ...walks.flat().filter(({ heard }) => heard !== false)];
  const points = places.flatMap((place) => (place.xy && (place.floor ?? "") === floor ? [place.xy] : []));
  const legs = walks.flatMap((walk) => legsOf(walk, floor, parts.wall));
  return uncovered(parts, points, legs);
}

export function coverage(floor = shownName(state.setup.site)) {
  const key = JSON.stringify([state.setup.revision, marks()]);
  if (known.key !== key) known = { key, floors: new Map() };
  const result = known.floors.get(floor) ?? workOut(floor);
  known.floors.set(floor, result);
  return result;
}

/** @param {string} [floor] */
export const percent = (floor) => `${Math.floor(100 * coverage(floor).share)}%`;

export function coverageSummary() {
  const { site } = state.setup;
  /** @type {string[]} */
  const names = shownName(site) ? floorsOf(site).map((/** @type {{ name: string }} */ { name }) => name) : [""];
  const thin = names.filter((name) => coverage(name).share < WELL_COVERED);
  return html`<p id="survey-coverage" class="note">
    ${thin.length
      ? `Much of ${thin.join(" and ") || "the floor"} is still uncovered. Two minutes of walking cover a flat.`
      : "The survey covers the site well."}
    ${ownTakes().length ? html`<a href="#fit">Next: fit the model</a>` : nothing}
  </p>`;
}
