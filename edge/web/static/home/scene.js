// @ts-check
// The map of Home, History and the wall: every floor at once, with people on it and no routers.

import { bounds } from "../map/geometry.js";
import { label, map, pin, shape } from "../map/map.js";
import { drawSite } from "../map/plan.js";
import { svg } from "../shell/dom.js";
import { placeOn, spread } from "./spread.js";
import { initial } from "./words.js";

/** @import { Household, Point, Site } from "../types.js" */
/** @import { Sheet } from "./spread.js" */

const COLOURS = 6; // As many as the style sheets have classes for.
const [SMALL_SCALE, LARGE_SCALE] = [28, 38]; // Pixels a metre, beyond which the map's words shrink or grow.

const sizeClass = () => (map.scale < SMALL_SCALE ? "small" : map.scale > LARGE_SCALE ? "large" : "");

/** The class of somebody's colour. People come first, and then the devices of nobody's. @param {number} index */
export const colour = (index) => `colour-${index % COLOURS}`;

/** @param {Site | null | undefined} site */
export const sheetsOf = (site) => spread(site, map.room());

/** @param {Sheet[]} sheets */
export const extentOf = (sheets) => sheets.flatMap((sheet) => sheet.corners);

/** `tint(zone)` gives the classes of a zone that is to stand out, and `shade(sheet)` what lies beneath the walls.
 * @param {Sheet[]} sheets
 * @param {(zone: string) => string | false | undefined} tint
 * @param {(sheet: Sheet) => unknown} [shade]
 */
export const drawFloors = (sheets, tint, shade) =>
  sheets.map((sheet) => {
    const { name, site, corners } = sheet;
    const tinted = (site.zone ?? []).map(
      (zone) => tint(zone.name) && shape("polygon", `${tint(zone.name)}`, zone.outline),
    );
    const [left, top] = bounds(corners.map(map.toPixels))[0];
    const title = name && svg("text", { class: "floor-name", x: left, y: top - 6 }, name);
    return svg("g", { class: `sheet ${sizeClass()}` }, drawSite(site, null, [tinted, shade?.(sheet)]), title);
  });

/** @param {string} name @param {Point | undefined} point @param {string} style */
export function drawSomeone(name, point, style) {
  const r = sizeClass() === "large" ? 14 : 11;
  const parts = [svg("circle", { r }), svg("text", { class: "initial" }, initial(name)), label(name, -r - 8)];
  return point && svg("g", { class: `device someone ${sizeClass()} ${style}` }, pin(point, {}, parts));
}

/** A room is lit in the colour of the first person in it. @param {Sheet[]} sheets @param {Household} household */
export function drawRooms(sheets, { people }) {
  return drawFloors(sheets, (zone) => {
    const first = people.findIndex((person) => person.home && person.zone === zone);
    return first >= 0 && `occupied ${colour(first)}`;
  });
}

/** Whoever is not heard just now is hollow. @param {Sheet[]} sheets @param {Household} household */
export const drawHousehold = (sheets, { people, things }) =>
  [...people, ...things].map(
    ({ name, spot }, k) =>
      spot && drawSomeone(name, placeOn(sheets, spot), `${colour(k)} ${spot.heard ? "" : "quiet"}`),
  );
