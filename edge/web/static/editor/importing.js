// @ts-check
// A plan from ESPresense-companion's configuration.

import { map } from "../map/map.js";
import { Task } from "../shell/forms.js";
import { change, state } from "../shell/state.js";
import { html, message, nothing } from "../shell/view.js";
import { decode, planOnly } from "./companion.js";
import { draft } from "./draft.js";
import { partsOf } from "./parts.js";
import { unsaved } from "./session.js";
import { use } from "./tools.js";

const importing = new Task();
/** What the last import said, while its plan is the one in use. @type {{ version: string, warnings: string[] } | null} */
let imported = null;

/** @param {File} file */
async function send(file) {
  if (draft.floor.outline && unsaved()) throw new Error("Save the plan or undo your changes first.");
  if (state.setup.site && !confirm("Replace the plan? The present one goes to the bin.")) return;
  const text = planOnly(decode(new Uint8Array(await file.arrayBuffer())));
  const query = new URLSearchParams({ name: partsOf(draft.plan, "site")[0].name });
  imported = await change("POST", `site/import?${query}`, new Blob([text]));
  use("select");
  map.frame();
}

/** @param {Event} event */
async function choose({ target }) {
  const field = /** @type {HTMLInputElement} */ (target);
  const [file] = field.files ?? [];
  if (file) await importing.run(() => send(file));
  field.value = "";
}

/** It stands near the top while the floor is empty, and else at the panel's end. @param {boolean} atTop */
export function importControls(atTop) {
  if (!state.setup.trainer || atTop === Boolean(draft.floor.outline)) return nothing;
  return html`<div id="import" class=${atTop ? "card" : ""}>
    <h2>${atTop ? "Or start" : "Start again"} from ESPresense</h2>
    <label>
      ESPresense-companion's config.yaml
      <input id="companion-file" type="file" accept=".yaml,.yml,.txt" @change=${choose} />
    </label>
    <p class="note">${importing.busy ? "Importing…" : "Only its floors, rooms and nodes are sent to the hub."}</p>
    ${importing.outcome()}
  </div>`;
}

export function importNotes() {
  if (!imported || imported.version !== state.setup.site_version) return nothing;
  return html`<div id="imported" role="status">
    <p class="note">The rooms and nodes are imported. Inner walls and stairs make positions better, so draw them too.</p>
    ${imported.warnings.map((text) => html`<p class="notice">${message(text)}.</p>`)}
  </div>`;
}
