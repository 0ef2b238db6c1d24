// @ts-check
// Plane geometry on [x, y] points.

/** @import { Point } from "../types.js" */

const CHI_SQUARED_95 = 5.991; // Two degrees of freedom.

/** @param {Point} a @param {Point} b */
export const plus = (a, b) => [a[0] + b[0], a[1] + b[1]];
/** @param {Point} a @param {Point} b */
export const minus = (a, b) => [a[0] - b[0], a[1] - b[1]];
/** @param {Point} a @param {number} factor */
export const times = (a, factor) => [a[0] * factor, a[1] * factor];
/** @param {Point} a @param {Point} b */
export const distance = (a, b) => Math.hypot(...minus(a, b));
/** @param {Point} a @param {Point} b */
export const middle = (a, b) => times(plus(a, b), 0.5);
/** @param {number} degrees */
export const heading = (degrees) => [Math.cos((degrees * Math.PI) / 180), Math.sin((degrees * Math.PI) / 180)];
/** @param {Point} from @param {Point} to */
export const bearing = (from, to) => (Math.atan2(to[1] - from[1], to[0] - from[0]) * 180) / Math.PI;
/** @param {number} value @param {number} step */
export const round = (value, step) => Number((Math.round(value / step) * step).toFixed(3));
/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
/** @param {Point[]} outline */
export const edges = (outline) => outline.map((corner, index) => [corner, outline[(index + 1) % outline.length]]);
/** @param {Point} a @param {Point} b */
export const rectangle = (a, b) => [
  [a[0], a[1]],
  [b[0], a[1]],
  [b[0], b[1]],
  [a[0], b[1]],
];

/** The lowest and the highest corner of the box round the points.
 * @param {Point[]} points
 * @returns {[Point, Point]}
 */
export function bounds(points) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  return [
    [Math.min(...xs), Math.min(...ys)],
    [Math.max(...xs), Math.max(...ys)],
  ];
}

/** The width and the depth of that box. @param {Point[]} points */
export const span = (points) => minus(bounds(points)[1], bounds(points)[0]);

/** @param {Point[]} outline @param {Point} point */
export function inside(outline, [x, y]) {
  const crossed = edges(outline).filter(
    ([a, b]) => a[1] > y !== b[1] > y && x < a[0] + ((y - a[1]) * (b[0] - a[0])) / (b[1] - a[1]),
  );
  return crossed.length % 2 === 1;
}

/** Where the line through `point` along an axis meets the nearest of the segments.
 * @param {Point} point
 * @param {number} axis
 * @param {Point[][]} segments
 * @returns {Point | undefined}
 */
export function nearestAlong(point, axis, segments) {
  const across = 1 - axis;
  return segments
    .filter(([a, b]) => a[across] > point[across] !== b[across] > point[across])
    .map(([a, b]) =>
      point.with(axis, a[axis] + ((point[across] - a[across]) * (b[axis] - a[axis])) / (b[across] - a[across])),
    )
    .toSorted((a, b) => distance(a, point) - distance(b, point))[0];
}

/** @param {Point} point @param {Point[]} segment */
export function distanceToSegment(point, [a, b]) {
  const [along, to] = [minus(b, a), minus(point, a)];
  const share = clamp((along[0] * to[0] + along[1] * to[1]) / (distance(a, b) ** 2 || 1), 0, 1);
  return distance(point, plus(a, times(along, share)));
}

/** How far a point lies outside an outline; 0 inside it.
 * @param {Point[]} outline
 * @param {Point} point
 */
export const beyond = (outline, point) =>
  inside(outline, point) ? 0 : Math.min(...edges(outline).map((edge) => distanceToSegment(point, edge)));

/** Semi-axes in metres, and the major axis's angle anticlockwise from +x, of a fix's 95% ellipse.
 * @param {{ var_x: number, cov_xy: number, var_y: number }} covariance
 */
export function ellipse({ var_x, cov_xy, var_y }) {
  const [mean, spread] = [(var_x + var_y) / 2, Math.hypot((var_x - var_y) / 2, cov_xy)];
  return {
    major: Math.sqrt(CHI_SQUARED_95 * (mean + spread)),
    minor: Math.sqrt(CHI_SQUARED_95 * Math.max(0, mean - spread)),
    degrees: bearing([0, 0], [var_x - var_y, 2 * cov_xy]) / 2,
  };
}

/** Whether two segments cross.
 * @param {Point[]} one
 * @param {Point[]} other
 */
export function crosses([a, b], [c, d]) {
  /** @param {Point} from @param {Point} to @param {Point} point */
  const side = (from, to, point) => (to[0] - from[0]) * (point[1] - from[1]) > (to[1] - from[1]) * (point[0] - from[0]);
  return side(a, b, c) !== side(a, b, d) && side(c, d, a) !== side(c, d, b);
}
