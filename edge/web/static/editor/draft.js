// @ts-check
// All that the user has done in the editor and the hub may not know yet: the plan, a shape half drawn, a text half
// typed, and the steps to undo. It is plain data, so it can be kept over a reload. A plan is never changed in place.

import { changes, merge, recognise } from "./merge.js";
import { floorsIn, fromFile, groundIn, newId, partsOf, same, toFile } from "./parts.js";

/** @import { Placement, Point, Site } from "../types.js" */
/** @import { Bare, Of, Part, Plan } from "./parts.js" */
/**
 * @typedef {{ floor: string, placement?: Placement, binned?: string }} PictureChange
 *   What to do with a floor's picture, which the hub holds: move it, bring it back, or else remove it.
 * @typedef {{ plan: Plan, tool: string, points: Point[], floorId: string, picture?: PictureChange }} Step
 */

const UNDO_STEPS = 200;

export class Draft {
  /** @type {Plan} */
  plan = [];
  /** The hub's plan, as of its `version`. @type {Plan} */
  base = [];
  /** @type {string | null} */
  version = null;
  /** A plan that was sent to be saved, until it is known what became of it. @type {Plan | null} */
  sent = null;
  /** By id, the name that the hub files the picture of a floor under, while the floor is not saved.
   * @type {Record<string, string>}
   */
  filed = {};

  tool = "select";
  /** The taps of the shape being drawn. @type {Point[]} */
  points = [];
  floorId = "";
  selectedId = "";
  /** Which corner of the selected part is chosen, or -1. */
  corner = -1;
  /** The field being typed in, and why its text is not in the plan, if it is not.
   * @type {{ key: string, text: string, problem: string, stepped: boolean } | null}
   */
  typed = null;
  /** @type {Step[]} */
  past = [];
  /** @type {Step[]} */
  future = [];

  /** The floor on show. @returns {Of<"floor">} */
  get floor() {
    return partsOf(this.plan, "floor").find(({ id }) => id === this.floorId) ?? groundIn(this.plan);
  }

  get selected() {
    return this.plan.find(({ id }) => id === this.selectedId);
  }

  dirty() {
    return this.plan !== this.base && changes(this.base, this.plan).length > 0;
  }

  /** @param {Part} [part] */
  select(part, corner = -1) {
    Object.assign(this, { selectedId: part?.id ?? "", corner, typed: null });
  }

