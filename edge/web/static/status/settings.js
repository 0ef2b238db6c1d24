// @ts-check
// The Settings screen: the broker, the devices, people, history and the wall map.

import { brokerForm } from "./broker.js";
import { SECTIONS, settingsLink } from "./sections.js";
import { enterKeeping, historySettings } from "../history/keeping.js";
import { enterLinks, linkSettings } from "../home/links.js";
import { peopleSettings } from "../home/people.js";
import { Edits, Task } from "../shell/forms.js";
import { backdrop, whereabouts } from "../live/live.js";
import { enterPicker, picker } from "../survey/picker.js";
import { change, refresh, state } from "../shell/state.js";
import { shownId } from "../shell/stock.js";
import { hasNodes } from "./receivers.js";
import { html, live, message, nothing, repeat } from "../shell/view.js";

/** A listed device. The keys in `fixed` were set where the hub is started.
 * @typedef {{ name: string, mac: string, address: string | null, away_after_s: number | null, fixed: string[] }} Device
 */

/** @returns {Device[]} */
const devices = () => state.setup.devices;

/** One device's form. It goes by the MAC, which outlives a rename here or elsewhere. */
class Card {
  edits = new Edits();
  task = new Task();

  /** @param {string} mac */
  constructor(mac) {
    this.mac = mac;
  }

  /** The device as it is now, and its route. */
  async #current() {
    await refresh();
    const device = devices().find(({ mac }) => mac === this.mac);
    if (!device) throw new Error("This device has been removed elsewhere.");
    return { device, route: `devices/${encodeURIComponent(device.name)}` };
  }

  save = () =>
    this.task.run(async () => {
      const { device, route } = await this.#current();
      /** @param {"address" | "away_after_s"} key */
      const own = (key) => (device.fixed.includes(key) ? "" : this.edits.text(key, device[key]));
      const name = this.edits.text("name", device.name);
      const away_after_s = own("away_after_s") ? Number(own("away_after_s")) : null;
      await change("PUT", route, { name, address: own("address") || null, away_after_s });
      this.edits.clear();
      return `Saved ${name.trim()}.`;
    });

  /** @param {string} name */
  remove(name) {
    if (this.task.busy || !confirm(`Stop locating ${name}?`)) return;
    this.task.run(async () => {
      await change("DELETE", (await this.#current()).route);
      cards.delete(this.mac);
    });
  }

  /** @param {Event} event */
  note = (event) => {
    this.edits.note(event);
    this.task.clear(); // "Saved" no longer holds.
  };

  /** @param {Device} device */
  view(device) {
    const { name, fixed } = device;
    /** @param {"name" | "address" | "away_after_s"} key */
    const value = (key) => live(this.edits.text(key, device[key]));
    const remove = html`<button type="button" @click=${() => this.remove(name)}>Remove</button>`;
    return html`<form class="card" aria-label=${name} @input=${this.note} @submit=${this.save}>
      <p class="note">${[shownId(device), ...whereabouts(device)].join(" · ")}</p>
      <div class="fields">
        <label>
          Name
          <input
            name="name"
            required
            maxlength="64"
            autocapitalize="off"
            ?disabled=${fixed.includes("name")}
            .value=${value("name")}
          />
        </label>
        <label>
          Away after, seconds
          <input
            name="away_after_s"
            type="number"
            min="0.5"
            max="86400"
            step="any"
            placeholder=${state.setup.presence.away_after_s ?? "automatic"}
            ?disabled=${fixed.includes("away_after_s")}
            .value=${value("away_after_s")}
          />
        </label>
        <label ?hidden=${hasNodes()}>
          IP address
          <input
            name="address"
            placeholder="optional"
            autocapitalize="off"
            ?disabled=${fixed.includes("address")}
            .value=${value("address")}
          />
        </label>
        <div class="row">
          <button class="primary grow" aria-disabled=${this.task.busy}>Save</button>
          ${fixed.includes("name") ? nothing : remove}
        </div>
      </div>
      ${this.task.outcome()}
      ${fixed.length ? html`<p class="note">What is grey was set where the hub is started.</p>` : nothing}
    </form>`;
  }
}

/** @type {Map<string, Card>} */
const cards = new Map();

/** @param {Device} device */
function deviceCard(device) {
  const card = cards.get(device.mac) ?? new Card(device.mac);
  cards.set(device.mac, card);
  return card.view(device);
}

const switching = new Task();
let asked = false;

/** The box shows what the hub has, so one that it refuses springs back. */
function outsideSwitch() {
  const { away_when_outside: on, fixed } = state.setup.presence;
  /** @param {{ target: HTMLInputElement }} event */
  const toggle = ({ target }) => {
    if (switching.busy) return;
    asked = target.checked;
    switching.run(() => change("PUT", "presence", { away_when_outside: asked }));
  };
  const checked = switching.busy ? asked : on;
  return html`<label class="check">
      <input type="checkbox" ?disabled=${fixed.length > 0} .checked=${live(checked)} @change=${toggle} />
      A device outside the building counts as away
    </label>
    ${switching.outcome()}`;
}

/** The form unfolds below its title, which may be the screen's last line. @param {{ target: HTMLElement }} event */
function revealPicker({ target }) {
  if (target.matches("summary")) requestAnimationFrame(() => target.parentElement?.scrollIntoView({ block: "nearest" }));
}

/** The form folds up once a device is added. @param {{ target: HTMLElement }} event */
const keepFocus = ({ target }) => target.closest("details")?.querySelector("summary")?.focus({ preventScroll: true });

export const settings = {
  ...backdrop,

  enter() {
    backdrop.enter();
    enterPicker();
    enterKeeping();
    enterLinks();
  },

  view: () =>
    html`${state.live.state_problem ? html`<p class="notice">${message(state.live.state_problem)}.</p>` : nothing}
      <p class="sections">${Object.entries(SECTIONS).map(([section, title]) => settingsLink(section, title))}</p>
      <h2 id="settings-broker">MQTT broker and Home Assistant</h2>
      ${brokerForm()}
      <h2 id="settings-devices">Devices</h2>
      <div @click=${revealPicker} @submit=${keepFocus}>${picker()}</div>
      <div id="device-settings">${repeat(devices(), ({ mac }) => mac, deviceCard)}</div>
      <p class="note" ?hidden=${hasNodes()}>
        With a device's IP address, the hub prompts it while it is idle, so that it is not taken for away.
      </p>
      ${outsideSwitch()}
      <h2 id="settings-people">People</h2>
      ${peopleSettings()}
      <h2 id="settings-history">History</h2>
      ${historySettings()}
      <h2 id="settings-wall">Wall map</h2>
      ${linkSettings()}
      <p id="version" class="note">csiloc ${state.setup.version}</p>`,
};
