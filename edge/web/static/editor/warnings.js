// @ts-check
// What a plan may be saved with, and is probably a slip.

import { beyond, middle } from "../map/geometry.js";
import { cornersOf, floorsIn, floorsUnder, titleOf } from "./parts.js";

/** @import { Of, Part, Plan } from "./parts.js" */

const ON_THE_WALL_M = 0.3; // What lies this little outside the outline may be on a thick outer wall.

/** How far outside its floor a part lies. An area may overhang, so of that the nearest point counts.
 * @param {Part} part
 * @param {Of<"floor">[]} floors Those that it is on.
 */
function outside(part, floors) {
  const corners = cornersOf(part);
  /** @type {(point: number[], floor?: Of<"floor">) => number} */
  const off = (point, floor = floors[0]) => (floor?.outline ? beyond(floor.outline, point) : 0);
  if (!corners.length || part.kind === "floor") return 0;
  if (part.kind === "stair") return Math.max(off(part.start), off(part.end, floors[1]));
  const offs = [...corners, middle(corners[0], corners[corners.length >> 1])].map((point) => off(point));
  return "outline" in part ? Math.min(...offs) : Math.max(...offs);
}

/** @param {Part} part @param {Of<"floor">} floor */
function misfit(part, { height }) {
  const z = part.kind === "router" ? (part.position?.[2] ?? 0) : 0;
  if (z > height) return `is ${z} m high, which is above the ceiling at ${height} m`;
  if (z < 0) return "is below the floor";
  return part.kind === "obstacle" && part.height > height
    ? `is higher than the ceiling, and is cut to ${height} m`
    : "";
}

/** Each with the part that it is about.
 * @param {Plan} plan
 * @param {string[]} reserved The names that no zone or floor should have.
 * @returns {{ part: Part, text: string }[]}
 */
export function warnings(plan, reserved) {
  const all = floorsIn(plan);
  return plan.flatMap((part) => {
    const floors = floorsUnder(part).flatMap((id) => all.filter((floor) => floor.id === id));
    const metres = outside(part, floors);
    const named = (part.kind === "zone" || part.kind === "floor") && reserved.includes(part.name.toLowerCase());
    const title = () => (part.kind === "floor" ? `Floor ${part.name}` : titleOf(plan, part));
    const where = all.length > 1 && floors.length ? `, on ${floors[0].name},` : "";
    return [
      metres > ON_THE_WALL_M && `lies ${metres.toFixed(1)} m outside the outline`,
      floors.length > 0 && misfit(part, floors[0]),
      named && "needs another name: automations take this one for a device that is not there",
    ].flatMap((fault) => (fault ? { part, text: `${title()}${where} ${fault}.` } : []));
  });
}
