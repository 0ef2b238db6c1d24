// The tool that selects, moves, reshapes and turns.

import { svg } from "../dom.js";
import { bearing, distance, edges, heading, middle, minus, plus, round, times } from "../geometry.js";
import { input, moveCursor } from "../input.js";
import { map, pin, shape } from "../map.js";
import { drawLengths, long } from "../plan.js";
import { itemAt, near, snap, touches } from "./aim.js";
import { cornersOf, draft, isLine, isSelected, valueOf } from "./draft.js";

const YAW_HANDLE_PX = 46;
const YAW_STEP_DEGREES = 5;

const yawHandle = ({ position, yaw }) => plus(position, times(heading(yaw ?? 0), YAW_HANDLE_PX / map.scale));
const hasOutline = (item) => !isLine(item) && item.kind !== "router";

export const drawHandle = (point, kind = "", r = 6) => pin(point, { class: `handle ${kind}` }, svg("circle", { r }));

export function drawSelection() {
  const item = draft.selected;
  const corners = item ? cornersOf(item) : [];
  if (!corners.length) return [];
  if (item.kind === "router") {
    const handle = yawHandle(valueOf(item));
    return [shape("polyline", "selection dashed", [corners[0], handle]), drawHandle(handle, "turn")];
  }
  const sides = hasOutline(item) ? edges(corners) : [corners];
  return [
    shape("polygon", "selection", corners),
    hasOutline(item) && sides.filter(long).map((side) => drawHandle(middle(...side), "spare", 4)),
    corners.map((corner) => drawHandle(corner)),
    drawLengths(sides),
  ];
}

export function setYaw(router, degrees) {
  router.yaw = (round(degrees, YAW_STEP_DEGREES) + 360) % 360;
}

/** Moves `corners` together, with the one nearest to the grip on the snapping grid. */
function carry(corners, grip) {
  const starts = corners.map((corner) => [...corner]);
  const lead = starts.toSorted((a, b) => distance(a, grip) - distance(b, grip))[0];
  return (point) => {
    const shift = minus(snap(plus(lead, minus(point, grip)), { except: corners }), lead);
    corners.forEach((corner, index) =>
      Object.assign(
        corner,
        plus(starts[index], shift).map((m) => round(m, 0.001)),
      ),
    );
  };
}

/** What a drag from `point` does to the selected item, if anything. */
function reshape(item, point) {
  const corners = cornersOf(item);
  if (item.kind === "router" && corners.length && near(yawHandle(valueOf(item)), point)) {
    return (to) => setYaw(valueOf(item), bearing(corners[0], to));
  }
  const corner = corners.find((candidate) => near(candidate, point));
  if (corner) return carry([corner], point);
  const side = hasOutline(item) ? edges(corners).findIndex((edge) => long(edge) && near(middle(...edge), point)) : -1;
  if (side >= 0) {
    corners.splice(side + 1, 0, middle(...edges(corners)[side]));
    return carry([corners[side + 1]], point);
  }
  const covered = itemAt(point) && !isSelected(itemAt(point));
  return item.kind !== "outline" && touches(item, point) && !covered ? carry(corners, point) : null;
}

function grab(point) {
  const before = structuredClone(draft.site);
  let move = draft.selected && reshape(draft.selected, point);
  if (!move && itemAt(point)?.kind === "router") {
    draft.select(itemAt(point));
    move = reshape(draft.selected, point);
  }
  if (!move) return null;
  if (input.byKeyboard) map.hint("Arrows move it. Enter puts it down, Escape puts it back.");
  return {
    move(to) {
      move(to);
      for (const layer of ["plan", "routers", "over"]) map.draw(layer);
    },
    drop: () => draft.remember(before),
    cancel() {
      draft.site = before;
      draft.onChange();
    },
  };
}

/** Delete removes the corner under the keyboard's cursor while three would remain, else the whole item. */
function removeAtCursor() {
  const corners = cornersOf(draft.selected);
  const index = corners.findIndex((corner) => near(corner, input.cursor));
  if (index >= 0 && corners.length > 3) draft.edit(() => corners.splice(index, 1));
  else draft.removeSelected();
}

function nextCorner() {
  const corners = cornersOf(draft.selected);
  const next = corners[(corners.findIndex((corner) => near(corner, input.cursor)) + 1) % corners.length];
  if (next) moveCursor(next.slice(0, 2));
}

export const select = {
  title: "Select",
  hint: () =>
    draft.selected?.kind === "router"
      ? "Drag the router to move it, or its round handle to turn its front."
      : "Tap something to select it. Drag it or its corners; drag a small dot to add a corner.",
  tap: (point) => draft.select(itemAt(point) ?? null),
  grab,
  key({ key }) {
    const action = { Delete: removeAtCursor, Backspace: removeAtCursor, n: nextCorner }[key];
    if (draft.selected) action?.();
    return Boolean(action);
  },
};