  /** Changes a copy of the plan, in place or by giving another, as one step. `action` must find its parts in the copy.
   * @param {(plan: Plan) => unknown} action
   */
  edit(action) {
    const [before, copy] = [this.#now(), structuredClone(this.plan)];
    const given = action(copy);
    this.plan = Array.isArray(given) ? given : copy;
    this.remember(before);
  }

  /** Changes one part, as one step. @template {Part} Some @param {Some} part @param {(copy: Some) => void} action */
  change({ id }, action) {
    this.edit((plan) => void action(/** @type {Some} */ (plan.find((part) => part.id === id))));
  }

  /** Puts a new part on the floor on show, and selects it. @param {Bare} bare */
  add(bare) {
    const part = { ...bare, id: newId(), ...(bare.kind !== "stair" && { floor: this.floor.id }) };
    this.edit((plan) => [...plan, part]);
    this.select(part);
  }

  /** For a drag: the plan may be changed in place until `remember` is called with the step that this gives. */
  open() {
    const before = this.#now();
    this.plan = structuredClone(this.plan);
    return before;
  }

  /** @param {Step} before */
  remember(before) {
    if (same(before.plan, this.plan)) this.plan = before.plan;
    else this.#push(before);
  }

  /** @param {PictureChange} picture How to undo what has just been done to a picture. */
  rememberPicture(picture) {
    this.#push({ ...this.#now(), picture });
  }

  /** Each tap of a shape, and giving it up, is a step. @param {Point[]} points */
  sketch(points) {
    if (!same(points, this.points)) this.#push(this.#now());
    this.points = points;
  }

  /** Gives the shape's points, and forgets its steps: whatever is made of them is undone as a whole. */
  finishSketch() {
    const { points } = this;
    for (let step; this.points.length && (step = this.past.at(-1)) && !step.picture && same(step.plan, this.plan);) {
      this.points = step.points;
      this.past.pop();
    }
    this.points = [];
    return points;
  }

  /** Puts a field's text into the plan at each key. All that is typed in one go is one step.
   * @param {string} key
   * @param {string} text
   * @param {() => string | void} action It edits the plan, or says why it cannot.
   */
  type(key, text, action) {
    if (this.typed?.key === key && this.typed.stepped) this.plan = this.past.pop()?.plan ?? this.plan;
    const before = this.plan;
    const problem = action() ?? "";
    this.typed = { key, text, problem, stepped: this.plan !== before };
  }

  /** From now on the field shows what the plan has, unless its text is still to be corrected. */
  stopTyping() {
    if (!this.typed?.problem) this.typed = null;
  }

  /** Undoes or redoes a step. `perform` makes a change to a picture, and gives the opposite one.
   * @param {"undo" | "redo"} way
   * @param {(change: PictureChange) => Promise<PictureChange | undefined>} perform
   */
  async travel(way, perform) {
    const [from, to] = way === "undo" ? [this.past, this.future] : [this.future, this.past];
    const step = from.at(-1);
    if (!step) return;
    const picture = step.picture && (await perform(step.picture));
    if (step !== from.at(-1) || (way === "redo" && from !== this.future)) return; // The user has gone on meanwhile.
    from.pop();
    to.push({ ...this.#now(), floorId: step.floorId, picture });
    const { plan, points, floorId } = step;
    Object.assign(this, { plan, points, floorId, tool: points.length ? step.tool : this.tool });
    this.select();
  }

  /** The name that the hub knows a floor by. @param {Of<"floor">} floor */
  filedAs({ id, name }) {
    return partsOf(this.base, "floor").find((floor) => floor.id === id)?.name ?? this.filed[id] ?? name;
  }

  /** The request that saves the plan. */
  submit() {
    this.sent = this.plan;
    /** @param {(string | undefined)[][]} pairs */
    const renamed = (pairs) => Object.fromEntries(pairs.filter(([old, name]) => old !== undefined && old !== name));
    const routers = partsOf(this.plan, "router");
    const gone = floorsIn(this.base).filter(({ id }) => !this.plan.some((part) => part.id === id));
    return {
      site: toFile(this.plan),
      version: this.version,
      renamed_routers: renamed(
        partsOf(this.base, "router").map((old) => [
          old.name,
          routers.find(({ id }) => id === old.id)?.name ?? old.name,
        ]),
      ),
      renamed_floors: renamed(floorsIn(this.plan).map((floor) => [this.filedAs(floor), floor.name])),
      removed_floors: gone.map(({ name }) => name),
    };
  }

  /** Takes the hub's plan as the new base. What the user has changed stays, in the plan and in each step.
   * @param {Site} site
   * @param {string | null} version
   * @param {boolean} [arrived] Whether what was `sent` is known to have been saved. Else the site itself tells.
   * @returns {{ foreign: boolean, clashes: Part[] }} Whether it was saved elsewhere, and what both have changed.
   */
  rebase(site, version, arrived = false) {
    if (!this.plan.length) this.plan = this.base = fromFile(site);
    const ancestors = this.sent ? [...(arrived ? [] : [this.base]), this.sent] : [this.base];
    const [{ ancestor, theirs, news }] = ancestors
      .map((ancestor) => ({ ancestor, theirs: recognise(site, ancestor, this.plan) }))
      .map((guess) => ({ ...guess, news: changes(guess.ancestor, guess.theirs) }))
      .toSorted((a, b) => a.news.length - b.news.length);
    const { plan, clashes } = merge(this.plan, news, theirs);
    const foreign = ancestor !== this.sent && news.length > 0;
    for (const step of [...this.past, ...this.future]) step.plan = merge(step.plan, news, theirs).plan;
    Object.assign(this, { plan: changes(theirs, plan).length ? plan : theirs, base: theirs, version, sent: null });
    return { foreign, clashes };
  }

  /** @returns {Step} */
  #now() {
    return { plan: this.plan, tool: this.tool, points: this.points, floorId: this.floor.id };
  }

  /** @param {Step} step */
  #push(step) {
    this.past.push(step);
    this.past.splice(0, this.past.length - UNDO_STEPS);
    Object.assign(this, { future: [], typed: null });
  }
}

export const draft = new Draft();
