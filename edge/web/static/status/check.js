// @ts-check
// The check of a new router: a dialog that leads through three poses, and shows what the hub made of them.

import { call } from "../shell/api.js";
import { awakeNotice } from "../shell/awake.js";
import { Task } from "../shell/forms.js";
import { state } from "../shell/state.js";
import { keepSending } from "../shell/traffic.js";
import { html, message, mount, nothing, redraw } from "../shell/view.js";

/** What the hub found.
 * @typedef {object} Report
 * @property {Record<string, { rate_hz: number, width_mhz: number | null, power_dbm: (number | null)[] }>} poses
 * @property {{ core: number, name: string }[]} antennas
 * @property {{ level: keyof typeof LEVELS, text: string }[]} findings
 * @property {string} verdict
 */

const LEVELS = { ok: ["good", "Good"], warn: ["weak", "Warning"], FAIL: ["bad", "Failed"] };

const dialog = document.createElement("dialog");
dialog.setAttribute("aria-labelledby", "check-title");
dialog.addEventListener("close", () => keepSending("check", false));
document.body.append(dialog);

/** @returns {string[]} */
const deviceNames = () => state.setup.devices.map((/** @type {{ name: string }} */ { name }) => name);

/** @param {Report} report */
function table({ poses, antennas }) {
  const heads = ["pose", "Frames/s", "MHz", ...antennas.map(({ name }) => name)];
  const rows = Object.entries(poses).map(([name, { rate_hz, width_mhz, power_dbm }]) => {
    const values = [rate_hz, width_mhz, ...antennas.map(({ core }) => power_dbm[core])];
    return html`<tr>
      <th scope="row">${message(name)}</th>
      ${values.map((value) => html`<td>${value === null ? "–" : Math.round(value)}</td>`)}
    </tr>`;
  });
  return html`<table>
    <caption>
      Each antenna's power is in dBm.
    </caption>
    <thead>
      <tr>
        ${heads.map((head) => html`<th scope="col">${message(head)}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
}

/** @param {Report} report */
function result(report) {
  const findings = report.findings.map(
    ({ level, text }) =>
      html`<li>
        <span class="mark ${LEVELS[level][0]}"></span>
        <div class="grow"><strong>${LEVELS[level][1]}</strong><small>${message(text)}</small></div>
      </li>`,
  );
  return html`${table(report)}
    <ul class="list">
      ${findings}
    </ul>
    <p><a href="api/check/report" download>Save the report</a>, which holds no address or name.</p>`;
}

class Check {
  task = new Task();
  /** @type {{ pose: string, directions: string }[]} */
  poses = [];
  seconds = 0;
  done = 0;
  /** @type {Report | null} */
  report = null;
  device = deviceNames()[0];

  /** @param {string} router */
  constructor(router) {
    this.router = router;
  }

  async open() {
    mount(dialog, () => this.view());
    redraw();
    dialog.showModal();
    await this.task.run(async () => {
      if (!this.device) throw new Error("Add your phone to the devices first, then check the router.");
      Object.assign(this, await call("GET", "check"));
      this.#send();
    });
    dialog.querySelector("button")?.focus();
  }

  #send() {
    keepSending("check", dialog.open && !this.report);
  }

  async #measure() {
    const question = { router: this.router, device: this.device, pose: this.poses[this.done].pose };
    try {
      this.report = (await call("POST", "check", question)).report;
      this.done += 1;
    } catch (error) {
      this.done = 0;
      throw error;
    } finally {
      navigator.vibrate?.(200);
    }
  }

  advance = async () => {
    if (this.report) Object.assign(this, { done: 0, report: null });
    else await this.task.run(() => this.#measure());
    this.#send();
  };

  #directions() {
    /** @param {{ target: HTMLSelectElement }} event */
    const choose = ({ target }) => (this.device = target.value);
    const options = deviceNames().map((it) => html`<option value=${it} ?selected=${it === this.device}>${it}</option>`);
    return html`<label>
        The phone that you hold
        <select ?disabled=${this.done > 0 || this.task.busy} @change=${choose}>
          ${options}
        </select>
      </label>
      <p class="note">Open this page on that phone, which makes it send.</p>
      ${awakeNotice()}
      <p class="card"><strong>${this.done + 1} of ${this.poses.length}.</strong> ${this.poses[this.done].directions}</p>`;
  }

  view() {
    const { report, task } = this;
    const ready = this.poses.length > 0;
    const status = report?.verdict ?? (ready && task.busy ? `Hold still for ${this.seconds} seconds.` : "");
    const next = html`<button class="primary grow" aria-disabled=${task.busy} @click=${this.advance}>
      ${report ? "Check again" : "Measure"}
    </button>`;
    return html`<h2 id="check-title">Check the router ${this.router}</h2>
      ${report ? result(report) : ready ? this.#directions() : nothing}
      <p class=${report ? "card" : "note"} role="status">${status}</p>
      ${task.outcome()}
      <div class="row">${ready ? next : nothing}<button @click=${() => dialog.close()}>Close</button></div>`;
  }
}

/** @param {string} router */
export const checkButton = (router) =>
  html`<button aria-label="Check ${router}" @click=${() => new Check(router).open()}>Check</button>`;
