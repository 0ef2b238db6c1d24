// @ts-check
// What the hub says of takes, recordings, models and the bin, and the words that several views use for them.

import { state } from "./state.js";

/** @typedef {[number, number]} Point */
/** @typedef {{ xy: Point, floor: string, id?: string, elapsed?: number, heard?: boolean }} Mark */
/** @typedef {{ name: string, xy: Point | null, time: number, missing: string[], floor?: string, marks?: Mark[],
 *   room?: string, device?: string, seconds?: number, faults?: string[], strays?: string[], simulated?: boolean,
 *   daily?: boolean, size?: number, problem?: string }} Take */
/** @typedef {{ id: string, name: string, device: string, xy: Point | null, floor: string, room: string, elapsed: number,
 *   seconds: number, frames: Record<string, number>, silent: string[], dropped: number, marks: Mark[] }} Recording */
/** @typedef {{ kept: boolean, text: string, flawed: boolean, binned: string, asks: boolean }} Outcome */
/** @typedef {{ name: string, mac: string }} Device */
/** @typedef {{ id: string, kind: string, name: string, why: string, time: number, size: number }} Binned */

/** @returns {Take[]} The newest is last. */
export const allTakes = () => state.setup.takes;
/** Those that the operator recorded. */
export const ownTakes = () => allTakes().filter((take) => !take.daily);
/** @returns {Device[]} */
export const devices = () => state.setup.devices;
/** @returns {Recording | null} */
export const recording = () => state.live?.recording ?? null;

/** A device's id or MAC. A secret id comes as its first digits and a hash, which says nothing to a reader.
 * @param {{ mac: string, id?: string }} device
 */
export const shownId = ({ mac, id }) => id?.replace(/^(irk:.*)~.*/, "$1…") || mac;

/** @param {number} time In Unix seconds. */
export const dated = (time) => new Date(1000 * time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

/** @param {number} seconds */
export const lasting = (seconds) => (seconds < 100 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);

/** @param {number} bytes */
export function sized(bytes) {
  if (bytes < 2 ** 20) return "under 1 MB";
  return bytes < 2 ** 30 ? `${Math.round(bytes / 2 ** 20)} MB` : `${Number((bytes / 2 ** 30).toFixed(1))} GB`;
}

/** What deleting so much gains, if that is worth saying. @param {number} bytes */
export const freeing = (bytes) => (bytes < 2 ** 20 ? "" : `, and free ${sized(bytes)}`);

/** @template T @param {T[]} items @param {(item: T) => number | undefined} value */
export const total = (items, value) => items.reduce((sum, item) => sum + (value(item) ?? 0), 0);
