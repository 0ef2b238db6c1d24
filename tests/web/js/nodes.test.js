// What the page sends of a companion's configuration, and how long it says that a survey with nodes should be.

import assert from "node:assert/strict";
import { test } from "node:test";

import { decode, planOnly } from "../../../edge/web/static/editor/companion.js";
import { rectangle } from "../../../edge/web/static/map/geometry.js";
import { enoughMinutes, shortfall } from "../../../edge/web/static/survey/enough.js";

const LINES = [
  "mqtt:",
  "  password: hunter2",
  "Floors:",
  "- id: ground",
  "  rooms: []",
  "devices:",
  "  - id: irk:0123456789abcdef",
  "    nodes: none",
  '"nodes":',
  "  - name: Küche",
];
const KEPT = LINES.map((line, number) => ([2, 3, 4, 8, 9].includes(number) ? line : ""));

test("only the plan's sections are sent, on their own lines", () => {
  assert.equal(planOnly(LINES.join("\r\n")), KEPT.join("\n"));
});

test("a configuration that is indented as a whole is cut likewise", () => {
  const indented = (lines) => lines.map((line) => line && `    ${line}`).join("\n");
  assert.equal(planOnly(indented(LINES)), indented(KEPT));
});

test("a file is read in the encoding that its first bytes name", () => {
  for (const encoding of ["utf8", "utf16le"]) assert.equal(decode(Buffer.from("\ufeffKüche", encoding)), "Küche");
});

test("a larger site needs a longer survey, and a small one still needs minutes", () => {
  const [room, floor] = [rectangle([0, 0], [3, 3]), rectangle([5, 5], [35, 25])];
  assert.ok(enoughMinutes([room]) > 2);
  assert.equal(enoughMinutes([floor, floor.toReversed()]), 2 * enoughMinutes([floor]));
});

test("the survey says what it has and lacks, until it is long enough", () => {
  assert.match(shortfall(150, 5), /5 minutes in all\. You have 2 so far/);
  assert.equal(shortfall(300, 5), "");
});
