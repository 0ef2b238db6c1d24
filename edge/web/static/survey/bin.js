// @ts-check
// The bin: what was replaced or removed, with buttons that bring it back.

import { count } from "../shell/dom.js";
import { Task } from "../shell/forms.js";
import { change, state } from "../shell/state.js";
import { dated, freeing, total } from "../shell/stock.js";
import { html, repeat } from "../shell/view.js";

/** @typedef {import("../shell/stock.js").Binned} Binned */

/** One for each view of the bin, by its first kind. @type {Map<string, Task>} */
const tasks = new Map();

/** @param {string} id */
export const bringBack = (id) => change("POST", `bin/${id}`);

/** @param {Binned} item */
const titleOf = ({ kind, name }) => (kind === "take" ? name : `The ${kind}${name && ` of ${name}`}`);

/** @param {string[]} kinds @param {number} number @param {Task} task */
function empty(kinds, number, task) {
  if (!confirm(`Delete ${count(number, "item")} for good?`)) return;
  task.run(() => change("DELETE", `bin?${new URLSearchParams(kinds.map((kind) => ["kind", kind]))}`));
}

/** The survey's outcome tells of a take. @param {Binned} item */
async function restore(item) {
  await bringBack(item.id);
  return item.kind === "take" ? "" : `${titleOf(item)} is back.`;
}

/** The bin's items of these kinds, folded away. @param {string[]} kinds */
export function bin(kinds) {
  const task = tasks.get(kinds[0]) ?? new Task();
  tasks.set(kinds[0], task);
  /** @type {Binned[]} */
  const items = state.setup.bin.filter((/** @type {Binned} */ { kind }) => kinds.includes(kind));
  /** @param {Binned} item */
  const row = (item) =>
    html`<li>
      <div class="grow"><strong>${titleOf(item)}</strong><small>${item.why} · ${dated(item.time)}</small></div>
      <button
        aria-label="Bring back ${titleOf(item)}"
        aria-disabled=${task.busy}
        @click=${() => task.run(() => restore(item))}
      >
        Bring back
      </button>
    </li>`;
  if (!items.length) return task.outcome();
  return html`<details class="bin">
    <summary>Bin: ${count(items.length, "item")}</summary>
    <p class="note">What was removed or replaced stays here until newer items need the room.</p>
    ${task.outcome()}
    <ul class="list">
      ${repeat(items, ({ id }) => id, row)}
    </ul>
    <button class="block" @click=${() => empty(kinds, items.length, task)}>
      Empty the bin${freeing(total(items, ({ size }) => size))}
    </button>
  </details>`;
}
