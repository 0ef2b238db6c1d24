// The Fit step: a button where the hub has the trainer; elsewhere the survey goes out and a model comes back.

import { attempt } from "./api.js";
import { $, command, count, html, message, say, show } from "./dom.js";
import { showFloors } from "./floors.js";
import { map } from "./map.js";
import { drawRouters, drawSite, siteExtent } from "./plan.js";
import { change, state } from "./state.js";
import { drawTakes } from "./takes.js";

/** The trainer's stages in plain words, by a word in their names. */
const STAGES = [
  [/trac/, "Working out how Wi-Fi travels through the plan"],
  [/twins|tasks/, "Trying out many furnishings"],
  [/meta/, "Practising on simulated rooms"],
  [/valid/, "Checking the accuracy"],
  [/./, "Learning from your survey"],
];

const act = (method, route, body) => attempt($("fit-problem"), () => change(method, route, body));
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

/** Shows a job of the trainer's on a progress bar, and gives what it is doing. */
export function showProgress(bar, { stage, done, total, elapsed }) {
  const counting = total && done < total;
  if (counting) Object.assign(bar, { max: total, value: done });
  else bar.removeAttribute("value");
  const doing = counting
    ? STAGES.find(([word]) => word.test(stage))[1]
    : stage
      ? "Putting it together"
      : "Getting ready";
  return `${doing} · ${minutes(elapsed)}`;
}

function summary({ site, takes }) {
  const points = takes.filter((take) => take.xy).length;
  const taps = takes.flatMap((take) => take.marks ?? []).length;
  if (!site) return "There is no plan yet. Draw and save it first.";
  if (!takes.length) return "The survey is empty. Record at least a walk first.";
  const walks = takes.length - points;
  const parts = [points && count(points, "point"), walks && count(walks, "walk")].filter(Boolean);
  return `The survey has ${parts.join(" and ")}${taps ? ` with ${count(taps, "tap")}` : ""}.`;
}

function running({ rmse, simulated }) {
  const error = rmse ? `At survey points that it had not seen, it was typically ${rmse.toFixed(1)} m off. ` : "";
  const caveat = simulated ? "It was fitted to simulated takes, which say nothing about your rooms. " : "";
  return [`A model is in use. ${error}${caveat}`, html("a", { href: "#live" }, "See the live map")];
}

function showOutcome(job) {
  const text = {
    done: "The fit is done, and the hub has its model.",
    cancelled: "The fit was cancelled. Nothing has changed.",
    failed: `The fit failed, and nothing has changed: ${job?.problem}`,
  }[job?.state];
  show($("fit-outcome"), text && message(text));
  $("fit-outcome").className = job?.state === "failed" ? "problem" : "note";
}

export const fit = {
  intervalMs: 500,
  extent: () => siteExtent(state.setup.site),

  enter() {
    map.draw("plan", () => drawSite(state.setup.site));
    map.draw("routers", () => drawRouters(state.setup.site));
    map.draw("over", drawTakes);
    map.hint("");
    $("fit-elsewhere").open = !state.setup.trainer;
  },

  onSetup() {
    const { model, trainer, previous_model } = state.setup;
    say($("fit-summary"), summary(state.setup));
    show($("fit-state"), model ? running(model) : "There is no model yet. The live map opens when there is one.");
    $("fit-here").hidden = !trainer;
    $("fit-not-here").hidden = trainer;
    $("model-restore").hidden = !previous_model;
  },

  onLive() {
    const { fit: job } = state.live;
    const { model, takes, site } = state.setup;
    const busy = job?.state === "running";
    Object.assign($("fit-start"), { hidden: busy, disabled: !takes.length });
    say($("fit-start"), model ? "Fit again" : "Fit the model");
    $("fit-running").hidden = !busy;
    $("model-restore").disabled = busy;
    if (busy) say($("fit-stage"), showProgress($("fit-progress"), job));
    showOutcome(job);
    const findings = [...new Set([...(model?.findings ?? []), ...(job?.warnings ?? [])])];
    show(
      $("fit-findings"),
      findings.map((text) => html("p", { class: "notice" }, message(text))),
    );
    showFloors(site);
  },
};

show($("fit-command"), command("trainer fit site.toml survey --out model.onnx"));
$("fit-start").onclick = () => act("POST", "fit");
$("fit-cancel").onclick = () => act("DELETE", "fit");
$("model-restore").onclick = async () => {
  if (await act("POST", "model/restore")) say($("model-note"), "The two models have changed places.");
};
$("model-file").onchange = async ({ target }) => {
  if (!target.files[0]) return;
  say($("model-note"), "Uploading…");
  say($("model-note"), (await act("PUT", "model", target.files[0])) ? "The hub has the uploaded model." : "");
  target.value = "";
};
