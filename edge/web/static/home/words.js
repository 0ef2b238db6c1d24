// @ts-check
// How a person's whereabouts are put into words.

/** @import { Someone } from "../types.js" */

const UNSURE = 0.6; // Below this chance of being in it, a room is only "probably" theirs.
const DAY_S = 86400;

/** A length of time, in its two largest units. @param {number} seconds */
export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  const [days, hours] = [Math.floor(minutes / 1440), Math.floor(minutes / 60) % 24];
  if (minutes < 1) return `${Math.max(0, Math.floor(seconds))}\u00a0s`;
  const parts = days ? { d: days, h: hours } : { h: hours, min: minutes % 60 };
  return Object.entries(parts)
    .flatMap(([unit, number]) => (number ? `${number}\u00a0${unit}` : []))
    .join(" ");
}

/** The time of day, as the browser's language writes it.
 * @param {number} time In Unix seconds.
 * @param {Intl.DateTimeFormatOptions} [more]
 */
export const clock = (time, more) =>
  new Date(1000 * time).toLocaleString([], { hour: "numeric", minute: "2-digit", ...more });

/** @param {Someone} someone */
export function place({ home, zone, confidence }) {
  if (!home) return home === null ? "Not known" : "Away";
  if (!zone) return "At home";
  return (confidence ?? 1) < UNSURE ? `Probably ${zone}` : zone;
}

/** @param {Someone} someone @param {number} now By the hub's clock, since a tablet's may be wrong. */
export function since({ home, since }, now) {
  if (home === null || since === null) return "";
  const seconds = now - since;
  if (seconds < 60) return "just now";
  const day = seconds < DAY_S ? {} : /** @type {const} */ ({ month: "short", day: "numeric" });
  return `since ${clock(since, day)} · ${duration(seconds)}`;
}

/** The first letter, whole even if it is an emoji or has accents. @param {string} name */
export const initial = (name) => ([...new Intl.Segmenter().segment(name)][0]?.segment ?? "").toUpperCase();

/** @param {Someone[]} people */
export function headcount(people) {
  const home = people.filter((person) => person.home).length;
  if (people.some((person) => person.home === null))
    return home ? `At least ${home} at home` : "Not known who is at home";
  if (!home) return "Nobody is at home";
  return home === people.length && home > 1 ? "Everybody is home" : `${home} at home`;
}
