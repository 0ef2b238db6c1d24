// The accuracy to expect of the saved plan, as a layer on the map.

import { attempt, call } from "../api.js";
import { $, html, message, say, show, svg } from "../dom.js";
import { showProgress } from "../fit.js";
import { shownName } from "../floors.js";
import { map } from "../map.js";
import { drawCells } from "../plan.js";
import { draft } from "./draft.js";

const BANDS_M = [0.5, 1, 1.5, 2.5, Infinity]; // The greatest error of each colour.
const INTERVAL_MS = 700;

let estimate = null;
let asked = null; // The version of the plan that `estimate` is of.

const wanted = () => $("accuracy").checked;
const cells = () => (wanted() && !draft.dirty() && estimate?.floors?.[shownName(draft.site)]) || [];

export function drawAccuracy() {
  const bands = BANDS_M.map((most, band) => {
    const own = cells().filter(([, , error]) => error <= most && !(error <= BANDS_M[band - 1]));
    return own.length > 0 && drawCells(own, estimate.spacing, { class: `band-${band}` });
  });
  return svg("g", { class: "accuracy" }, bands);
}

function summary() {
  if (!wanted()) return "";
  if (draft.dirty() || !draft.version) return "Save the plan to see it.";
  if (estimate?.state === "failed") return message(estimate.problem);
  if (estimate?.state === "running") return showProgress($("accuracy-progress"), estimate);
  const errors = cells()
    .map(([, , error]) => error)
    .toSorted((a, b) => a - b);
  const within = (share) => errors[Math.floor(share * (errors.length - 1))].toFixed(1);
  return errors.length
    ? `Simulated, for a still device: within ${within(0.5)} m on half of this floor, and ${within(0.9)} m on nine tenths.`
    : "";
}

async function follow(version) {
  await call("POST", "accuracy");
  while (asked === version) {
    estimate = await call("GET", "accuracy");
    showAccuracy();
    map.draw("plan");
    if (estimate.state !== "running") return;
    await new Promise((resume) => setTimeout(resume, INTERVAL_MS));
  }
}

export function showAccuracy() {
  if (wanted() && draft.version && asked !== draft.version) {
    [asked, estimate] = [draft.version, null];
    attempt($("accuracy-problem"), () => follow(asked));
  }
  const key = (most, band) => html("span", { class: `band-${band}` }, most < Infinity ? `≤ ${most} m` : "more");
  show($("accuracy-words"), summary());
  show($("legend"), cells().length > 0 && BANDS_M.map(key));
  $("accuracy-progress").hidden = !wanted() || draft.dirty() || estimate?.state !== "running";
}

$("accuracy").onchange = () => {
  asked = null;
  say($("accuracy-problem"), "");
  draft.onChange();
};
