// @ts-check
// Keeps the draft in step with the hub, saves it, and keeps it over a reload or a new sign-in.

import { call, signingIn } from "../shell/api.js";
import { Edits, Task } from "../shell/forms.js";
import { on, refresh, state } from "../shell/state.js";
import { redraw } from "../shell/view.js";
import { draft } from "./draft.js";
import { floorsIn, partsOf, titleOf } from "./parts.js";

const KEPT_FORMAT = 1; // Of the draft in the tab's storage. One of another format is left alone.
const KEPT_STEPS = 30; // A tab's storage holds some 5 MB.

export const saving = new Task();
/** The lengths that are typed before they become part of the plan. */
export const sizes = new Edits();
/** `dragging` holds the hub's news back. `merged` says what came of them. */
export const session = { dragging: false, merged: "" };

const storageKey = () => `draft ${KEPT_FORMAT} ${state.setup.site_path}`;

/** Whether there is work that the hub does not have. */
export const unsaved = () => draft.dirty() || draft.points.length > 0 || Boolean(draft.typed?.problem);

/** @param {boolean} [arrived] Whether the plan that was sent has just been saved. */
function takeNews(arrived = false) {
  const { site, blank_site, site_version, site_problem } = state.setup;
  if (!draft.plan.length) recall();
  if (!draft.plan.length) draft.rebase(site ?? blank_site, site_version);
  if (draft.version === site_version && !arrived) return;
  if (!site || site_problem) return void (draft.version = site_version); // Saving repairs the file.
  const { foreign, clashes } = draft.rebase(site, site_version, arrived);
  const titles = clashes.map((part) => (part.kind === "floor" ? "the floor" : titleOf(draft.base, part))).join(", ");
  const both = titles && ` Both changed ${titles}: yours stands, and saving puts the other plan in the bin.`;
  if (foreign && draft.dirty())
    session.merged = `The plan was changed elsewhere, and your changes were added to it.${both}`;
  if (!draft.dirty()) saving.clear(); // A save whose answer was lost has shown itself.
}

/** The routers that have takes or a key, and are no longer in the draft. */
function losses() {
  /** @type {{ takes: { missing?: string[] }[], keys: string[] | null }} */
  const { takes, keys } = state.setup;
  const kept = partsOf(draft.plan, "router");
  return partsOf(draft.base, "router")
    .filter((old) => !kept.some(({ id, name }) => id === old.id || name === old.name))
    .map(({ name }) => name)
    .filter((name) => keys?.includes(name) || takes.some((take) => !take.missing?.includes(name)));
}

function checkDraft() {
  draft.stopTyping();
  if (draft.typed) throw new Error(draft.typed.problem);
  const bare = [draft.floor, ...floorsIn(draft.plan)].find((floor) => !floor.outline);
  if (bare && bare !== draft.floor) throw new Error(`Draw the outline on ${bare.name} first, or remove that floor.`);
  if (bare) throw new Error(draft.points.length ? "Finish the outline first." : "Draw the outline first.");
  if (!partsOf(draft.plan, "router").length) throw new Error("Place at least one router first.");
}

/** If the hub's plan turns out to be newer, the draft is merged with it and sent again. */
async function send() {
  try {
    await call("PUT", "site", draft.submit());
  } catch (error) {
    if (!(/** @type {{ refused?: boolean }} */ (error).refused)) throw error; // It may have been saved all the same.
    draft.sent = null;
    await refresh();
    if (draft.version === state.setup.site_version) throw error;
    takeNews();
    return send();
  }
  await refresh();
  takeNews(state.online);
}

export const save = () =>
  saving.run(async () => {
    checkDraft();
    const gone = losses().join(", ");
    if (gone && !confirm(`The hub will no longer use ${gone}, nor what it recorded. Save anyway?`)) return;
    session.merged = "";
    await send().finally(redraw); // Shows a merged plan before the message about it.
  });

/** Tells whether there was room. The steps to undo give way first. */
function keep() {
  if (!draft.plan.length) return true;
  return [KEPT_STEPS, 0].some((steps) => {
    const [past, future] = [draft.past, draft.future].map((all) => (steps ? all.slice(-steps) : []));
    const typed = draft.typed && { ...draft.typed, stepped: false };
    try {
      sessionStorage.setItem(storageKey(), JSON.stringify([{ ...draft, past, future, typed }, sizes.changed]));
      return true;
    } catch {
      return false;
    }
  });
}

function recall() {
  const [kept = {}, typed = {}] = JSON.parse(sessionStorage.getItem(storageKey()) ?? "[]");
  Object.assign(draft, kept);
  sizes.changed = typed;
}

for (const name of /** @type {const} */ (["setup", "live"])) {
  on(name, () => state.setup && !saving.busy && !session.dragging && takeNews());
}
document.addEventListener("visibilitychange", keep); // A phone may end a hidden tab without a word.
addEventListener("pagehide", keep);
// A reload loses nothing, but a browser does not say whether it is about to reload the tab or to close it.
addEventListener("beforeunload", (event) => unsaved() && !(signingIn && keep()) && event.preventDefault());
