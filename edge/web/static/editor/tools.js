// @ts-check
// The tools that add to the plan. Each collects taps in `draft.points` until it has enough.

import { bounds, middle, rectangle } from "../map/geometry.js";
import { input } from "../map/input.js";
import { state } from "../shell/state.js";
import { joins, partAt, snap } from "./aim.js";
import { hasNodes, receiver } from "../status/receivers.js";
import { draft } from "./draft.js";
import { cornersOf, floorsIn, itemsOn, partsOf } from "./parts.js";
import { grab, select, yawOf } from "./select.js";
import { beside, freshName } from "./storeys.js";

/** @import { Point } from "../types.js" */
/** @import { Handler } from "../map/input.js" */
/**
 * @typedef {object} Traits
 * @property {string} [title] That of its button.
 * @property {() => string} hint
 * @property {() => boolean} [available]
 * @property {() => boolean} [canFinish]
 * @property {() => void} [finish]
 * @property {boolean} [rough] Its taps are on a picture, and are not snapped.
 * @typedef {Traits & Handler} Tool
 */

// What a new part starts with, in metres. The user can change each in its form.
const ROUTER_HEIGHT_M = 2;
const STAIR_WIDTH_M = 0.9;
const NEW_WALL = { material: "plasterboard", thickness: 0.1 };
const NEW_OBSTACLE = { material: "wood", height: 0.8 };

/** Takes up a tool, or the natural one. A shape half drawn is put aside, and Undo brings it back.
 * @param {string} [tool]
 */
export function use(tool = draft.floor.outline ? "select" : "outline") {
  draft.sketch([]);
  Object.assign(draft, { tool, corner: -1 });
}

/** Gives the floor its outline, and leads on to the routers. @param {Point[]} outline */
export function setOutline(outline) {
  draft.sketch([]);
  draft.change(draft.floor, (floor) => (floor.outline = structuredClone(outline)));
  draft.select(draft.floor);
  use(itemsOn(draft.plan, draft.floor).some(({ kind }) => kind === "router") ? "select" : "router");
}

/** @param {string} title @param {string} opening @param {(outline: Point[]) => void} make @returns {Tool} */
function areaTool(title, opening, make) {
  const hints = [
    opening,
    "Tap the next corner, or a rectangle's opposite one.",
    "Finish for a rectangle, or tap more corners.",
  ];
  const canFinish = () =>
    draft.points.length > 2 || Boolean(draft.points[1]?.every((m, axis) => m !== draft.points[0][axis]));
  const finish = () => {
    const corners = draft.finishSketch();
    make(corners.length === 2 ? rectangle(corners[0], corners[1]) : corners);
  };
  return {
    title,
    hint: () =>
      (draft.points.length === 2 && !canFinish() ? "Tap the next corner." : hints[draft.points.length]) ??
      "Tap more corners, or Finish.",
    canFinish,
    finish,
    tap(point) {
      const again = draft.points.findIndex((corner) => joins(corner, point));
      if (again < 0) draft.sketch([...draft.points, snap(point)]);
      else if (again === 0 && canFinish()) finish();
    },
  };
}

/** The `tap` of a tool that draws a line. @param {(start: Point, end: Point) => void} make @returns {Tool["tap"]} */
const line = (make) => (point) => {
  const [[start], end] = [draft.points, snap(point)];
  if (!start) return draft.sketch([end]);
  if (joins(start, end)) return;
  draft.finishSketch();
  make(start, end);
};

/** @type {Tool} */
const wall = {
  title: "Wall",
  hint: () => (draft.points.length ? "Tap its other end." : "Tap one end of an inner wall. Leave gaps for doors."),
  tap: line((start, end) => {
    const { material, thickness } = partsOf(draft.plan, "wall").at(-1) ?? NEW_WALL;
    draft.add({ kind: "wall", start, end, material, thickness });
  }),
};

/** The floors that new stairs join: this one and the one above, or on the top floor the one below. */
function flight() {
  const above = beside(1);
  return above ? [draft.floor, above] : [beside(-1) ?? draft.floor, draft.floor];
}

/** @type {Tool} */
const stair = {
  title: "Stairs",
  available: () => floorsIn(draft.plan).length > 1,
  hint: () =>
    `Tap the ${draft.points.length ? `top step, on ${flight()[1].name}` : `bottom step, on ${flight()[0].name}`}.`,
  tap: line((start, end) =>
    draft.add({ kind: "stair", floors: flight().map(({ id }) => id), start, end, width: STAIR_WIDTH_M }),
  ),
};

const routers = () => partsOf(draft.plan, "router");
const unplaced = () => routers().find(({ id, position }) => id === draft.selectedId && !position);

/** The name of an agent or a node that is calling the hub and is not on the plan yet. @returns {string | undefined} */
const calling = () =>
  state.live.strangers.find((/** @type {string} */ it) => !routers().some(({ name }) => name === it));

/** @type {Tool} */
const router = {
  get title() {
    return hasNodes() ? "Node" : "Router";
  },
  hint() {
    const facing = hasNodes() ? "" : " It starts facing the middle of the site.";
    return `Tap where ${unplaced()?.name ?? calling() ?? `a ${receiver()}`} stands.${facing}`;
  },
  grab: (point) => (!input.byKeyboard && (partAt(point) ?? draft.selected)?.kind === "router" ? grab(point) : null),
  tap(point) {
    const [xy, waiting, under] = [snap(point), unplaced(), partAt(point)];
    const position = [...xy, routers().findLast((other) => other.position)?.position?.[2] ?? ROUTER_HEIGHT_M];
    const yaw = yawOf(xy, middle(...bounds(draft.floor.outline ?? [xy])));
    const placed = hasNodes() ? { position } : { position, yaw: waiting?.yaw ?? yaw };
    if (waiting) draft.change(waiting, (copy) => Object.assign(copy, placed));
    else if (under?.kind === "router" && joins(cornersOf(under)[0], point)) draft.select(under);
    else draft.add({ kind: "router", name: calling() ?? freshName(hasNodes() ? "node" : "ap"), ...placed });
  },
};

/** @type {Record<string, Tool>} */
export const TOOLS = {
  select,
  outline: areaTool("Outline", "Tap a corner of the outer walls.", setOutline),
  wall,
  obstacle: areaTool("Obstacle", "Tap a corner of a table, cupboard or pillar.", (outline) =>
    draft.add({ kind: "obstacle", ...NEW_OBSTACLE, outline }),
  ),
  zone: areaTool("Zone", "Tap a corner of a room or area that automations should know.", (outline) =>
    draft.add({ kind: "zone", name: freshName("zone"), outline }),
  ),
  router,
  stair,
};
