// The panels around the traces: the whole recording, the spectrogram, the probability and the time.

import { begin, box, BLUE, GREY, INK, left, line, right, scale, SHADES, withinPlot, write } from "./canvas.js";
import { nameFilters } from "./controls.js";
import { drawHealth } from "./faults.js";
import { $, clamp, currentEvent, isListed, state } from "./state.js";
import { length, timeAxis } from "./time.js";
import { drawTraces, edgesOf } from "./traces.js";

// From dark to light, so that it reads the same without colour.
const RAMP = [[10, 10, 40], [50, 60, 135], [35, 140, 140], [120, 205, 85], [255, 250, 170]];
const PALETTE = new Uint32Array(Uint8Array.from(Array.from({ length: 256 }, (_, shade) => {
  const at = (shade / 256) * (RAMP.length - 1), below = Math.floor(at);
  const mixed = RAMP[below].map((value, part) => value + (RAMP[below + 1][part] - value) * (at - below));
  return shade ? [...mixed, 255] : [226, 226, 226, 255];
}).flat()).buffer);
const PAD = 7;
let marks = { key: null, runs: [] };

export function draw() {
  drawTraces();
  drawSpectrogram();
  drawProbability();
  drawAxis();
  drawStrip();
  nameFilters(state.view?.traces);
}

export function spectrogramImage(pixels, columns) {
  const image = new ImageData(columns, pixels.length / columns);
  const words = new Uint32Array(image.data.buffer);
  for (let index = 0; index < pixels.length; index++) words[index] = PALETTE[pixels[index]];
  const canvas = new OffscreenCanvas(image.width, image.height);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function drawSpectrogram() {
  const [context, height] = begin("spectrogram"), { view } = state;
  if (!view?.traces) return;
  const { spectrogram } = view.traces, { x } = scale(), tall = height - 2 * PAD;
  if (!spectrogram) {
    const { outline, pending } = view.traces;
    const remark = (text, y) => write(context, text, (left() + right()) / 2, y, { align: "center", colour: GREY });
    remark(`The outline is ${outline}${pending === null ? "" : ", and is still being read"}.`, height / 2 - 8);
    return remark("Zoom in for samples and the spectrogram.", height / 2 + 8);
  }
  withinPlot(context, height, () => {
    context.drawImage(view.image, x(view.start), PAD, x(view.stop) - x(view.start), tall);
    write(context, view.channels[view.channel], left() + 6, PAD + 11, { backed: true });
    drawEdges(context, height, "#fff");
  });
  const [low, high] = spectrogram.hertz;
  for (const hertz of (tall > 80 ? [1, 3, 10, 30, 100] : [1, 10, 100]).filter((f) => f >= low && f <= high)) {
    const y = PAD + tall * (1 - Math.log(hertz / low) / Math.log(high / low));
    line(context, left() - 4, y, left(), y);
    write(context, `${hertz} Hz`, left() - 6, y, { align: "right" });
  }
  const ramp = context.createLinearGradient(0, height - PAD, 0, PAD);
  RAMP.forEach((colour, index) => ramp.addColorStop(index / (RAMP.length - 1), `rgb(${colour})`));
  box(context, right() + 6, right() + 14, PAD, tall, ramp);
  write(context, `${spectrogram.decibels[1]} dB`, right() + 18, PAD + 5);
  write(context, "Power", right() + 18, height / 2, { colour: GREY });
  write(context, `${spectrogram.decibels[0]} dB`, right() + 18, height - PAD - 5);
}

function drawProbability() {
  if ($("probability").hidden) return;
  const [context, height] = begin("probability"), { view } = state;
  if (!view?.probability) return;
  const { threshold } = view.probability, { x } = scale();
  const y = (value) => PAD + (1 - value) * (height - 2 * PAD);
  const [origin, apart] = [x(view.start), (x(view.stop) - x(view.start)) / view.curve.length];
  withinPlot(context, height, () => {
    let first = 0;
    view.curve.forEach((value, column) => {
      if (Object.is(value, view.curve[column + 1])) return;
      const from = Math.round(origin + first * apart), to = Math.round(origin + (column + 1) * apart);
      first = column + 1;
      if (Number.isNaN(value)) return box(context, from, to, y(1), y(0) - y(1), "#e2e2e2");
      box(context, from, to, y(value), y(0) - y(value), "#a9cfe6");
      box(context, from, to, y(value) - 1, 2, BLUE);
    });
    if (threshold !== null) line(context, left(), y(threshold), right(), y(threshold), INK, 1, [5, 4]);
    drawEdges(context, height, BLUE);
  });
  write(context, state.run.page.curve_name, left() - 14, height / 2, { align: "right" });
  for (const value of [0, 1]) write(context, `${value}`, left() - 6, y(value), { align: "right" });
  if (threshold === null) return;
  const level = clamp(y(threshold), 14, height - 20);
  write(context, "threshold", right() + 6, level - 6, { colour: GREY });
  write(context, `${+threshold.toPrecision(3)}`, right() + 6, level + 8);
}

function drawEdges(context, height, colour) {
  const event = state.draft ?? currentEvent();
  if (!state.draft && event?.track !== state.track) return;
  for (const at of edgesOf(event)) line(context, at, 0, at, height, colour, 1.5);
}

function drawAxis() {
  const [context] = begin("axis"), { x } = scale();
  if (state.track === null) return;
  const { ticks, title } = timeAxis((right() - left()) / 90);
  line(context, left(), 0.5, right(), 0.5);
  for (const { time, label } of ticks) {
    line(context, x(time), 0, x(time), 4);
    write(context, label, x(time), 12, { align: "center" });
  }
  const caption = `${title} · ${length(state.stop - state.start)} shown`;
  write(context, caption, left(), 28, { colour: GREY });
  const room = Math.max(right() - left() - context.measureText(caption).width - 12, 1);
  const remarks = [state.view?.traces?.referenced && "less the median of the channels", state.view?.files];
  write(context, remarks.filter(Boolean).join(" · "), right(), 28, { align: "right", colour: GREY, room });
}

function drawStrip() {
  if ($("strip").hidden) return;
  const [context, height] = begin("strip"), { x } = scale(...state.ends);
  box(context, left(), right(), 7, height - 14, "#eee");
  drawHealth(context, 7, height - 14);
  for (const { from, to, decision } of stripMarks(x)) {
    const inset = decision === "rejected" ? 13 : 7;
    box(context, from, to, inset, height - 2 * inset, decision === "unreviewed" ? BLUE : SHADES[decision]);
  }
  Object.assign(context, { strokeStyle: INK, lineWidth: 1.5 });
  context.strokeRect(x(state.start) - 2, 3, x(state.stop) - x(state.start) + 4, height - 6);
  write(context, "Recording", left() - 6, height / 2, { align: "right", colour: GREY });
  write(context, length(state.ends[1]), right() + 8, height / 2, { colour: GREY });
}

// The track's events, with those that touch on the screen joined. They are kept until one changes.
function stripMarks(x) {
  const key = JSON.stringify([state.track, state.arranged, state.width]);
  if (marks.key === key) return marks.runs;
  const own = [...state.events.values()].filter((each) => each.track === state.track && isListed(each));
  const runs = [];
  for (const { onset, offset, decision } of own.sort((a, b) => a.onset - b.onset)) {
    const [from, to, last] = [x(onset), Math.max(x(offset), x(onset) + 1.5), runs.at(-1)];
    if (last?.decision === decision && from <= last.to) last.to = Math.max(last.to, to);
    else runs.push({ from, to, decision });
  }
  marks = { key, runs };
  return runs;
}
