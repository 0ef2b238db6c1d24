// @ts-check
// The wall map. It asks only its own link, shows nobody while that fails, and never stops asking.

import { map } from "../map/map.js";
import { $ } from "../shell/dom.js";
import { html, message, nothing, render } from "../shell/view.js";
import { cards } from "./cards.js";
import { drawHousehold, drawRooms, extentOf, sheetsOf } from "./scene.js";
import { clock, headcount } from "./words.js";

/** @import { Household, Site } from "../types.js" */
/** @typedef {Household & { version: string, now: number, plan: string, site?: Site | null }} Answer */

const INTERVAL_MS = { answered: 700, silent: 2000, refused: 10000 };
const TIMEOUT_MS = 5000;
const NOBODY = { people: [], things: [] };

/** The hub's last answer, with the plan that it sent at some time. @type {Answer | null} */
let known = null;
let problem = "";

const sheets = () => sheetsOf(known?.site);
const household = () => (problem || !known ? NOBODY : known);

/** @returns {Promise<keyof typeof INTERVAL_MS>} */
async function ask() {
  try {
    const query = known ? `?plan=${known.plan}` : "";
    const response = await fetch(`${location.pathname}/map${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const answer = await response.json();
    if (!response.ok) {
      [known, problem] = [null, `${answer.error ?? "the hub refuses this link"}.`];
      return "refused";
    }
    if (known && known.version !== answer.version) location.reload(); // The hub has been upgraded.
    [known, problem] = [{ ...known, ...answer }, ""];
    return "answered";
  } catch {
    problem = "The hub does not answer. Trying again…";
    return "silent";
  }
}

function view() {
  if (problem || !known) return problem ? html`<p class="notice" role="alert">${message(problem)}</p>` : nothing;
  return html`<div class="heading">
      <h2>${known.people.length ? headcount(known.people) : ""}</h2>
      <time>${clock(known.now)}</time>
    </div>
    ${cards(known, known.now)}`;
}

/** A tablet on a wall should not go dark. Some browsers allow that only after a tap, and none over plain HTTP. */
const stayAwake = () => navigator.wakeLock?.request("screen").catch(() => {});

async function follow() {
  for (;;) {
    const outcome = await ask();
    render(view(), $("people"));
    map.frame();
    await new Promise((resume) => setTimeout(resume, INTERVAL_MS[outcome]));
    await new Promise(requestAnimationFrame); // Never comes in a hidden tab.
  }
}

map.extent = () => extentOf(sheets());
map.draw("grid", () => null);
map.draw("plan", () => drawRooms(sheets(), household()));
map.draw("over", () => drawHousehold(sheets(), household()));
for (const name of ["visibilitychange", "click"]) document.addEventListener(name, stayAwake);
stayAwake();
follow();
