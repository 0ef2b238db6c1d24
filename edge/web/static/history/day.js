// @ts-check
// A day of history: its bounds by the browser's time zone, its axis, and what held at a moment. Times are Unix seconds.

/** @typedef {{ start: number, end: number, zone: string, floor: string }} Stay */
/** It was there from `time` to `until`.
 * @typedef {{ time: number, until: number, x: number, y: number, floor: string }} Step
 */

const TICKS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 14400, 21600];
const MOST_TICKS = 4;
const JOINED_S = 60; // After a longer gap, the way between two positions is not known.

/** The day of a time, as a date field writes it. @param {number} time */
export function dayOf(time) {
  const date = new Date(1000 * time);
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()].map((it) => String(it).padStart(2, "0")).join("-");
}

/** The midnight that begins a day, or one so many days later. A day need not have 24 hours. @param {string} day */
export function midnight(day, later = 0) {
  const [year, month, date] = day.split("-").map(Number);
  return new Date(year, month - 1, date + later).getTime() / 1000;
}

/** The part of a day that holds the stays, between round times, and the round times within it.
 * @param {Stay[]} stays At least one.
 * @param {string} day
 */
export function axisOf(stays, day) {
  const [dawn, dusk] = [midnight(day), midnight(day, 1)];
  const first = stays.reduce((least, stay) => Math.min(least, stay.start), dusk);
  const last = stays.reduce((most, stay) => Math.max(most, stay.end), first + 1);
  const step = TICKS_S.find((seconds) => last - first <= MOST_TICKS * seconds) ?? 21600;
  const marks = Array.from({ length: 86400 / step + 1 }, (_, k) => new Date(1000 * dawn).setSeconds(k * step) / 1000);
  const [start, end] = [marks.findLast((it) => it <= first) ?? dawn, marks.find((it) => it >= last) ?? dusk];
  return { start, end, ticks: [...new Set(marks)].filter((it) => it > start && it < end) };
}

/** @param {Stay[]} stays @param {number} time */
export const stayAt = (stays, time) => stays.findLast(({ start, end }) => start <= time && time <= end);

/** The seconds in each zone, the longest first. @param {Stay[]} stays */
export function totals(stays) {
  /** @type {Map<string, number>} */
  const seconds = new Map();
  for (const { zone, start, end } of stays) seconds.set(zone, (seconds.get(zone) ?? 0) + end - start);
  return [...seconds].toSorted((a, b) => b[1] - a[1]);
}

/** The way that was gone in the `seconds` up to a time, in pieces that each keep to one floor and have no gap.
 * @param {Step[]} trail
 * @param {number} time
 * @param {number} seconds
 */
export function wayUpTo(trail, time, seconds) {
  /** @type {Step[][]} */
  const pieces = [];
  for (const step of trail.filter((it) => it.time <= time && it.until >= time - seconds)) {
    const last = pieces.at(-1)?.at(-1);
    if (last?.floor === step.floor && step.time - last.until <= JOINED_S) pieces.at(-1)?.push(step);
    else pieces.push([step]);
  }
  return pieces;
}
