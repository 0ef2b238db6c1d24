// @ts-check
// The sections of Settings, and links that lead to one of them from anywhere.

import { html } from "../shell/view.js";

export const SECTIONS = {
  broker: "Broker",
  devices: "Devices",
  people: "People",
  history: "History",
  wall: "Wall map",
};

/** @param {string} section */
const reveal = (section) => document.getElementById(`settings-${section}`)?.scrollIntoView();

/** @param {string} section @param {string} text */
export function settingsLink(section, text) {
  const follow = () => {
    if (location.hash === "#settings") reveal(section);
    else addEventListener("hashchange", () => reveal(section), { once: true }); // After the shell has drawn it.
  };
  return html`<a href="#settings" @click=${follow}>${text}</a>`;
}
