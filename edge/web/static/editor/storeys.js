// Adds, renames and removes the floors of the draft.

import { floorBeside, floors, floorsOf, PARTS, shownFloor } from "../floors.js";
import { round } from "../geometry.js";
import { draft, freshName } from "./draft.js";

const SLAB_M = 0.3; // The assumed thickness between a ceiling and the next floor. The user can correct the elevation.
const SHELL = ["outline", "height", "material"];

/** A site of one floor keeps these at its top. A building keeps them with each floor. */
function makeBuilding(site) {
  const shell = Object.fromEntries(SHELL.map((key) => [key, site[key]]));
  site.floor = [draft.identify({ name: "ground", elevation: 0, slab: "concrete", ...shell }, "")];
  for (const key of SHELL) delete site[key];
  for (const part of PARTS.flatMap((kind) => site[kind])) part.floor = "ground";
}

/** On top of the others, or with `up` false beneath them. */
export function addFloor(up) {
  draft.edit((site) => {
    if (!site.floor.length) makeBuilding(site);
    const { elevation, height, material, slab } = floorsOf(site).at(up ? -1 : 0);
    const name = freshName("floor", "floor ", up ? "upper" : "cellar");
    const level = round(elevation + (up ? 1 : -1) * (height + SLAB_M), 0.01);
    site.floor.push(draft.identify({ name, elevation: level, height, material, slab }, name));
    [floors.chosen, draft.selected] = [name, null];
  });
}

/** Call it within an edit. */
export function renameFloor(site, name) {
  const floor = shownFloor(site);
  if (site.floor.some((other) => other.name === name)) return;
  for (const part of PARTS.flatMap((kind) => site[kind])) if (part.floor === floor.name) part.floor = name;
  for (const stair of site.stair) stair.floors = stair.floors.map((each) => (each === floor.name ? name : each));
  floor.name = floors.chosen = name;
}

export function removeFloor() {
  const { name } = shownFloor(draft.site);
  if (!confirm(`Remove the floor ${name}, with all that is on it?`)) return;
  draft.selected = null;
  draft.edit((site) => {
    for (const kind of PARTS) site[kind] = site[kind].filter((part) => part.floor !== name);
    site.stair = site.stair.filter((stair) => !stair.floors.includes(name));
    site.floor = site.floor.filter((floor) => floor.name !== name);
  });
}

/** The floor to trace this one by. */
export const neighbour = () => floorBeside(draft.site, -1) ?? floorBeside(draft.site, 1);
