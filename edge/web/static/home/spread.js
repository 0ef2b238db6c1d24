// @ts-check
// Lays a site's floors side by side, so that one look takes in the whole house.

import { bounds, plus, span } from "../map/geometry.js";

/** @import { Point, Site } from "../types.js" */
/** One floor as a site of its own, moved by `offset`. Its `name` is empty if it is the only one.
 * @typedef {{ name: string, offset: Point, site: Site, corners: Point[] }} Sheet
 */

const GAP = 0.14; // Between floors, as a share of a floor's longer side. It leaves room for a floor's name.

/** @param {Site} site @param {Point} offset @param {string} floor @returns {Site} */
function moved(site, offset, floor) {
  /** @type {<Part extends { outline?: Point[], start?: Point, end?: Point }>(parts?: Part[]) => Part[]} */
  const move = (parts = []) =>
    parts.map((part) => ({
      ...part,
      ...(part.outline && { outline: part.outline.map((corner) => plus(corner, offset)) }),
      ...(part.start && part.end && { start: plus(part.start, offset), end: plus(part.end, offset) }),
    }));
  /** @type {<Part extends { floor?: string }>(parts?: Part[]) => Part[]} */
  const on = (parts = []) => parts.filter((part) => part.floor === floor);
  return {
    ...site,
    floor: move(site.floor?.filter(({ name }) => name === floor)),
    stair: move(site.stair),
    wall: move(on(site.wall)),
    obstacle: move(on(site.obstacle)),
    zone: move(on(site.zone)),
  };
}

/** The floors, from the lowest, in the rows and columns that best fill a view of this size.
 * @param {Site | null | undefined} site
 * @param {Point} size Along the plan's x and y.
 * @returns {Sheet[]}
 */
export function spread(site, [width, height]) {
  if (!site) return [];
  const floors = (site.floor ?? []).toSorted((a, b) => a.elevation - b.elevation);
  const points = [site, ...floors].flatMap((shell) => shell.outline ?? []);
  if (floors.length < 2) return [{ name: "", offset: [0, 0], site, corners: bounds(points) }];
  const gap = GAP * Math.max(...span(points));
  const [across, up] = span(points).map((side) => side + gap);
  const scales = floors.map((_, k) =>
    Math.min(width / ((k + 1) * across - gap), height / (Math.ceil(floors.length / (k + 1)) * up - gap)),
  );
  const columns = 1 + scales.indexOf(Math.max(...scales));
  return floors.map(({ name, outline = points }, k) => {
    const offset = [(k % columns) * across, Math.floor(k / columns) * up];
    return { name, offset, site: moved(site, offset, name), corners: bounds(outline).map((it) => plus(it, offset)) };
  });
}

/** Where a place on one floor lies among the sheets. Nowhere, if the plan no longer has that floor.
 * @param {Sheet[]} sheets
 * @param {{ x: number, y: number, floor: string }} place
 */
export function placeOn(sheets, { x, y, floor }) {
  const sheet = sheets.find(({ name }) => !name || name === floor);
  return sheet && plus([x, y], sheet.offset);
}
