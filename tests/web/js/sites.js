// Small sites, as the hub sends them.

import { rectangle } from "../../../edge/web/static/map/geometry.js";

export const overTheWire = (value) => JSON.parse(JSON.stringify(value));
export const box = (width, depth) => rectangle([0, 0], [width, depth]);
export const wall = (x) => ({ start: [x, 0], end: [x, 3], material: "wood", thickness: 0.1 });

const shell = { outline: box(8, 5), height: 2.5, material: "brick" };
const common = { name: "home", device_height: 1.2, radio: { channel: 36, bandwidth: 80 }, obstacle: [] };
const router = { name: "a", position: [1, 1, 2], yaw: 0, antennas: [[0, 0.1, 0]] };

export const FLAT = {
  format: 1,
  ...common,
  ...shell,
  router: [router],
  wall: [wall(4)],
  zone: [{ name: "west", outline: box(4, 5) }],
};
export const HOUSE = {
  format: 2,
  ...common,
  floor: [
    { name: "ground", ...shell, elevation: 0, slab: "concrete" },
    { name: "upper", ...shell, outline: box(5, 5), elevation: 2.8, slab: "wood" },
  ],
  stair: [{ floors: ["ground", "upper"], start: [7, 1], end: [4, 1], width: 0.9 }],
  router: [{ ...router, floor: "ground" }],
  wall: [{ ...wall(4), floor: "ground" }],
  zone: [],
};
