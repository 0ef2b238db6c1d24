// A day of history, in a time zone whose clocks change.

import assert from "node:assert/strict";
import { test } from "node:test";

import { axisOf, dayOf, midnight, stayAt, totals, wayUpTo } from "../../../edge/web/static/history/day.js";

process.env.TZ = "Europe/Berlin";
const at = (text) => new Date(text).getTime() / 1000;
const hours = (times) => times.map((time) => new Date(1000 * time).toTimeString().slice(0, 5));

test("a day runs from one local midnight to the next", () => {
  const length = (day) => (midnight(day, 1) - midnight(day)) / 3600;
  assert.deepEqual(["2026-03-29", "2026-10-25", "2026-12-31"].map(length), [23, 25, 24]);
  assert.equal(dayOf(at("2026-06-30T22:30Z")), "2026-07-01");
  assert.equal(dayOf(midnight("2026-03-01", -1)), "2026-02-28");
});

test("the axis holds every stay, between round times", () => {
  for (const day of ["2026-03-29", "2026-10-25", "2026-06-01"]) {
    const { start, end, ticks } = axisOf([{ start: midnight(day), end: midnight(day, 1) }], day);
    assert.deepEqual([start, end, hours(ticks)], [midnight(day), midnight(day, 1), ["06:00", "12:00", "18:00"]]);
  }
  const { start, end, ticks } = axisOf([{ start: at("2026-06-01T18:07"), end: at("2026-06-01T18:41") }], "2026-06-01");
  assert.deepEqual(hours([start, ...ticks, end]), ["18:00", "18:10", "18:20", "18:30", "18:40", "18:50"]);
  const instant = axisOf([{ start, end: start }], "2026-06-01");
  assert.ok(instant.end > instant.start);
});

test("a gap is in no room, and a change of room belongs to the new one", () => {
  const stay = (start, end, zone) => ({ start, end, zone });
  const stays = [stay(0, 10, "hall"), stay(10, 25, "den"), stay(40, 50, "hall")];
  const zones = [5, 10, 30, 50].map((time) => stayAt(stays, time)?.zone);
  assert.deepEqual(zones, ["hall", "den", undefined, "hall"]);
  assert.deepEqual(totals(stays).flat(), ["hall", 20, "den", 15]);
});

test("a trail is not drawn across a gap or a change of floor, nor into the future", () => {
  const step = (time, until, floor = "ground") => ({ time, until, floor });
  const trail = [
    step(0, 5),
    step(5, 900),
    step(900, 905),
    step(905, 910, "up"),
    step(1100, 1105, "up"),
    step(1200, 1201),
  ];
  const pieces = wayUpTo(trail, 1150, 300).map((piece) => piece.map(({ time }) => time));
  assert.deepEqual(pieces, [[5, 900], [905], [1100]]);
});
