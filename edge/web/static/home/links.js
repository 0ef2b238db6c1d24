// @ts-check
// The wall map's links, in Settings.

import { call } from "../shell/api.js";
import { Edits, Task } from "../shell/forms.js";
import { command, html, live, message, nothing, repeat } from "../shell/view.js";

/** @typedef {{ name: string, secret: string, unencrypted: boolean }} Link */

/** `base` is where a tablet finds the hub, if that is not where this page is.
 * @type {{ links: Link[], problem: string | null, https: boolean, base: string | null }}
 */
let walls = { links: [], problem: null, https: false, base: null };
const edits = new Edits();
const task = new Task();

const load = async () => void (walls = await call("GET", "walls"));
export const enterLinks = () => load().catch(() => {}); // The shell says that the hub does not answer.

/** @param {Link} link */
function addressOf({ secret, unencrypted }) {
  const url = new URL(`wall/${secret}`, walls.base ?? location.href);
  if (unencrypted && walls.https) url.protocol = "http:";
  return url.href;
}

async function add() {
  await call("POST", "walls", { name: edits.text("screen"), unencrypted: edits.ticked("plain") });
  edits.clear();
  await load();
}

/** @param {Link} link */
function revoke({ name }) {
  if (task.busy || !confirm(`Revoke the link of ${name}? Its map goes blank.`)) return;
  task.run(() => call("DELETE", `walls?${new URLSearchParams({ name })}`).then(load));
}

/** @param {Link} link */
const card = (link) =>
  html`<li class="card link">
    <div class="row head">
      <strong class="grow">${link.name}</strong>
      <a href=${addressOf(link)} target="_blank" rel="noreferrer" aria-label="Open: ${link.name}">Open</a>
      <button aria-label="Revoke: ${link.name}" @click=${() => revoke(link)}>Revoke</button>
    </div>
    ${command(addressOf(link))}
  </li>`;

export function linkSettings() {
  const plain = html`<label class="check">
    <input name="plain" type="checkbox" .checked=${live(edits.ticked("plain"))} />
    Without HTTPS, for a screen that refuses the hub's certificate. Others on the network can then read it.
  </label>`;
  return html`<p class="note">
      A link for a tablet or a dashboard. Whoever has it sees the plan and who is where, and can do nothing else.
    </p>
    ${walls.problem ? html`<p class="notice">${message(walls.problem)}.</p>` : nothing}
    <ul id="wall-links" class="cards">
      ${repeat(walls.links, ({ secret }) => secret, card)}
    </ul>
    <form class="card" @input=${edits.note} @submit=${() => task.run(add)}>
      <div class="row">
        <label>
          Which screen it is for
          <input
            name="screen"
            required
            maxlength="64"
            placeholder="kitchen tablet"
            .value=${live(edits.text("screen"))}
          />
        </label>
        <button class="primary" aria-disabled=${task.busy}>Make a link</button>
      </div>
      ${walls.https ? plain : nothing} ${task.outcome()}
    </form>`;
}
