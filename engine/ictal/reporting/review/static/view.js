// Which stretch of time is shown, and fetching its traces.

import { left, right } from "./canvas.js";
import { loadOnsets } from "./onsets.js";
import { draw, spectrogramImage } from "./panels.js";
import { ask, bytes, floats } from "./server.js";
import { $, asShown, clamp, state } from "./state.js";
import { fittingSpacing, measure, scrollToChannel } from "./traces.js";

const FEWEST_SAMPLES = 12;
const PATIENCE = 100; // milliseconds
let wanted = 0, fetching = false, ownProblem = null;

export function showProblem(sentence) {
  Object.assign($("problem"), { textContent: sentence ?? "", hidden: !sentence });
}

export function showEvent(event) {
  const margin = clamp(0.4 * (event.offset - event.onset), event.one_channel ? 3 : 12, 120);
  const onset = state.run.page.has_maps;
  const range = onset ? [event.onset - 10, event.onset + 20] : [event.onset - margin, event.offset + margin];
  state.channel = event.channels[0] ?? state.channel;
  state.onsets = null;
  showTrack(event.track, event.ends, ...range);
  if (onset) loadOnsets(event, draw).catch((error) => showProblem(error.message));
}

export function showTrack(track, ends, start, stop) {
  // No traces are better than another event's under this one's name.
  Object.assign(state, { track, ends, view: null, spacing: null, gain: 1 });
  moveTo(start, stop);
}

export function moveTo(start, stop) {
  if (state.track === null) return;
  const [first, last] = state.ends;
  const span = Math.min(Math.max(stop - start, FEWEST_SAMPLES / (state.view?.rate ?? 1000)), last - first);
  state.start = clamp((start + stop - span) / 2, first, last - span);
  state.stop = state.start + span;
  refresh();
}

export function zoom(factor, about = (state.start + state.stop) / 2) {
  factor = Math.max(factor, FEWEST_SAMPLES / (state.view?.rate ?? 1000) / (state.stop - state.start));
  moveTo(about + (state.start - about) * factor, about + (state.stop - about) * factor);
}

export function pan(share) {
  const seconds = share * (state.stop - state.start);
  moveTo(state.start + seconds, state.stop + seconds);
}

// One request at a time: whatever was asked for meanwhile is fetched next, and only the last of it.
export async function refresh() {
  wanted++;
  delete document.body.dataset.shown;
  if (state.track === null) return draw();
  const turn = wanted;
  // What is at hand moves at once. A new event's empty panels show only if its traces are slow.
  const meanwhile = () => turn === wanted && fetching && draw();
  if (state.view) requestAnimationFrame(meanwhile);
  else setTimeout(meanwhile, PATIENCE);
  if (fetching) return;
  fetching = true;
  for (let done = -1; done !== wanted; ) {
    done = wanted;
    await fetchView().catch((error) => done === wanted && showProblem((ownProblem = error.message)));
    draw();
  }
  fetching = false;
  if (state.view) document.body.dataset.shown = state.current ?? "";
}

async function fetchView() {
  const { track, start, stop, channel, current } = state;
  const width = Math.max(Math.round(right() - left()), 50);
  const view = await ask("view", { track, start, stop, width, channel, event: current });
  if (track !== state.track || current !== state.current) return;
  if (view.problem || $("problem").textContent === ownProblem) showProblem((ownProblem = view.problem));
  view.neighbours = view.neighbours.map(asShown);
  if (view.probability) view.curve = floats(view.probability.values);
  if (view.traces) {
    const { extremes, spectrogram, outline, pending } = view.traces;
    view.rows = measure(floats(extremes), view.channels.length);
    if (spectrogram) view.image = spectrogramImage(bytes(spectrogram.pixels), spectrogram.columns);
    if (!state.spacing || outline || state.view?.traces?.outline) state.spacing = fittingSpacing(view);
    if (outline && pending !== null) wanted++;
  }
  document.body.classList.toggle("crowded", view.channels.length > 16);
  const first = !state.view;
  state.view = view;
  if (first) scrollToChannel();
}
