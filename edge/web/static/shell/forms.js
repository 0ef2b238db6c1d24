// @ts-check
// The state behind buttons and fields: what is under way, how it ended, and what has been typed.

import { coverLastTap } from "./taps.js";
import { html, message, redraw } from "./view.js";

/** Something that the user asks for and that takes time. It runs once at a time, and keeps its own outcome. */
export class Task {
  busy = false;
  problem = "";
  note = "";

  /** Does nothing while busy. An error becomes `problem`, and a text that `action` returns becomes `note`.
   * @param {() => unknown} action
   * @returns {Promise<boolean>} Whether it ran and succeeded.
   */
  async run(action) {
    if (this.busy) return false;
    this.clear();
    this.busy = true;
    redraw();
    try {
      const result = await action();
      if (typeof result === "string") this.note = result;
      return true;
    } catch (error) {
      this.problem = error instanceof Error ? error.message : String(error);
      return false;
    } finally {
      this.busy = false;
      redraw();
      coverLastTap();
      if (this.problem || this.note) this.#reveal();
    }
  }

  clear() {
    this.problem = this.note = "";
  }

  /** The problem or the note, to put beside the button. */
  outcome() {
    return html`<div class="outcome" .task=${this}>
      <p class="problem" role="alert">${this.problem && message(this.problem)}</p>
      <p class="note" role="status">${this.note && message(this.note)}</p>
    </div>`;
  }

  #reveal() {
    const own = [...document.querySelectorAll(".outcome")].find((it) => "task" in it && it.task === this);
    own?.scrollIntoView({ block: "nearest" });
  }
}

/** What has been typed or ticked in a form, over what the hub has stored. Untouched fields follow the hub. */
export class Edits {
  /** Only the fields that were touched, by their `name`. @type {Record<string, string | boolean>} */
  changed = {};

  /** The listener for a form's or a control's `input`. @param {Event} event */
  note = ({ target }) => {
    const { name, type, checked, value } = /** @type {HTMLInputElement} */ (target);
    this.changed[name] = type === "checkbox" ? checked : value;
  };

  /** @param {string} name @param {string | number | null} [stored] */
  text(name, stored) {
    return String(this.changed[name] ?? stored ?? "");
  }

  /** @param {string} name @param {boolean} [stored] */
  ticked(name, stored) {
    return Boolean(this.changed[name] ?? stored);
  }

  clear() {
    this.changed = {};
  }
}
