// The editor's draft: steps to undo, typing, and merging with what was saved elsewhere.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Draft } from "../../../edge/web/static/editor/draft.js";
import { floorsIn, fromFile, partsOf, same, toFile } from "../../../edge/web/static/editor/parts.js";
import { box, FLAT, HOUSE, overTheWire, wall } from "./sites.js";

function opened(site = FLAT) {
  const draft = new Draft();
  draft.rebase(site, "v1");
  return draft;
}
const fileOf = (draft) => overTheWire(toFile(draft.plan));
const first = (draft, kind) => partsOf(draft.plan, kind)[0];
const addWall = (draft, x) => draft.add({ kind: "wall", ...wall(x) });
const set = (draft, kind, values) => draft.change(first(draft, kind), (part) => Object.assign(part, values));
const xs = (draft) =>
  fileOf(draft)
    .wall.map(({ start }) => start[0])
    .toSorted((a, b) => a - b);

test("a site comes back from the editor as it went in", () => {
  for (const site of [FLAT, HOUSE]) assert.deepEqual(overTheWire(toFile(fromFile(site))), site);
});

test("undo takes back one corner of a shape being drawn, and a finished shape whole", async () => {
  const draft = opened();
  addWall(draft, 2);
  for (const corner of box(1, 1)) draft.sketch([...draft.points, corner]);
  await draft.travel("undo");
  assert.deepEqual([draft.points.length, xs(draft)], [3, [2, 4]]);
  await draft.travel("redo");
  draft.add({ kind: "zone", name: "nook", outline: draft.finishSketch() });
  assert.deepEqual(fileOf(draft).zone[1].outline, box(1, 1));
  await draft.travel("undo");
  assert.deepEqual([draft.points, fileOf(draft).zone.length, xs(draft)], [[], 1, [2, 4]]);
});

test("a shape that was given up comes back with its tool", async () => {
  const draft = Object.assign(opened(), { tool: "zone" });
  draft.sketch(box(1, 1));
  draft.sketch([]);
  draft.tool = "wall";
  await draft.travel("undo");
  assert.deepEqual([draft.tool, draft.points], ["zone", box(1, 1)]);
});

test("a picture's step that the hub did not take stays to be undone", async () => {
  const draft = opened();
  draft.rememberPicture({ floor: "f" });
  await assert.rejects(draft.travel("undo", () => Promise.reject(new Error("down"))));
  await draft.travel("undo", async ({ floor }) => ({ floor, binned: "id" }));
  assert.deepEqual([draft.past, draft.future[0].picture], [[], { floor: "f", binned: "id" }]);
});

test("what is typed in one go is one step, and a text that will not do leaves the first value", () => {
  const draft = opened();
  const type = (name) => draft.type("name", name, () => (name ? set(draft, "zone", { name }) : "empty"));
  for (const name of ["wes", "we", "w", ""]) type(name);
  assert.deepEqual([first(draft, "zone").name, draft.past.length], ["west", 0]);
  for (const name of ["d", "de", "den"]) type(name);
  assert.deepEqual([first(draft, "zone").name, draft.past.length], ["den", 1]);
});

test("two tabs' changes to one part are both kept, even if it was renamed or moved", () => {
  const [a, b] = [opened(), opened()];
  set(a, "router", { name: "hall" });
  set(a, "wall", { end: [5, 3] });
  set(b, "router", { yaw: 90 });
  set(b, "wall", { material: "brick" });
  assert.deepEqual(b.rebase(fileOf(a), "v2"), { foreign: true, clashes: [] });
  assert.deepEqual(fileOf(b).router, [{ ...FLAT.router[0], name: "hall", yaw: 90 }]);
  assert.deepEqual(fileOf(b).wall, [{ ...wall(4), end: [5, 3], material: "brick" }]);
  assert.deepEqual([b.submit().renamed_routers, b.submit().version], [{}, "v2"]);
});

