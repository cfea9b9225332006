// The stretches that were not scored, which are hatched, and those in doubt, which are amber.

import { box, left, right, scale, write } from "./canvas.js";
import { floats } from "./server.js";
import { $, state } from "./state.js";

const SLATE = "#555555", AMBER = "#e69f00", DARK_AMBER = "#7a5200";
const LEAST_SHARE = 0.15; // of a row's height, so that the briefest fault shows
const LINE = 16; // the height of a label
const MOST_LABELLED = 4; // rows
const HATCH = hatch();

function hatch() {
  const tile = new OffscreenCanvas(8, 8), context = tile.getContext("2d");
  context.fillStyle = `${SLATE}1c`;
  context.fillRect(0, 0, 8, 8);
  context.strokeStyle = `${SLATE}77`;
  context.stroke(new Path2D("M-1 9 L9 -1 M-1 1 L1 -1 M7 9 L9 7"));
  return tile;
}

const faultsOf = (row) => state.view.faults.filter((fault) => fault.row === row);
const words = ({ scored, problem }) => `${scored ? "in doubt" : "not scored"}: ${problem}`;

// A fault that is narrower than it can be drawn is lower instead.
export function shadeFaults(context, row, middle, size) {
  const { x } = scale(), bottom = middle + size / 2 - 1;
  for (const { scored, spans } of faultsOf(row)) {
    const colour = scored ? AMBER : SLATE;
    const fill = scored ? `${AMBER}38` : context.createPattern(HATCH, "repeat");
    for (const [start, stop, share] of spans) {
      const [from, to] = [x(start), x(stop)], tall = Math.max(share, LEAST_SHARE) * (size - 2);
      box(context, from, to, bottom - tall, tall, to - from < 5 ? `${colour}80` : fill);
    }
  }
}

// These go over the traces, which in a seizure on many channels can hide all shading.
export function underlineFaults(context, row, middle, size) {
  const { x } = scale(), thick = size > 2 * LINE ? 3 : 2;
  for (const { scored, spans } of faultsOf(row)) {
    for (const [start, stop] of spans) {
      box(context, x(start), x(stop), middle + size / 2 - 1 - thick, thick, scored ? AMBER : SLATE);
    }
  }
}

// Each kind is named once on a row, at its widest stretch.
export function nameFaults(context, layout) {
  if (layout.rows.length > MOST_LABELLED) return;
  const taken = [];
  layout.rows.forEach((row, place) => {
    const [y, half] = [layout.y(place), layout.size / 2];
    for (const fault of faultsOf(row)) {
      const at = widest(fault.spans), text = words(fault);
      if (at === null) continue;
      context.font = "12px system-ui, sans-serif";
      const width = context.measureText(text).width + 8;
      const label = { x: Math.min(at + 5, right() - width), y: y - Math.max(half - 0.75 * LINE, 0), width };
      while (taken.some((other) => touch(label, other))) {
        if (label.y + LINE < y + half - LINE / 2) label.y += LINE;
        else label.x += 10;
      }
      taken.push(label);
      write(context, text, label.x, label.y, { backed: true, colour: fault.scored ? DARK_AMBER : SLATE });
    }
  });
}

// On more rows, labels would hide the traces, so a line under them names each kind with its channels.
export function listFaults({ rows }) {
  const kinds = new Map();
  for (const fault of rows.length > MOST_LABELLED ? rows.flatMap(faultsOf) : []) {
    kinds.set(words(fault), [...(kinds.get(words(fault)) ?? []), state.view.channels[fault.row]]);
  }
  const listed = (most) => [...kinds].map(([kind, names]) => `${kind} (${which(names, rows.length, most)})`).join(" · ");
  Object.assign($("faults"), { textContent: listed(3), title: listed(Infinity) });
  if (kinds.size) $("faults").hidden = false; // and it stays, or the traces would jump as they are panned
}

function which(names, shown, most) {
  if (names.length === shown) return "all channels";
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}

const touch = (a, b) => Math.abs(a.y - b.y) < LINE - 1 && a.x < b.x + b.width && b.x < a.x + a.width;

// Where the widest stretch in sight begins on the screen.
function widest(spans) {
  const { x } = scale();
  let [at, most] = [null, -1e-9];
  for (const [start, stop] of spans) {
    const [from, to] = [Math.max(x(start), left()), Math.min(x(stop), right())];
    if (to - from > most) [at, most] = [from, to - from];
  }
  return at;
}

// On the whole recording, a column's height is the share of the channels' time.
export function drawHealth(context, top, height) {
  if (!state.view?.health) return;
  const [lost, doubted] = [state.view.health.not_scored, state.view.health.in_doubt].map((text) => floats(text));
  const edge = (column) => Math.round(left() + ((right() - left()) * column) / lost.length);
  lost.forEach((_, column) => {
    let bottom = top + height;
    for (const [share, colour] of [[lost[column], "#999"], [doubted[column], AMBER]]) {
      if (share < 1e-9) continue;
      const tall = Math.min(Math.max(share * height, 1), bottom - top);
      bottom -= tall;
      box(context, edge(column), edge(column + 1), bottom, tall, colour);
    }
  });
}
