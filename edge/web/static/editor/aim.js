// @ts-check
// Snaps a rough tap to the point or the part that was meant.

import { clamp, distance, distanceToSegment, edges, inside, round } from "../map/geometry.js";
import { input } from "../map/input.js";
import { map, roundLength } from "../map/map.js";
import { stairOutline } from "../map/plan.js";
import { draft } from "./draft.js";
import { cornersOf, itemsOn } from "./parts.js";
import { neighbour } from "./storeys.js";

/** @import { Point } from "../types.js" */
/** @import { Part } from "./parts.js" */

const REACH_PX = matchMedia("(pointer: coarse)").matches ? 20 : 12; // A finger is less exact than a mouse.
// A new point becomes a corner that lies within reach, but not one that is farther than JOIN_M: a niche or a door's
// gap is meant. On a plan so small that this is under LEAST_JOIN_PX, no tap could tell the two apart.
const [JOIN_M, LEAST_JOIN_PX] = [0.3, 4];
const ALIGN_PX = 7; // A point this near to the line through a corner snaps to it.
const MIN_SNAP_PX = 3; // Other points are rounded to a length that spans at least this.
const KEYBOARD_REACH_M = 0.075; // The cursor's steps are exact, and none is further than this from a corner.

/** @param {number} pixels */
const reach = (pixels) => (input.byKeyboard ? KEYBOARD_REACH_M : pixels / map.scale);
const joinPx = () => clamp(JOIN_M * map.scale, LEAST_JOIN_PX, REACH_PX);

/** Whether a tap means that very point. @param {Point} a @param {Point} b */
export const joins = (a, b) => distance(a, b) <= reach(joinPx());

/** The index of the nearest of the points that is within reach, or -1. @param {Point[]} points @param {Point} point */
export function nearest(points, point) {
  const distances = points.map((each) => distance(each, point));
  const least = Math.min(...distances);
  return least <= reach(REACH_PX) ? distances.indexOf(least) : -1;
}

/** A corner nearby; else, on each axis, the line through a corner or the nearest round figure.
 * @param {Point} point
 * @param {Point[]} [except] The corners being moved.
 */
export function snap(point, except = []) {
  const other = neighbour();
  const guides = other ? itemsOn(draft.plan, other).filter(({ kind }) => kind === "wall" || kind === "floor") : [];
  const parts = [...itemsOn(draft.plan, draft.floor).filter(({ kind }) => kind !== "router"), ...guides];
  const sketched = draft.tool === "align" ? [] : draft.points;
  const corners = [...sketched, ...parts.flatMap(cornersOf)].filter((corner) => !except.includes(corner));
  const corner = corners[nearest(corners, point)];
  if (corner && joins(corner, point)) return corner.slice(0, 2);
  return point.map((value, axis) => {
    const aligned = corners.find((each) => Math.abs(each[axis] - value) <= reach(Math.min(ALIGN_PX, joinPx())));
    return aligned?.[axis] ?? round(value, input.byKeyboard ? 0.01 : roundLength(MIN_SNAP_PX));
  });
}

/** @param {Part} part @param {Point} point */
export function touches(part, point) {
  if (part.kind === "stair") return inside(stairOutline(part), point);
  if (part.kind === "obstacle" || part.kind === "zone") return inside(part.outline, point);
  return edges(cornersOf(part)).some((edge) => distanceToSegment(point, edge) <= reach(REACH_PX));
}

/** The nearest router, or else the topmost part. Zones come last: they cover the floor and share the outline's edges.
 * @param {Point} point
 * @returns {Part | undefined}
 */
export function partAt(point) {
  const parts = itemsOn(draft.plan, draft.floor).filter((part) => touches(part, point));
  const routers = parts.filter(({ kind }) => kind === "router");
  return routers[nearest(routers.flatMap(cornersOf), point)] ?? parts.find(({ kind }) => kind !== "zone") ?? parts[0];
}
