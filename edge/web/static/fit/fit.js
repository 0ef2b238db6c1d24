// @ts-check
// The Fit step: a button where the hub has the trainer; elsewhere the survey goes out and a model comes back.

import { count } from "../shell/dom.js";
import { showFloors } from "../map/floors.js";
import { Task } from "../shell/forms.js";
import { notices } from "../status/health.js";
import { hasNodes } from "../status/receivers.js";
import { tooShort } from "../survey/covered.js";
import { learning } from "./learning.js";
import { map } from "../map/map.js";
import { comparison, earlierModels, models } from "./models.js";
import { drawRouters, drawSite, siteExtent } from "../map/plan.js";
import { change, state } from "../shell/state.js";
import { allTakes, dated, lasting, ownTakes, total } from "../shell/stock.js";
import { drawTakes } from "../survey/takes.js";
import { command, html, message, nothing } from "../shell/view.js";

/** @typedef {{ state: string, stage: string | null, done: number, total: number, elapsed: number, problem: string,
 *   warnings: string[], cause: string }} Job */

/** The trainer's stages in plain words, by a word in their names. @type {[RegExp, string][]} */
const STAGES = [
  [/trac/, "Working out how radio waves travel through the plan"],
  [/twins|tasks/, "Trying out many furnishings"],
  [/meta/, "Practising on simulated rooms"],
  [/valid/, "Checking the accuracy"],
  [/compar|scor/, "Comparing the two models"],
];

const [fitting, uploading] = [new Task(), new Task()];

/** @returns {Job | null} */
const job = () => state.live.fit;
/** Whether a fit would be from the plan alone. */
const isUnsurveyed = () => hasNodes() && Boolean(state.setup.site) && !allTakes().length;
/** @param {number} seconds */
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
/** @param {Job} job */
const isCounting = ({ done, total }) => Boolean(total) && done < total;

/** What a job of the trainer's is doing, and for how long it has run. @param {Job} job */
function describeJob(job) {
  const stage = STAGES.find(([word]) => word.test(job.stage ?? ""))?.[1] ?? `Learning from your ${isUnsurveyed() ? "plan" : "survey"}`;
  return `${isCounting(job) ? stage : job.stage ? "Putting it together" : "Getting ready"} · ${minutes(job.elapsed)}`;
}

function summary() {
  const takes = ownTakes();
  const points = takes.filter(({ xy, room }) => xy || room).length;
  const [walks, taps] = [takes.length - points, total(takes, ({ marks }) => marks?.length)];
  const daily = total(allTakes(), ({ daily, seconds }) => (daily ? seconds : 0));
  if (!state.setup.site) return "There is no plan yet. Draw and save it first.";
  if (isUnsurveyed()) return "The survey is empty. Nodes give first positions without one, and better ones with it.";
  if (!allTakes().length) return "The survey is empty. Record at least a walk first.";
  const parts = [
    points && count(points, "point"),
    walks && `${count(walks, "walk")}${taps ? ` with ${count(taps, "tap")}` : ""}`,
    daily && `${lasting(daily)} of daily use`,
  ];
  return `The survey has ${new Intl.ListFormat("en-GB").format(parts.filter((part) => typeof part === "string"))}. ${tooShort()}`.trim();
}

/** @param {Job} job */
const running = (job) =>
  html`<div id="fit-running" class="card">
    ${job.cause ? html`<p class="note">The hub is adapting the model by itself.</p>` : nothing}
    <p id="fit-stage">${describeJob(job)}</p>
    <progress max=${job.total || 1} value=${isCounting(job) ? job.done : nothing} aria-labelledby="fit-stage"></progress>
    <div class="row"><button class="grow" @click=${() => fitting.run(() => change("DELETE", "fit"))}>Cancel</button></div>
  </div>`;

