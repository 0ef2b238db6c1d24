// @ts-check
// Adds and removes the floors of the draft, and finds names for what is new.

import { round } from "../map/geometry.js";
import { state } from "../shell/state.js";
import { draft } from "./draft.js";
import { floorsIn, floorsUnder, newId } from "./parts.js";

/** @import { Of } from "./parts.js" */

const SLAB_M = 0.3; // The assumed thickness between a ceiling and the next floor. The user can correct the elevation.

/** The `first` choice, or else the stem with a number. The hub may still have files under a name that was used before.
 * @param {string} stem
 * @param {string} [first]
 */
export function freshName(stem, first) {
  const parts = [...draft.plan, ...draft.base, ...draft.past.flatMap(({ plan }) => plan)];
  const filed = Object.keys({ ...state.setup.former_names, ...state.setup.pictures });
  const taken = new Set([...parts.flatMap((part) => ("name" in part ? part.name : [])), ...filed]);
  let number = 1;
  while (taken.has(`${stem}${number}`)) number += 1;
  return first && !taken.has(first) ? first : `${stem}${number}`;
}

/** The floor so many above the one on show. @param {number} up @returns {Of<"floor"> | undefined} */
export const beside = (up) => floorsIn(draft.plan)[floorsIn(draft.plan).indexOf(draft.floor) + up];

/** The floor to trace this one by. */
export const neighbour = () => beside(-1) ?? beside(1);

/** On top of the others, or with `up` false beneath them. @param {boolean} up */
export function addFloor(up) {
  const floors = floorsIn(draft.plan);
  const { elevation, height, material, slab } = floors[up ? floors.length - 1 : 0];
  const [id, name] = [newId(), freshName("floor ", up ? "upper" : "cellar")];
  const level = round(elevation + (up ? 1 : -1) * (height + SLAB_M), 0.01);
  draft.edit((plan) => {
    floorsIn(plan)[0].name ||= "ground";
    plan.push({ kind: "floor", id, name, elevation: level, height, material, slab });
  });
  draft.filed[id] = name;
  draft.floorId = id;
  draft.select();
}

export function removeFloor() {
  const { id, name } = draft.floor;
  if (!confirm(`Remove the floor ${name}, with all that is on it?`)) return;
  draft.edit((plan) => plan.filter((part) => part.id !== id && !floorsUnder(part).includes(id)));
  draft.select();
}
