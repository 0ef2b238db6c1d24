// @ts-check
// Carries the changes that were saved on the hub over to a plan that has changes of its own: a three-way merge.
// A site file has no ids, so its parts are first recognised among those that the editor knows.

import { cornersOf, floorsIn, floorsUnder, fromFile, newId, same } from "./parts.js";

/** @import { Site } from "../types.js" */
/** @import { Bare, Part, Plan } from "./parts.js" */
/** @typedef {{ id: string, before?: Part, after?: Part }} Change */
/** @typedef {(part: Bare) => unknown} Trait */

/** @type {Trait} */
const whole = (part) =>
  Object.entries(part)
    .filter(([key, value]) => key !== "id" && value !== undefined)
    .toSorted(([a], [b]) => a.localeCompare(b));
/** @type {Trait} */
const name = (part) => (part.kind === "site" ? "" : "name" in part ? part.name : undefined);
/** @type {Trait} */
const place = (part) => (part.kind === "floor" ? part.elevation : [floorsUnder(part), cornersOf(part)]);
/** @type {(index: number) => Trait} */
const corner = (index) => (part) => cornersOf(part)[index] && [floorsUnder(part), cornersOf(part)[index]];

// What tells that a part is one that was there before, the surest first. One that both sides added must be equal in
// all, or be a floor of the same name.
const OF_OLD = [whole, name, place, corner(0), corner(1)];
/** @type {Trait[]} */
const OF_NEW = [whole, (part) => (part.kind === "floor" ? part.name : undefined)];

/** The hub's site as a plan whose parts have the ids that they have in `ancestor` or in `mine`.
 * @param {Site} site
 * @param {Plan} ancestor
 * @param {Plan} mine
 */
export function recognise(site, ancestor, mine) {
  const old = new Set(ancestor.map(({ id }) => id));
  const added = mine.filter(({ id }) => !old.has(id));
  const passes = [
    ...OF_OLD.map((trait) => ({ trait, pool: ancestor })),
    ...OF_NEW.map((trait) => ({ trait, pool: added })),
  ];
  passes.splice(1, 0, { trait: whole, pool: added }); // Being equal to a new part is surer than being like an old one.
  return fromFile(site, (parts) => {
    /** @type {Map<Bare, string>} */
    const ids = new Map();
    for (const { trait, pool } of passes) {
      /** @param {Bare} part */
      const keyOf = (part) => (trait(part) === undefined ? "" : JSON.stringify([part.kind, trait(part)]));
      const taken = new Set(ids.values());
      /** @type {Map<string, string[]>} */
      const free = new Map();
      for (const part of pool.filter(({ id }) => !taken.has(id))) {
        const key = keyOf(part);
        if (key) free.set(key, [...(free.get(key) ?? []), part.id]);
      }
      for (const part of parts.filter((it) => !ids.has(it))) {
        const id = free.get(keyOf(part))?.shift();
        if (id) ids.set(part, id);
      }
    }
    return parts.map((part) => ({ ...part, id: ids.get(part) ?? newId() }));
  });
}

/** The parts that were added, changed or removed.
 * @param {Plan} from
 * @param {Plan} to
 * @returns {Change[]}
 */
export function changes(from, to) {
  const [old, now] = [from, to].map((plan) => new Map(plan.map((part) => [part.id, part])));
  const all = [...new Set([...now.keys(), ...old.keys()])].map((id) => ({
    id,
    before: old.get(id),
    after: now.get(id),
  }));
  return all.filter(({ before, after }) => !same(before, after));
}

/** One part, merged field by field. @param {any} before @param {any} mine @param {any} theirs */
function mergeFields(before, mine, theirs) {
  const keys = Object.keys({ ...mine, ...theirs }).filter((key) => !same(theirs[key], before[key]));
  const untouched = keys.filter((key) => same(mine[key], before[key]));
  return {
    part: /** @type {Part} */ ({ ...mine, ...Object.fromEntries(untouched.map((key) => [key, theirs[key]])) }),
    clash: keys.some((key) => !untouched.includes(key) && !same(mine[key], theirs[key])),
  };
}

/** `mine` with the changes that led to `theirs`. Where both changed one thing, mine stands, and is among the `clashes`.
 * @param {Plan} mine
 * @param {Change[]} theirChanges
 * @param {Plan} theirs
 */
export function merge(mine, theirChanges, theirs) {
  const parts = new Map(mine.map((part) => [part.id, part]));
  /** @type {Part[]} */
  const clashes = [];
  for (const { id, before, after } of theirChanges) {
    const own = parts.get(id);
    if (own && after) {
      const { part, clash } = mergeFields(before ?? {}, own, after);
      parts.set(id, part);
      if (clash) clashes.push(part);
    } else if (same(own, before)) {
      if (after) parts.set(id, after);
      else parts.delete(id);
    } else if (own ?? after) clashes.push(/** @type {Part} */ (own ?? after));
  }
  return { plan: withNamesApart(withFloors([...parts.values()], [...mine, ...theirs]), theirChanges, theirs), clashes };
}

/** A floor that one side removed stays if the other drew on it, and one always stays. Several all need names.
 * @param {Plan} plan
 * @param {Part[]} known
 */
function withFloors(plan, known) {
  const present = floorsIn(plan).map(({ id }) => id);
  const needed = new Set([...plan.flatMap(floorsUnder), ...(present.length ? [] : [floorsIn(known)[0].id])]);
  const whole = [
    ...plan,
    ...[...needed].flatMap((id) => (!present.includes(id) && known.find((it) => it.id === id)) || []),
  ];
  const several = floorsIn(whole).length > 1;
  return whole.map((part) => (several && part.kind === "floor" && !part.name ? { ...part, name: "ground" } : part));
}

/** Both sides may have given the next free name to a router or a zone of their own. Mine gives way.
 * @param {Plan} plan
 * @param {Change[]} theirChanges
 * @param {Plan} theirs
 */
function withNamesApart(plan, theirChanges, theirs) {
  const theirNew = theirChanges.flatMap(({ before, after }) => (!before && after && "name" in after ? after : []));
  return plan.map((part) => {
    if (part.kind !== "router" && part.kind !== "zone") return part;
    const taken = theirNew.some((it) => it.kind === part.kind && it.name === part.name);
    return taken && !theirs.some(({ id }) => id === part.id) ? { ...part, name: `${part.name}-2` } : part;
  });
}