function starter() {
  const { model, trainer } = state.setup;
  if (!trainer) return html`<p class="note">This hub was installed without the part that fits models.</p>`;
  const adapts = model && !model.outdated && !model.unsurveyed && !isUnsurveyed();
  const ready = allTakes().length > 0 || isUnsurveyed();
  const title = adapts ? "Adapt the model" : model && !model.unsurveyed ? "Fit again" : "Fit the model";
  const start = () => ready && fitting.run(() => change("POST", "fit"));
  return html`<div class="row">
      <button id="fit-start" class="primary grow" aria-disabled=${fitting.busy || !ready} @click=${start}>
        ${isUnsurveyed() ? "Fit to the plan alone" : title}
      </button>
    </div>
    <p class="note">
      ${adapts ? "It starts from the model in use, and trusts newer takes more." : "It starts from the plan, and takes a few minutes."}
      The hub keeps tracking, and you may close this page.
    </p>`;
}

/** @param {Job | null} job */
function outcome(job) {
  const text = {
    done: models().candidate ? "" : "The fit is done, and the hub has its model.",
    cancelled: "The fit was cancelled. Nothing has changed.",
    failed: `The fit failed, and nothing has changed: ${job?.problem}`,
  }[job?.state ?? ""];
  return html`<p id="fit-outcome" class=${job?.state === "failed" ? "problem" : "note"} role="status">${text && message(text)}</p>`;
}

function inUse() {
  const { model } = state.setup;
  if (!model) return "There is no model yet. The live map opens when there is one.";
  const { present, earlier } = models();
  const made = [present, ...earlier].find((it) => it?.identity === model.identity);
  return html`A model is in use${made ? `, from ${dated(made.time)}` : ""}.
    ${model.rmse ? `At survey points that it had not seen, it was typically ${model.rmse.toFixed(1)} m off.` : ""}
    ${model.unsurveyed ? "It was made from the plan alone." : ""}
    ${model.simulated ? "It was fitted to simulated takes, which say nothing about your rooms." : ""}
    <a href="#live">See the live map</a>`;
}

/** @param {Event} event */
async function upload({ target }) {
  const field = /** @type {HTMLInputElement} */ (target);
  const [file] = field.files ?? [];
  if (file) await uploading.run(() => change("POST", "model?hold", file).then(() => "The hub has the uploaded model."));
  field.value = "";
  document.getElementById("candidate")?.scrollIntoView({ block: "nearest" });
}

const elsewhere = () =>
  html`<details id="fit-elsewhere" .open=${!state.setup.trainer}>
    <summary>Fit on another computer</summary>
    <ol>
      <li><a href="api/survey.zip" download>Download the survey</a>, and unpack it on a computer with the full csiloc.</li>
      <li>Run this in that folder: ${command("trainer fit site.toml survey --out model.onnx")}</li>
      <li>
        <label>Upload the model that it writes <input id="model-file" type="file" accept=".onnx" @change=${upload} /></label>
      </li>
    </ol>
    ${uploading.busy ? html`<p class="note">Uploading…</p>` : nothing} ${uploading.outcome()}
  </details>`;

function view() {
  const now = job();
  const findings = new Set([...(state.setup.model?.findings ?? []), ...(now?.warnings ?? [])]);
  for (const { text } of models().report?.changes ?? []) findings.delete(text);
  return html`<h2>Fit the model</h2>
    <p id="fit-summary">${summary()}</p>
    <div id="fit-here">${now?.state === "running" ? running(now) : starter()}</div>
    ${outcome(now)}
    <div id="fit-problem">${fitting.outcome()}</div>
    <div>${now?.state === "running" ? nothing : comparison()}</div>
    ${notices()}
    <p id="fit-state" class="card" role="status">${inUse()}</p>
    <div id="fit-findings">${[...findings].map((text) => html`<p class="notice">${message(text)}</p>`)}</div>
    ${learning()} ${earlierModels()} ${elsewhere()}`;
}

export const fit = {
  intervalMs: 500,
  extent: () => siteExtent(state.setup.site),
  view,

  enter() {
    map.draw("plan", () => drawSite(state.setup.site));
    map.draw("routers", () => drawRouters(state.setup.site));
    map.draw("over", drawTakes);
    map.hint("");
  },

  onLive: () => showFloors(state.setup.site),
};
