// @ts-check
// A plan as the editor holds it: a list of parts, each with an id that outlives its name and its place in the list.
// The site's own settings are a part too. There is always a floor; that of a site without floors is named "".

/** @import { Floor, Obstacle, Point, Router, Site, Stair, Wall, Zone } from "../types.js" */
/**
 * @typedef {{ kind: "site", name: string, device_height: number, channel: number, bandwidth: number }
 *   | { kind: "floor" } & Floor | { kind: "router" } & Router | { kind: "wall" } & Wall
 *   | { kind: "obstacle" } & Obstacle | { kind: "zone" } & Zone | { kind: "stair" } & Stair} Bare
 * @typedef {Bare & { id: string }} Part Its `floor` or `floors` are ids.
 * @typedef {Part[]} Plan
 */
/** @template {Part["kind"]} Kind @typedef {Extract<Part, { kind: Kind }>} Of */

const DRAWN = /** @type {const} */ (["router", "stair", "wall", "obstacle", "zone"]); // The topmost on the map first.

export const newId = () => Math.random().toString(36).slice(2);

/** Whether two JSON values are equal. @param {any} a @param {any} b @returns {boolean} */
export function same(a, b) {
  if (a === b || !a || !b || typeof a !== "object" || typeof b !== "object") return a === b;
  return [...Object.keys(a), ...Object.keys(b)].every((key) => same(a[key], b[key]));
}

/** @template {Part["kind"]} Kind @param {Plan} plan @param {Kind} kind */
export const partsOf = (plan, kind) => /** @type {Of<Kind>[]} */ (plan.filter((part) => part.kind === kind));

/** From the lowest. @param {Plan} plan */
export const floorsIn = (plan) => partsOf(plan, "floor").toSorted((a, b) => a.elevation - b.elevation);

/** The floor nearest to elevation 0. @param {Plan} plan */
export const groundIn = (plan) => floorsIn(plan).toSorted((a, b) => Math.abs(a.elevation) - Math.abs(b.elevation))[0];

/** The floors that a part is on. @param {Bare} part */
export const floorsUnder = (part) =>
  "floors" in part ? part.floors : "floor" in part && part.floor ? [part.floor] : [];

/** What can be selected on a floor, the topmost first. The floor itself stands for its outline.
 * @param {Plan} plan
 * @param {Of<"floor">} floor
 * @returns {Part[]}
 */
export const itemsOn = (plan, floor) => [
  ...DRAWN.flatMap((kind) => partsOf(plan, kind)).filter((part) => floorsUnder(part).includes(floor.id)),
  ...(floor.outline ? [floor] : []),
];

/** The part's own points, not copies. @param {Bare} part @returns {Point[]} */
export function cornersOf(part) {
  if ("start" in part) return [part.start, part.end];
  if ("outline" in part) return part.outline ?? [];
  return "position" in part && part.position ? [part.position] : [];
}

/** Whether its corners enclose an area. @param {Part} part */
export const isArea = ({ kind }) => kind === "floor" || kind === "obstacle" || kind === "zone";

/** What the user knows a part by. @param {Plan} plan @param {Part} part */
export function titleOf(plan, part) {
  if (part.kind === "site") return "Site";
  if (part.kind === "floor") return "Outline";
  const name = "name" in part ? part.name : partsOf(plan, part.kind).findIndex(({ id }) => id === part.id) + 1;
  return `${part.kind[0].toUpperCase()}${part.kind.slice(1)} ${name}`;
}

/** The part with its floors called otherwise.
 * @template {Bare} Some
 * @param {Some} part
 * @param {(floor: string) => string | undefined} call
 * @returns {Some}
 */
function withFloors(part, call) {
  return part.kind === "stair"
    ? { ...part, floors: part.floors.map(call) }
    : { ...part, floor: call(floorsUnder(part)[0]) };
}

/** The plan that a site file describes. `identify` gives parts their ids; it is called for the floors first.
 * @param {Site} site
 * @param {(parts: Bare[]) => Part[]} identify
 * @returns {Plan}
 */
export function fromFile(site, identify = (parts) => parts.map((part) => ({ ...part, id: newId() }))) {
  const { name, device_height, radio, outline, height = 0, material = "" } = site;
  const only = { name: "", outline, height, material, elevation: 0, slab: "concrete" };
  /** @type {Bare[]} */
  const floors = (site.floor?.length ? site.floor : [only]).map((floor) => ({ ...floor, kind: "floor" }));
  const shell = identify([{ kind: "site", name, device_height, ...radio }, ...floors]);
  /** @param {string} floor */
  const idOf = (floor) => (partsOf(shell, "floor").find((it) => it.name === floor) ?? groundIn(shell)).id;
  const drawn = DRAWN.flatMap((kind) => (site[kind] ?? []).map((it) => /** @type {Bare} */ ({ ...it, kind })));
  return [...shell, ...identify(drawn.map((part) => withFloors(part, idOf)))];
}

/** The plan in the shape of its file. The points are shared with it.
 * @param {Plan} plan
 * @returns {Site}
 */
export function toFile(plan) {
  const [{ name, device_height, channel, bandwidth }, floors] = [partsOf(plan, "site")[0], floorsIn(plan)];
  /** @param {string} id */
  const nameOf = (id) => floors.find((floor) => floor.id === id)?.name || undefined;
  /** @type {(part: Part) => any} */
  const table = (part) => Object.fromEntries(Object.entries(part).filter(([key]) => key !== "id" && key !== "kind"));
  const [router, stair, wall, obstacle, zone] = DRAWN.map((kind) =>
    partsOf(plan, kind).map((part) => table(withFloors(part, nameOf))),
  );
  const common = { name, device_height, radio: { channel, bandwidth }, router, wall, obstacle, zone };
  if (floors[0].name) return { format: 2, ...common, floor: floors.map(table), stair };
  const [{ outline, height, material }] = floors;
  return { format: 1, ...common, outline, height, material };
}
