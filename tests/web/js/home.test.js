// Home's words, and its floors side by side.

import assert from "node:assert/strict";
import { test } from "node:test";

import { placeOn, spread } from "../../../edge/web/static/home/spread.js";
import { duration, headcount, initial, place, since } from "../../../edge/web/static/home/words.js";
import { FLAT, HOUSE, overTheWire } from "./sites.js";

const plain = (text) => text.replaceAll("\u00a0", " ");

test("a duration has its two largest units, and is never rounded up", () => {
  const said = [-3, 59.9, 60, 3599, 3600, 3725, 86400, 94000].map(duration).map(plain);
  assert.deepEqual(said, ["0 s", "59 s", "1 min", "59 min", "1 h", "1 h 2 min", "1 d", "1 d 2 h"]);
});

test("what the hub does not know is not called away", () => {
  const people = [{ home: null }, { home: false }, { home: true, zone: "" }, { home: true, zone: "hall" }];
  assert.deepEqual(people.map(place), ["Not known", "Away", "At home", "hall"]);
  assert.equal(place({ home: true, zone: "hall", confidence: 0.4 }), "Probably hall");
  const count = (...homes) => headcount(homes.map((home) => ({ home })));
  assert.equal(count(false, null), "Not known who is at home");
  assert.equal(count(true, null), "At least 1 at home");
  assert.equal(count(false, false), "Nobody is at home");
  assert.equal(count(true, false), "1 at home");
  assert.equal(count(true, true), "Everybody is home");
});

test("since when is counted by the hub's clock", () => {
  assert.equal(since({ home: true, since: null }, 1000), "");
  assert.equal(since({ home: true, since: 990 }, 1000), "just now");
  assert.match(plain(since({ home: false, since: 1000 }, 2500)), /^since .*\d:\d\d.* · 25 min$/);
});

test("an initial is a whole letter", () => {
  assert.deepEqual(["ada", "e\u0301mile", "👩‍🔬 Bo", ""].map(initial), ["A", "E\u0301", "👩‍🔬", ""]);
});

test("floors lie in a row on a wide screen and in a column on a tall one, and never overlap", () => {
  const before = overTheWire(HOUSE);
  const [[ground, beside], [, above]] = [spread(HOUSE, [1200, 400]), spread(HOUSE, [400, 700])];
  assert.ok(beside.corners[0][0] > ground.corners[1][0] && beside.offset[1] === 0);
  assert.ok(above.corners[0][1] > ground.corners[1][1] && above.offset[0] === 0);
  assert.deepEqual([ground.site.wall.length, beside.site.wall.length], [1, 0]);
  assert.deepEqual(beside.site.stair[0].start, placeOn([ground, beside], { x: 7, y: 1, floor: "upper" }));
  assert.equal(placeOn([ground, beside], { x: 1, y: 1, floor: "cellar" }), undefined);
  assert.deepEqual(HOUSE, before);
});

test("a single floor stays where it is, whatever it is called", () => {
  for (const site of [FLAT, { ...HOUSE, floor: HOUSE.floor.slice(0, 1) }]) {
    assert.deepEqual(placeOn(spread(site, [400, 400]), { x: 1, y: 2, floor: "any" }), [1, 2]);
  }
  assert.deepEqual(spread(null, [1, 1]), []);
});
