// The tools that add to the plan. Each collects taps in `sketch.points` until it has enough.

import { floorBeside, floorsOf, shownFloor } from "../floors.js";
import { bearing, bounds, middle, rectangle } from "../geometry.js";
import { state } from "../state.js";
import { near, snap } from "./aim.js";
import { draft, freshName, shell, valueOf } from "./draft.js";
import { select, setYaw } from "./select.js";

// What a new item starts with, in metres. The user can change each in its form.
const ROUTER_HEIGHT_M = 2;
const STAIR_WIDTH_M = 0.9;
const NEW_WALL = { material: "plasterboard", thickness: 0.1 };
const NEW_OBSTACLE = { material: "wood", height: 0.8 };

export const sketch = { points: [], pointer: null };
export const aim = (point) => snap(point, { also: sketch.points });

function polygonTool(title, kind, opening, make) {
  const tool = {
    title,
    hint: () =>
      [
        opening,
        "Tap the next corner, or the opposite corner of a rectangle.",
        "Finish for a rectangle, or tap more corners.",
      ][sketch.points.length] ?? "Tap more corners. Finish, or tap the first corner, to close it.",
    canFinish: () =>
      sketch.points.length > 2 || sketch.points[1]?.every((value, axis) => value !== sketch.points[0][axis]),
    finish() {
      const corners = sketch.points.splice(0);
      draft.add(kind, make(corners.length === 2 ? rectangle(...corners) : corners));
    },
    tap(point) {
      const again = sketch.points.some((corner) => near(corner, point));
      if (!again) sketch.points.push(aim(point));
      else if (tool.canFinish()) tool.finish();
    },
  };
  return tool;
}

const wall = {
  title: "Wall",
  hint: () => (sketch.points.length ? "Tap its other end." : "Tap one end of an inner wall. Leave gaps for doors."),
  tap(point) {
    if (!sketch.points.length) sketch.points.push(aim(point));
    else if (!near(sketch.points[0], point)) {
      const { material, thickness } = draft.site.wall.at(-1) ?? NEW_WALL;
      draft.add("wall", { end: aim(point), start: sketch.points.pop(), material, thickness });
    }
  },
};

/** The floors that new stairs join: this one and the one above, or on the top floor the one below. */
function flight() {
  const [below, here, above] = [floorBeside(draft.site, -1), shownFloor(draft.site), floorBeside(draft.site, 1)];
  return above ? [here.name, above.name] : [below.name, here.name];
}

const stair = {
  title: "Stairs",
  available: () => floorsOf(draft.site).length > 1,
  hint: () =>
    sketch.points.length ? `Tap the top step, on ${flight()[1]}.` : `Tap the bottom step, on ${flight()[0]}.`,
  tap(point) {
    if (!sketch.points.length) sketch.points.push(aim(point));
    else if (!near(sketch.points[0], point)) {
      draft.add("stair", { floors: flight(), end: aim(point), start: sketch.points.pop(), width: STAIR_WIDTH_M });
    }
  },
};

const unplaced = () =>
  draft.selected?.kind === "router" && !valueOf(draft.selected).position && valueOf(draft.selected);

/** The name of an agent that is calling the hub and is not on the plan yet. */
const calling = () => state.live.strangers.find((name) => !draft.site.router.some((router) => router.name === name));

const router = {
  title: "Router",
  hint: () =>
    `Tap where ${unplaced().name ?? calling() ?? "a router"} stands. It starts facing the middle of the site.`,
  tap(point) {
    const xy = aim(point);
    const pose = {
      position: [...xy, draft.site.router.findLast((other) => other.position)?.position[2] ?? ROUTER_HEIGHT_M],
    };
    setYaw(pose, bearing(xy, middle(...bounds(shell().outline ?? [xy]))));
    if (unplaced()) draft.edit(() => Object.assign(unplaced(), { ...pose, ...unplaced() }));
    else draft.add("router", draft.identify({ name: calling() ?? freshName("router", "ap"), ...pose }));
  },
};

export const TOOLS = {
  select,
  outline: polygonTool("Outline", "outline", "Tap a corner of the outer walls.", (outline) => outline),
  wall,
  obstacle: polygonTool("Obstacle", "obstacle", "Tap a corner of a table, cupboard or pillar.", (outline) => ({
    ...NEW_OBSTACLE,
    outline,
  })),
  zone: polygonTool("Zone", "zone", "Tap a corner of a room or area that automations should know.", (outline) => ({
    name: freshName("zone", "zone"),
    outline,
  })),
  router,
  stair,
};
