// @ts-check
// How long a survey with nodes should be. They report only every 5 s, so covering the floor is not enough.

import { edges } from "../map/geometry.js";

const LEAST_S = 600; // On measured tracks, a shorter survey gained little over the plan alone (docs/accuracy.md).
const S_A_SQUARE_METRE = 2; // For a site that is larger than those. It is assumed.

/** @param {number[][]} outline */
const areaOf = (outline) => Math.abs(edges(outline).reduce((sum, [a, b]) => sum + a[0] * b[1] - a[1] * b[0], 0)) / 2;

/** In whole minutes. @param {number[][][]} outlines One for each floor. */
export function enoughMinutes(outlines) {
  const area = outlines.reduce((sum, outline) => sum + areaOf(outline), 0);
  return Math.ceil(Math.max(LEAST_S, S_A_SQUARE_METRE * area) / 60);
}

/** What the survey still needs, or "" if it is long enough. @param {number} seconds So far. @param {number} minutes */
export function shortfall(seconds, minutes) {
  if (seconds >= 60 * minutes) return "";
  const far = seconds >= 60 ? ` You have ${Math.floor(seconds / 60)} so far.` : "";
  return `Nodes report only every 5 s, so walk slowly, for ${minutes} minutes in all.${far}`;
}
