// @ts-check
// The tool that selects, moves, reshapes, turns and deletes.

import { svg } from "../shell/dom.js";
import { bearing, distance, edges, heading, middle, minus, plus, round, times } from "../map/geometry.js";
import { input, moveCursor } from "../map/input.js";
import { map, pin, shape } from "../map/map.js";
import { drawLengths, long } from "../map/plan.js";
import { nearest, partAt, snap, touches } from "./aim.js";
import { draft } from "./draft.js";
import { cornersOf, isArea } from "./parts.js";

/** @import { Point } from "../types.js" */
/** @import { Held } from "../map/input.js" */
/** @import { Part } from "./parts.js" */
/** @import { Tool } from "./tools.js" */

const YAW_HANDLE_PX = 46;
const YAW_STEP_DEGREES = 5;

/** @param {Point} position */
const yawHandle = (position, yaw = 0) => plus(position, times(heading(yaw), YAW_HANDLE_PX / map.scale));

/** @param {Point} from @param {Point} to */
export const yawOf = (from, to) => (round(bearing(from, to), YAW_STEP_DEGREES) + 360) % 360;

/** @param {Point} point */
export const drawHandle = (point, kind = "", r = 6) => pin(point, { class: `handle ${kind}` }, svg("circle", { r }));

export function drawSelection() {
  const part = draft.selected;
  const corners = part ? cornersOf(part) : [];
  if (!part || !corners.length) return [];
  if (part.kind === "router") {
    const handle = yawHandle(corners[0], part.yaw);
    return [shape("polyline", "selection dashed", [corners[0], handle]), drawHandle(handle, "turn")];
  }
  const sides = isArea(part) ? edges(corners) : [corners];
  return [
    shape("polygon", "selection", corners),
    isArea(part) && sides.filter(long).map(([a, b]) => drawHandle(middle(a, b), "spare", 4)),
    corners.map((corner, index) => (index === draft.corner ? drawHandle(corner, "chosen", 8) : drawHandle(corner))),
    drawLengths(sides),
  ];
}

/** The corner of the selected area that lies at a point, or -1. @param {Point} point */
const cornerAt = (point) => (draft.selected && isArea(draft.selected) ? nearest(cornersOf(draft.selected), point) : -1);

/** Moves `corners` together, with the one nearest to the grip on the snapping grid.
 * @param {Point[]} corners
 * @param {Point} grip
 * @returns {(to: Point) => void}
 */
function carry(corners, grip) {
  const starts = corners.map((corner) => [...corner]);
  const lead = starts.toSorted((a, b) => distance(a, grip) - distance(b, grip))[0];
  return (point) => {
    const shift = minus(snap(plus(lead, minus(point, grip)), corners), lead);
    corners.forEach((corner, index) =>
      Object.assign(
        corner,
        plus(starts[index], shift).map((m) => round(m, 0.001)),
      ),
    );
  };
}

/** What a drag from `point` does to a part, if anything. It changes the part in place.
 * @param {Part} part
 * @param {Point} point
 * @returns {((to: Point) => void) | null}
 */
function reshape(part, point) {
  const corners = cornersOf(part);
  if (part.kind === "router" && corners.length && nearest([yawHandle(corners[0], part.yaw)], point) === 0) {
    return (to) => void (part.yaw = yawOf(corners[0], to));
  }
  const spares = isArea(part) ? edges(corners).map(([a, b]) => (long([a, b]) ? middle(a, b) : a)) : [];
  let index = nearest([...corners, ...spares], point);
  if (index >= corners.length) {
    index += 1 - corners.length;
    corners.splice(index, 0, spares[index - 1]);
  }
  draft.corner = isArea(part) ? index : -1;
  if (index >= 0) return carry([corners[index]], point);
  const covered = (partAt(point) ?? part) !== part;
  return part.kind !== "floor" && touches(part, point) && !covered ? carry(corners, point) : null;
}

/** Picks up the selected part, or any router. @param {Point} point @returns {Held | null} */
export function grab(point) {
  const [before, { corner }] = [draft.open(), draft];
  const under = partAt(point);
  let move = draft.selected && reshape(draft.selected, point);
  if (!move && under?.kind === "router") {
    draft.select(under);
    move = reshape(under, point);
  }
  const cancel = () => void Object.assign(draft, { plan: before.plan, corner });
  if (move) return { move, drop: () => draft.remember(before), cancel };
  cancel();
  return null;
}

/** Whether deleting would take a corner from an area that has none to spare. */
export const lastCorners = () => draft.corner >= 0 && draft.selected && cornersOf(draft.selected).length <= 3;

/** Deletes the chosen corner and chooses the next, or with none chosen the whole selected part. */
export function deleteSelected() {
  const { selected: part, corner } = draft;
  if (!part || lastCorners()) return;
  if (corner >= 0) {
    draft.change(part, (copy) => cornersOf(copy).splice(corner, 1));
    draft.corner %= cornersOf(part).length - 1;
    return;
  }
  if (part.kind === "floor") draft.change(part, (floor) => delete floor.outline);
  else draft.edit((plan) => plan.filter(({ id }) => id !== part.id));
  draft.select();
}

function nextCorner() {
  const corners = draft.selected ? cornersOf(draft.selected) : [];
  const next = corners[((input.cursor ? nearest(corners, input.cursor) : -1) + 1) % corners.length];
  if (!next) return;
  moveCursor(next.slice(0, 2));
  draft.corner = cornerAt(next);
}

/** @type {Record<string, (() => void) | undefined>} */
const KEYS = { Delete: deleteSelected, Backspace: deleteSelected, n: nextCorner };

/** @type {Tool} */
export const select = {
  title: "Select",
  hint() {
    if (draft.selected?.kind === "router") return "Drag the router to move it, or its round handle to turn its front.";
    if (lastCorners()) return "A shape needs three corners. To delete all of it, tap one of its sides first.";
    if (draft.selected) return "Drag it or its corners. A small dot adds a corner. Tap a corner to choose it.";
    return "Tap something to select it.";
  },
  tap(point) {
    const [part, corner] = [partAt(point), cornerAt(point)];
    if (corner >= 0 && part?.kind !== "router") draft.corner = corner;
    else draft.select(part);
  },
  hover(point) {
    if (input.byKeyboard) draft.corner = cornerAt(point);
  },
  grab,
  key({ key }) {
    KEYS[key]?.();
    return key in KEYS;
  },
};
