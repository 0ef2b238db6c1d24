// Which parts of a floor the survey has not come near.

import { bounds, crosses, distance, inside, minus, plus, times } from "./geometry.js";

// The two distances are assumed. They only steer the hatching on the map, and have no part in a fit.
const REACH_M = 1.5; // A labelled place covers the floor this near it, unless a wall is between.
const LONGEST_LEG_M = 5; // Between marks that are farther apart, the way is not known.
const FINEST_M = 0.25; // The least side of a cell.
const MAX_CELLS = 2500; // A larger floor gets larger cells, so that a phone redraws it quickly.

/** The marks of one walk on a floor, as legs: pairs of points that were surely walked between. */
export const legsOf = (marks, floor, walls) =>
  marks
    .slice(1)
    .map((mark, index) => [marks[index], mark])
    .filter((pair) => pair.every((mark) => mark.floor === floor))
    .map((pair) => pair.map((mark) => mark.xy))
    .filter((leg) => distance(...leg) <= LONGEST_LEG_M && !walls.some(({ start, end }) => crosses(leg, [start, end])));

function cellsOf({ outline, obstacle }) {
  const [low, high] = bounds(outline);
  const size = minus(high, low);
  const spacing = Math.max(FINEST_M, Math.sqrt((size[0] * size[1]) / MAX_CELLS));
  const cells = [];
  for (let y = low[1] + spacing / 2; y < high[1]; y += spacing) {
    for (let x = low[0] + spacing / 2; x < high[0]; x += spacing) cells.push([x, y]);
  }
  const free = (cell) => inside(outline, cell) && !obstacle.some((each) => inside(each.outline, cell));
  return { spacing, cells: cells.filter(free) };
}

/** The `cells` of a storey that are left uncovered by these places and legs, and the `share` that is covered. */
export function uncovered(storey, places, legs) {
  const { spacing, cells } = cellsOf(storey);
  const along = ([from, to]) => [1, 2, 3, 4].map((step) => plus(from, times(minus(to, from), step / 5)));
  const known = [...places, ...legs.flatMap(along)];
  const sees = (cell, place) =>
    distance(cell, place) <= REACH_M && !storey.wall.some(({ start, end }) => crosses([cell, place], [start, end]));
  const left = cells.filter((cell) => !known.some((place) => sees(cell, place)));
  return { spacing, cells: left, share: 1 - left.length / Math.max(cells.length, 1) };
}
