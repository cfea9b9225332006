// Which stretch of time is shown, and fetching its traces.

import { left, right } from "./canvas.js";
import { chosenFilters } from "./controls.js";
import { showError, showProblem } from "./messages.js";
import { loadOnsets } from "./onsets.js";
import { draw, spectrogramImage } from "./panels.js";
import { ask, bytes, floats } from "./server.js";
import { $, asShown, clamp, currentEvent, state } from "./state.js";
import { fitEvent, fittingSpacing, isInSight, measure, scrollToChannel } from "./traces.js";

const FEWEST_SAMPLES = 12;
const LEAST_SHARE = 0.1; // of the view
const PATIENCE = 100; // milliseconds
let wanted = 0, fetching = false, ownProblem = null;

export function showEvent(event) {
  const lasts = event.offset - event.onset;
  const least = event.one_channel ? clamp(20 * lasts, 0.25, 3) : 6 * (state.run.page.detail ?? 2);
  const margin = clamp(0.4 * lasts, least, 120);
  const onset = state.run.page.has_maps;
  const range = onset ? [event.onset - 10, event.onset + 20] : [event.onset - margin, event.offset + margin];
  state.channel = event.channels[0] ?? state.channel;
  state.onsets = null;
  showTrack(event.track, event.ends, ...range);
  if (onset) loadOnsets(event, draw).catch(showError);
}

// Both where the view is going and in what is drawn, which may lag behind.
export function isOnScreen(event = currentEvent()) {
  if (!event || !state.view || event.track !== state.track) return false;
  return isInSight(event.row) && [state, state.view].every((view) => showsEnough(view, event));
}

// A sliver at the side does not count: the eye is on whatever fills the view.
function showsEnough({ start, stop }, { onset, offset }) {
  const shown = Math.min(offset, stop) - Math.max(onset, start);
  return shown >= Math.min((offset - onset) / 2, LEAST_SHARE * (stop - start));
}

// Scroll to the event, as when it was picked from the list under the traces of a small window.
function bringIntoSight() {
  const isAway = () => !isInSight(currentEvent()?.row);
  if (isAway()) document.querySelector("header").scrollIntoView();
  if (isAway()) $("scroller").scrollIntoView({ block: "nearest" });
}

export function showTrack(track, ends, start, stop) {
  // No traces are better than another event's under this one's name.
  Object.assign(state, { visit: state.visit + 1, track, ends, view: null, draft: null, spacing: null, gain: 1 });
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
    await fetchView().catch((error) => done === wanted && tell(error.message));
    draw();
  }
  fetching = false;
  if (state.view) document.body.dataset.shown = state.current ?? "";
}

// What became of a change matters more, so that is left standing.
function tell(problem) {
  if ($("problem").hidden || $("problem").textContent === ownProblem) showProblem((ownProblem = problem));
}

async function fetchView() {
  const { track, start, stop, channel, current, visit } = state;
  const width = Math.max(Math.round(right() - left()), 50);
  const view = await ask("view", { track, start, stop, width, channel, event: current, ...chosenFilters() });
  if (visit !== state.visit) return;
  tell(view.problem);
  view.neighbours = view.neighbours.map(asShown);
  if (view.probability) view.curve = floats(view.probability.values);
  if (view.traces) {
    const { extremes, spectrogram, outline, pending, filters } = view.traces;
    view.rows = measure(floats(extremes), view.channels.length);
    fitEvent(view, currentEvent());
    if (spectrogram) view.image = spectrogramImage(bytes(spectrogram.pixels), spectrogram.columns);
    const before = state.view?.traces;
    if (!before || outline || before.outline || before.filters !== filters) state.spacing = fittingSpacing(view);
    if (outline && pending !== null) wanted++;
  }
  document.body.classList.toggle("crowded", view.channels.length > 16);
  const first = !state.view;
  state.view = view;
  if (!first) return;
  scrollToChannel();
  if (!document.activeElement.matches("select, input")) bringIntoSight();
}
