// For a run with maps of its channels: each method's channels on the traces, at a threshold that can be moved.

import { box, left, right, scale, write } from "./canvas.js";
import { ask, floats } from "./server.js";
import { $, element, state } from "./state.js";

const MARKS = [["●", "#0072b2"], ["▲", "#d55e00"], ["■", "#00805d"]];
const HEAT = ["#fff3cf", "#ffdf94", "#f9bd63"];
// These are kept from one seizure to the next.
const choices = { thresholds: new Map(), scores: "", onlyOnsets: false };

export async function loadOnsets(event, redraw) {
  const found = await ask("onsets", { event: event.id });
  if (state.current !== event.id) return;
  for (const method of found.methods) {
    for (const name of ["time", "score", "onsets"]) method[name] = floats(method[name]);
  }
  state.onsets = found.methods.length ? { ...found, track: event.track } : null;
  $("methods").replaceChildren(...found.methods.map((m, index) => slider(m, index, redraw)), options(found.methods, redraw));
  $("methods").hidden = !state.onsets;
  redraw();
}

const shown = () => (state.onsets?.track === state.track ? state.onsets : null);
const stepOf = (method) => method.thresholds.indexOf(choices.thresholds.get(method.name) ?? method.threshold);

// Each onset channel's row in the recording, with its seconds from the marked onset.
function onsetsOf(method) {
  const { rows } = state.onsets, first = stepOf(method) * rows.length;
  const pairs = rows.map((row, index) => [row, method.onsets[first + index]]);
  return new Map(pairs.filter(([, time]) => !Number.isNaN(time)));
}

function slider(method, index, redraw) {
  const [mark, colour] = MARKS[index], name = element("strong", `${mark} ${method.name} `);
  const [count, value] = [element("span"), element("output")];
  const input = element("input", "", { type: "range", max: method.thresholds.length - 1 });
  input.value = stepOf(method);
  name.style.color = colour;
  const tell = () => {
    const [threshold, channels] = [method.thresholds[stepOf(method)], onsetsOf(method).size];
    count.textContent = channels ? `${channels} channel${channels > 1 ? "s" : ""}` : "no onset";
    if (threshold !== method.threshold) count.append(` (the run used ${method.threshold})`);
    value.textContent = threshold;
  };
  input.oninput = () => {
    choices.thresholds.set(method.name, method.thresholds[input.value]);
    tell();
    redraw();
  };
  tell();
  const [card, label] = [element("div"), element("label", method.threshold_label)];
  label.append(input, value);
  card.append(name, count, label);
  return card;
}

function options(methods, redraw) {
  const select = element("select", "", { ariaLabel: "Scores behind the traces" });
  select.append(element("option", "No scores behind the traces", { value: "" }));
  for (const { name } of methods) select.append(element("option", `${name} scores`, { value: name }));
  select.value = choices.scores;
  const only = element("input", "", { type: "checkbox", checked: choices.onlyOnsets });
  const [card, label] = [element("div"), element("label", "Onset channels only")];
  label.prepend(only);
  card.append(select, label);
  card.onchange = () => {
    Object.assign(choices, { scores: select.value, onlyOnsets: only.checked });
    redraw();
  };
  return card;
}

export function shownRows(count) {
  const all = Array.from({ length: count }, (_, row) => row);
  if (!shown() || !choices.onlyOnsets) return all;
  const named = shown().methods.map(onsetsOf);
  return all.filter((row) => named.some((onsets) => onsets.has(row)));
}

export const isLeftOut = (row) => Boolean(shown()) && !shown().rows.includes(row);

// Returns whether there were any to draw.
export function drawScores(context, layout) {
  const method = shown()?.methods.find((each) => each.name === choices.scores);
  if (!method) return false;
  const { time, score, levels } = method, { x } = scale(), back = method.timed_by === "end" ? 1 : 0;
  // A score fills the time from its own to the next one's, or from the one before to its own.
  const edge = (index) => x(shown().zero + (time[index - back] ?? (back ? 0 : 2 * time.at(-1) - time.at(-2))));
  layout.rows.forEach((row, place) => {
    const first = shown().rows.indexOf(row) * time.length;
    for (let index = 0; first >= 0 && index < time.length; index++) {
      const level = levels.findLastIndex((least) => score[first + index] >= least);
      if (level < 0) continue;
      box(context, edge(index), edge(index + 1) + 0.5, layout.y(place) - layout.size / 2, layout.size, HEAT[level]);
    }
  });
  return true;
}

export function drawOnsets(context, layout, top) {
  if (!shown()) return;
  const { x } = scale();
  shown().methods.forEach((method, index) => {
    const [[mark, colour], onsets] = [MARKS[index], onsetsOf(method)];
    layout.rows.forEach((row, place) => {
      if (!onsets.has(row)) return;
      const [at, y] = [x(shown().zero + onsets.get(row)), layout.y(place)];
      write(context, mark, 96 + 12 * index, y, { align: "center", colour, size: 11 });
      if (at < left() || at > right()) return;
      // Each method has its own height in the row, so that none hides another.
      const own = y + (index - 1) * Math.min(layout.size / 3, 13);
      write(context, mark, at, own, { align: "center", colour: "#fff", size: 17 });
      write(context, mark, at, own, { align: "center", colour, size: 13 });
    });
    if (method.name !== choices.scores) return;
    method.levels.forEach((least, level) => {
      box(context, right() + 6, right() + 18, top + 94 + 16 * level, 12, HEAT[level]);
      write(context, `≥ ${least}`, right() + 22, top + 100 + 16 * level);
    });
    write(context, `Shading: ${method.label}`, left() + 3, top + 8, { backed: true });
  });
}
