// @ts-check
// Which floor the map shows, and a site as seen from that floor. Sites are in the shape of their TOML file.

import { $ } from "../shell/dom.js";
import { map } from "./map.js";
import { html, render, repeat } from "../shell/view.js";

/** @import { Floor, Picture, Site } from "../types.js" */
/** @typedef {Site | null | undefined} MaybeSite */

export const PARTS = /** @type {const} */ (["router", "wall", "obstacle", "zone"]);

/** `chosen` is the name of the floor to show. `onChange` is told when the user picks one. */
export const floors = { chosen: "", onChange: () => {} };

/** @param {MaybeSite} site */
export const floorsOf = (site) => (site?.floor ?? []).toSorted((a, b) => a.elevation - b.elevation);
/** @param {MaybeSite} site @returns {Floor | undefined} */
export const groundOf = (site) => floorsOf(site).toSorted((a, b) => Math.abs(a.elevation) - Math.abs(b.elevation))[0];

/** The floor on show, or nothing for a site without floors. @param {MaybeSite} site */
export const shownFloor = (site) => site?.floor?.find(({ name }) => name === floors.chosen) ?? groundOf(site);

/** Its name as the hub says it: the only floor of a site has none. @param {MaybeSite} site */
export const shownName = (site) => (floorsOf(site).length > 1 ? (shownFloor(site)?.name ?? "") : "");

/** The floor so many above the one on show.
 * @param {MaybeSite} site
 * @param {number} up
 * @returns {Floor | undefined}
 */
export const floorBeside = (site, up) => floorsOf(site)[floorsOf(site).findIndex((it) => it === shownFloor(site)) + up];

/** One floor's outline and parts, and the stairs that touch it. @param {MaybeSite} site */
export function storey(site, floor = shownFloor(site)) {
  /** @type {<Part extends { floor?: string }>(parts?: Part[]) => Part[]} */
  const on = (parts = []) => parts.filter((part) => !floor || part.floor === floor.name);
  return {
    router: on(site?.router),
    wall: on(site?.wall),
    obstacle: on(site?.obstacle),
    zone: on(site?.zone),
    outline: (floor ?? site)?.outline,
    stair: (site?.stair ?? []).filter((stair) => floor && stair.floors.includes(floor.name)),
  };
}

/** The picture that the floor on show was traced over, which is filed under `name`.
 * @param {MaybeSite} site
 * @param {Record<string, Picture>} pictures
 */
export const pictureOf = (site, pictures, name = shownFloor(site)?.name ?? "") =>
  Object.values(pictures).find(({ floor }) => floor === name) ??
  (shownFloor(site) === groundOf(site) ? pictures[""] : undefined);

/** @param {string} name */
export function goToFloor(name) {
  floors.chosen = name;
  map.redraw();
}

/** The buttons on the map. `badge(name)` may add to one.
 * @param {MaybeSite} site
 * @param {(name: string) => unknown} [badge]
 */
export function showFloors(site, badge = () => null) {
  /** @param {Floor} floor */
  const button = ({ name }) => {
    const choose = () => {
      goToFloor(name);
      floors.onChange();
    };
    return html`<button aria-pressed=${name === shownName(site)} @click=${choose}>${name}${badge(name)}</button>`;
  };
  const shown = shownName(site) ? floorsOf(site).toReversed() : [];
  render(
    repeat(shown, ({ name }) => name, button),
    $("floors"),
  );
}
