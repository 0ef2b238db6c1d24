// @ts-check
// How much of each floor the takes and the running walk cover.

import { legsOf, uncovered } from "./coverage.js";
import { enoughMinutes, shortfall } from "./enough.js";
import { floorsOf, shownName, storey } from "../map/floors.js";
import { marks } from "./marks.js";
import { state } from "../shell/state.js";
import { ownTakes, total } from "../shell/stock.js";
import { hasNodes } from "../status/receivers.js";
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

/** With nodes, what the survey lacks in length; else "". */
export function tooShort() {
  const { site } = state.setup;
  const outlines = site.floor?.map((/** @type {{ outline: number[][] }} */ it) => it.outline) ?? [site.outline];
  const seconds = total(ownTakes(), (take) => take.seconds ?? Infinity); // One from elsewhere does not say.
  return hasNodes() ? shortfall(seconds, enoughMinutes(outlines)) : "";
}

export function coverageSummary() {
  const { site } = state.setup;
  /** @type {string[]} */
  const names = shownName(site) ? floorsOf(site).map((/** @type {{ name: string }} */ { name }) => name) : [""];
  const thin = names.filter((name) => coverage(name).share < WELL_COVERED);
  const length = hasNodes() ? tooShort() : thin.length && "Two minutes of walking cover a flat.";
  const lacks = [thin.length && `Much of ${thin.join(" and ") || "the floor"} is still uncovered.`, length];
  const first = hasNodes() && state.setup.model?.unsurveyed && !ownTakes().length;
  return html`<p id="survey-coverage" class="note">
    ${first ? html`<a href="#live">The live map</a> works from the plan alone, and a survey makes it better.` : nothing}
    ${lacks.filter(Boolean).join(" ") || "The survey covers the site well."}
    ${ownTakes().length ? html`<a href="#fit">Next: fit the model</a>` : nothing}
  </p>`;
}
