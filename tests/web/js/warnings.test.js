// What the editor warns of.

import assert from "node:assert/strict";
import { test } from "node:test";

import { fromFile } from "../../../edge/web/static/editor/parts.js";
import { warnings } from "../../../edge/web/static/editor/warnings.js";
import { box, FLAT, HOUSE, wall } from "./sites.js";

const said = (site) => warnings(fromFile(site), ["not_home"]).map(({ text }) => text);
const router = (...position) => ({ router: [{ name: "a", position }] });
const NOTCHED = [
  [0, 0],
  [8, 0],
  [8, 5],
  [6, 5],
  [6, 2],
  [2, 2],
  [2, 5],
  [0, 5],
];

test("a sound plan has no warning, nor has what is on the outer wall, overhangs it, or has no place", () => {
  const fine = [router(-0.2, 1, 2.5), { router: [{ name: "a" }] }, { zone: [{ name: "yard", outline: box(12, 5) }] }];
  for (const site of [HOUSE, ...fine.map((part) => ({ ...FLAT, ...part }))]) assert.deepEqual(said(site), []);
});

test("each slip is named with its size", () => {
  for (const [part, words] of [
    [router(9.5, 1, 2), /^Router a lies 1.5 m outside/],
    [router(1, 1, 2.6), /above the ceiling at 2.5 m/],
    [router(1, 1, -1), /below the floor/],
    [{ wall: [wall(4), { ...wall(4), end: [4, 7] }] }, /^Wall 2 lies 2.0 m outside/],
    [{ outline: NOTCHED, wall: [{ ...wall(1), start: [1, 4], end: [7, 4] }] }, /^Wall 1 lies 2.0 m outside/],
    [{ obstacle: [{ outline: box(1, 1), height: 3, material: "wood" }] }, /is cut to 2.5 m/],
    [{ zone: [{ name: "Not_Home", outline: box(1, 1) }] }, /needs another name/],
  ]) {
    assert.match(said({ ...FLAT, ...part }).join("|"), words);
  }
});

test("each end of a stair must be on its own floor", () => {
  const stair = [{ ...HOUSE.stair[0], start: [4, 1], end: [7, 1] }];
  assert.deepEqual(said({ ...HOUSE, stair }), ["Stair 1, on ground, lies 2.0 m outside the outline."]);
});
