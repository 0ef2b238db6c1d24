// @ts-check
// The two switches by which the model goes on learning: keeping daily use, and adapting by itself.

import { count } from "../shell/dom.js";
import { Task } from "../shell/forms.js";
import { change, state } from "../shell/state.js";
import { allTakes, sized } from "../shell/stock.js";
import { revealDaily } from "../survey/takes.js";
import { html, live, nothing } from "../shell/view.js";

const task = new Task();
/** The switches that the hub has not yet confirmed. @type {Record<string, boolean>} */
let asked = {};

/** @param {Event} event */
function flip({ target }) {
  const { name, checked } = /** @type {HTMLInputElement} */ (target);
  if (task.busy) return;
  asked = { [name]: checked };
  task.run(() => change("PUT", "daily", asked).finally(() => (asked = {})));
}

/** @param {string} name @param {string} text */
function toggle(name, text) {
  const { fixed, [name]: on } = state.setup.learning;
  return html`<label class="check">
    <input
      type="checkbox"
      name=${name}
      .checked=${live(asked[name] ?? on)}
      ?disabled=${fixed.includes(name)}
      aria-disabled=${task.busy}
      @change=${flip}
    />${text}
  </label>`;
}

export function learning() {
  const { most_bytes, kept_days } = state.setup.learning;
  const kept = allTakes().filter(({ daily }) => daily).length;
  if (!state.setup.model) return nothing;
  return html`<h2>Learning from daily use</h2>
    ${toggle("daily_use", "Keep the listed devices' walks")}
    <p class="note">
      They show where people went, and when, so tell those who carry the devices. The hub keeps up to
      ${sized(most_bytes)}, for ${kept_days} days.
      ${kept ? html`<a href="#survey" @click=${revealDaily}>See or delete ${count(kept, "take")}</a>` : nothing}
    </p>
    ${state.setup.trainer
      ? html`${toggle("auto_adapt", "Adapt by itself, at night and after drift")}
          <p class="note">A model made that way is used only if it proves better.</p>`
      : nothing}
    ${task.outcome()}`;
}
