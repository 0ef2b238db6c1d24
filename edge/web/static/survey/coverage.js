// @ts-check
// Which parts of a floor the survey has not come near.

import { bounds, crosses, distance, inside, minus, plus, times } from "../map/geometry.js";

/** @typedef {import("../shell/stock.js").Mark} Mark */
/** @typedef {number[]} Point */
/** @typedef {{ start: Point, end: Point }} Wall */
/** @typedef {{ outline: Point[], obstacle: { outline: Point[] }[], wall: Wall[] }} Storey */

// The two distances are assumed. They only steer the hatching on the map, and have no part in a fit.
const REACH_M = 1.5; // A labelled place covers the floor this near it, unless a wall is between.
const LONGEST_LEG_M = 5; // Between marks that are farther apart, the way is not known.
const FINEST_M = 0.25; // The least side of a cell.
const MAX_CELLS = 2500; // A larger floor gets larger cells, so that a phone redraws it quickly.

/** @param {Wall[]} walls @param {Point} from @param {Point} to */
const parted = (walls, from, to) => walls.some(({ start, end }) => crosses([from, to], [start, end]));

/** The marks of one walk on a floor, as legs: pairs of points that were surely walked between, and heard.
 * @param {Mark[]} marks @param {string} floor @param {Wall[]} walls
 */
export const legsOf = (marks, floor, walls) =>
  marks
    .slice(1)
    .map((mark, index) => [marks[index], mark])
    .filter((pair) => pair.every((mark) => mark.floor === floor && mark.heard !== false))
    .map((pair) => pair.map((mark) => mark.xy))
    .filter(([from, to]) => distance(from, to) <= LONGEST_LEG_M && !parted(walls, from, to));

/** Whether somebody can stand at a point. @param {Storey} storey @param {Point} xy */
export const isOpenFloor = ({ outline, obstacle }, xy) =>
  inside(outline, xy) && !obstacle.some((each) => inside(each.outline, xy));

/** @param {Storey} storey */
function cellsOf(storey) {
  const [low, high] = bounds(storey.outline);
  const size = minus(high, low);
  const spacing = Math.max(FINEST_M, Math.sqrt((size[0] * size[1]) / MAX_CELLS));
  const cells = [];
  for (let y = low[1] + spacing / 2; y < high[1]; y += spacing) {
    for (let x = low[0] + spacing / 2; x < high[0]; x += spacing) cells.push([x, y]);
  }
  return { spacing, cells: cells.filter((cell) => isOpenFloor(storey, cell)) };
}

/** The `cells` of a storey that are left uncovered by these places and legs, and the `share` that is covered.
 * @param {Storey} storey @param {Point[]} places @param {Point[][]} legs
 */
export function uncovered(storey, places, legs) {
  const { spacing, cells } = cellsOf(storey);
  /** @param {Point[]} leg */
  const along = ([from, to]) => [1, 2, 3, 4].map((step) => plus(from, times(minus(to, from), step / 5)));
  const known = [...places, ...legs.flatMap(along)];
  /** @param {Point} cell */
  const isCovered = (cell) => known.some((it) => distance(cell, it) <= REACH_M && !parted(storey.wall, cell, it));
  const left = cells.filter((cell) => !isCovered(cell));
  return { spacing, cells: left, share: 1 - left.length / Math.max(cells.length, 1) };
}
