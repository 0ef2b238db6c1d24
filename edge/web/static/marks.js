// The taps of a walk. Each is timed here, by the recording's clock, so a slow or broken network shifts or loses none.

import { call } from "./api.js";
import { on, state } from "./state.js";

const CLOCK_SAMPLES = 10; // The hub's last answers, which are about two seconds' worth.
const RETRY_MS = 500;

let began = null;
let own = null; // This browser's marks, once it has made any.
let samples = [];
let sending = Promise.resolve();

export const marks = () => own ?? state.live.recording?.marks ?? [];

/** Seconds into the recording. The quickest recent answer tells best how the hub's clock relates to ours. */
function elapsed() {
  const [best] = samples.toSorted((a, b) => a.waitMs - b.waitMs);
  return best.elapsed + (performance.now() - best.atMs) / 1000;
}

/** The whole list is sent each time, again and again until the hub answers. */
async function send() {
  while (own) {
    try {
      return await call("PUT", "recording/marks", { marks: own });
    } catch (error) {
      if (error.refused) {
        own = null;
        throw error;
      }
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

function replaceMarks(list) {
  own = list;
  sending = allSent().then(send);
  return sending;
}

export const addMark = (xy, floor) => replaceMarks([...marks(), { elapsed: elapsed(), xy, floor }]);
export const undoMark = () => replaceMarks(marks().slice(0, -1));
export const allSent = () => sending.catch(() => {});

on("live", () => {
  const { recording, askedMs, answeredMs } = state.live;
  if (recording?.began !== began) [began, own, samples] = [recording?.began, null, []];
  if (!recording || !state.online) return;
  const sample = { elapsed: recording.elapsed, atMs: (askedMs + answeredMs) / 2, waitMs: answeredMs - askedMs };
  samples = [...samples.slice(1 - CLOCK_SAMPLES), sample];
});
