// @ts-check
// Which listed device is in this browser's hand. It is remembered by its MAC, so a reload or a rename keeps it.

import { devices, recording } from "../shell/stock.js";
import { html, live, repeat } from "../shell/view.js";

const KEY = "carried";

export const carried = () => devices().find(({ mac }) => mac === localStorage.getItem(KEY)) ?? devices().at(0);

/** @param {string} mac */
export const carry = (mac) => localStorage.setItem(KEY, mac);

/** @param {Event} event */
const choose = ({ target }) => carry(devices()[/** @type {HTMLSelectElement} */ (target).selectedIndex].mac);

/** A recording or a redo has its own device, which cannot be changed. @param {string} [redone] That device's MAC. */
export function carriedField(redone) {
  const fixed = devices().find(({ mac }) => mac === (recording()?.device ?? redone));
  const shown = fixed ?? carried();
  return html`<label
    >Device in your hand
    <select id="survey-device" ?disabled=${Boolean(fixed)} @change=${choose}>
      ${repeat(
        devices(),
        ({ mac }) => mac,
        ({ name, mac }) => html`<option value=${name} .selected=${live(mac === shown?.mac)}>${name}</option>`,
      )}
    </select>
  </label>`;
}
