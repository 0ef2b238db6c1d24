// Snaps a rough tap to the point or the item that was meant.

import { storey } from "../floors.js";
import { distance, distanceToSegment, edges, inside, round } from "../geometry.js";
import { input } from "../input.js";
import { map, roundLength } from "../map.js";
import { stairOutline } from "../plan.js";
import { cornersOf, draft, items, valueOf } from "./draft.js";
import { neighbour } from "./storeys.js";

const REACH_PX = matchMedia("(pointer: coarse)").matches ? 20 : 12; // A finger is less exact than a mouse.
const ALIGN_PX = 7; // A point this near to the line through a corner snaps to it.
const MIN_SNAP_PX = 3; // Other points are rounded to a length that spans at least this.
const KEYBOARD_REACH_M = 0.075; // The cursor's steps are exact, and none is further than this from a corner.

const reach = (pixels) => (input.byKeyboard ? KEYBOARD_REACH_M : pixels / map.scale);
export const near = (a, b) => distance(a, b) <= reach(REACH_PX);

/** A corner nearby; else, on each axis, the line through a corner or the nearest round figure. */
export function snap(point, { also = [], except = [] } = {}) {
  const drawn = items()
    .filter(({ kind }) => kind !== "router")
    .flatMap(cornersOf);
  const { outline = [], wall = [] } = neighbour() ? storey(draft.site, neighbour()) : {};
  const corners = [...also, ...drawn, ...outline, ...wall.flatMap(({ start, end }) => [start, end])].filter(
    (corner) => !except.includes(corner),
  );
  const nearest = corners.toSorted((a, b) => distance(a, point) - distance(b, point))[0];
  if (nearest && near(nearest, point)) return nearest.slice(0, 2);
  return point.map((value, axis) => {
    const aligned = corners.find((corner) => Math.abs(corner[axis] - value) <= reach(ALIGN_PX));
    return aligned?.[axis] ?? round(value, input.byKeyboard ? 0.01 : roundLength(MIN_SNAP_PX));
  });
}

export function touches(item, point) {
  const corners = cornersOf(item);
  if (item.kind === "stair") return inside(stairOutline(valueOf(item)), point);
  if (item.kind === "obstacle" || item.kind === "zone") return inside(corners, point);
  return edges(corners).some((edge) => distanceToSegment(point, edge) <= reach(REACH_PX));
}

/** Zones come last: they cover the floor and share the outline's edges. */
export const itemAt = (point) =>
  items()
    .toSorted((a, b) => (a.kind === "zone") - (b.kind === "zone"))
    .find((item) => touches(item, point));