test("where both changed one thing, mine stands and is named", () => {
  const [a, b] = [opened(), opened()];
  set(a, "router", { yaw: 10 });
  a.edit((plan) => plan.filter(({ kind }) => kind !== "zone"));
  set(b, "router", { yaw: 20 });
  set(b, "zone", { name: "den" });
  const { clashes } = b.rebase(fileOf(a), "v2");
  assert.deepEqual(
    clashes.map(({ name }) => name),
    ["a", "den"],
  );
  assert.deepEqual([fileOf(b).router[0].yaw, fileOf(b).zone[0].name], [20, "den"]);
});

test("routers that two tabs gave one name stay two", () => {
  const [a, b] = [opened(), opened()];
  [a, b].forEach((draft, x) => draft.add({ kind: "router", name: "ap1", position: [x, 3, 2] }));
  b.rebase(fileOf(a), "v2");
  assert.deepEqual(
    fileOf(b).router.map(({ name }) => name),
    ["a", "ap1-2", "ap1"],
  );
});

test("a floor that was removed elsewhere stays if I drew on it", () => {
  const [a, b] = [opened(HOUSE), opened(HOUSE)];
  a.edit((plan) => plan.filter(({ name, kind }) => name !== "upper" && kind !== "stair"));
  b.floorId = floorsIn(b.plan)[1].id;
  addWall(b, 1);
  b.rebase(fileOf(a), "v2");
  assert.deepEqual([fileOf(b).floor, fileOf(b).wall.at(-1).floor], [HOUSE.floor, "upper"]);
  assert.deepEqual(a.submit().removed_floors, ["upper"]);
});

test("after a lost answer nothing is doubled, whether or not the save arrived", () => {
  for (const arrived of [true, false]) {
    const draft = opened();
    addWall(draft, 2);
    const sent = overTheWire(draft.submit().site);
    draft.change(draft.selected, (part) => Object.assign(part, wall(3)));
    const { foreign } = draft.rebase(arrived ? sent : { ...FLAT, name: "other" }, "v2");
    assert.deepEqual([xs(draft), draft.dirty(), foreign], [[3, 4], true, !arrived]);
  }
});

test("what the hub tidies in a saved plan is no change of mine", () => {
  const draft = opened();
  set(draft, "zone", { name: "my  den" });
  const { site } = draft.submit();
  draft.rebase({ ...overTheWire(site), zone: [{ ...FLAT.zone[0], name: "my den" }] }, "v2", true);
  assert.deepEqual([draft.dirty(), first(draft, "zone").name], [false, "my den"]);
});

test("in random turns of two tabs no wall is lost or doubled, and undo takes back only one's own", async () => {
  let seed = 7;
  const random = (count) => (seed = (seed * 48271) % 2147483647) % count;
  for (let round = 0; round < 50; round += 1) {
    const [tabs, own, hub] = [[opened(), opened()], [[], []], { site: FLAT, version: 1 }];
    const save = (draft) => {
      draft.rebase(hub.site, hub.version);
      Object.assign(hub, { site: overTheWire(draft.submit().site), version: hub.version + 1 });
      draft.rebase(hub.site, hub.version, true);
    };
    for (let turn = 0; turn < 30; turn += 1) {
      const [k, choice] = [random(2), random(5)];
      if (choice < 2) addWall(tabs[k], own[k][own[k].push(10 + turn) - 1]);
      else if (choice === 2 && own[k].pop()) await tabs[k].travel("undo");
      else if (choice === 3) tabs[k].rebase(hub.site, hub.version);
      else save(tabs[k]);
    }
    for (const draft of [...tabs, tabs[0]]) save(draft);
    assert.deepEqual(
      xs(tabs[0]),
      [4, ...own.flat()].toSorted((a, b) => a - b),
    );
    assert.ok(same(xs(tabs[0]), xs(tabs[1])) && !tabs[0].dirty());
  }
});
