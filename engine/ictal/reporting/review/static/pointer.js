// The mouse: drag an edge, draw a missed seizure, pan, zoom, and pick a channel or an event.

import { left, scale } from "./canvas.js";
import { add, inTurn, select } from "./decisions.js";
import { showStatus } from "./messages.js";
import { draw } from "./panels.js";
import { change, seen } from "./saving.js";
import { $, clamp, currentEvent, isListed, state } from "./state.js";
import { rowLayout } from "./traces.js";
import { moveTo, pan, refresh, zoom } from "./view.js";

const GRIP = 7, SLOP = 3; // pixels
const across = (pointer) => pointer.clientX - $("panels").getBoundingClientRect().left;
const timeAt = (pointer) => clamp(scale().time(across(pointer)), ...state.ends);
export const isAdding = () => document.body.classList.contains("adding");

export function setAdding(on) {
  document.body.classList.toggle("adding", on);
  if (on) showStatus("Drag over it");
  else if ($("status").textContent === "Drag over it") showStatus("");
}

function edgeAt(pointer) {
  const event = currentEvent();
  if (!state.view || event?.track !== state.track) return null;
  const away = (edge) => Math.abs(scale().x(event[edge]) - across(pointer));
  const nearer = away("onset") <= away("offset") ? "onset" : "offset";
  const wide = scale().x(event.offset) - scale().x(event.onset) > 2 * GRIP;
  return wide && away(nearer) <= GRIP ? nearer : null;
}

// Returns what to do as the pointer moves, and when it is let go.
function gesture(down) {
  const [event, edge, adding] = [currentEvent(), edgeAt(down), state.view && (isAdding() || down.shiftKey)];
  const { track, channel, visit } = state, basis = event && seen(event);
  if (!adding && !edge) {
    const { start, stop } = state, seconds = scale().time(1) - scale().time(0);
    const move = (pointer) => {
      const by = (down.clientX - pointer.clientX) * seconds;
      moveTo(start + by, stop + by);
    };
    return { move, finish() {} };
  }
  const fixed = adding ? timeAt(down) : event[edge === "onset" ? "offset" : "onset"];
  return {
    move(pointer) {
      if (visit !== state.visit) return; // a key has opened another event under the pointer
      const [onset, offset] = [fixed, timeAt(pointer)].sort((a, b) => a - b);
      state.draft = { onset, offset, adding };
      draw();
    },
    finish() {
      const { draft } = state;
      setAdding(false);
      if (!draft) return;
      const edges = { onset: draft.onset, offset: draft.offset };
      inTurn(() => (adding ? add({ track, channel, ...edges }) : change(basis, edges))).then(() => {
        if (state.draft === draft) state.draft = null;
        draw();
      });
    },
  };
}

// How many pixels lie between the pointer and an event.
const distance = (pointer, x, { onset, offset }) => Math.max(x(onset) - across(pointer), across(pointer) - x(offset), 0);

function click(pointer) {
  const row = rowLayout().at(pointer.clientY - $("traces").getBoundingClientRect().top);
  if (across(pointer) < left()) {
    state.channel = row ?? state.channel;
    return refresh();
  }
  const under = state.view?.neighbours.filter((each) => distance(pointer, scale().x, each) <= SLOP) ?? [];
  const { id } = under.find((each) => each.row === row) ?? under[0] ?? {};
  if (id !== state.current) open(id);
}

export const open = (id) => inTurn(() => state.events.has(id) && select(state.events.get(id)));

// A click on an event's mark opens that event, and one elsewhere only moves the view.
function jump(pointer) {
  const { x, time } = scale(...state.ends), away = (event) => distance(pointer, x, event);
  const near = [...state.events.values()].filter((each) => each.track === state.track && isListed(each) && away(each) <= GRIP);
  if (near.length) return open(near.reduce((a, b) => (away(b) < away(a) ? b : a)).id);
  const [middle, half] = [time(across(pointer)), (state.stop - state.start) / 2];
  moveTo(middle - half, middle + half);
}

export function followPointer() {
  const panels = $("panels");
  let down = null, drag = null, moved = false;
  panels.onpointerdown = (pointer) => {
    if (pointer.button !== 0 || pointer.target.tagName !== "CANVAS" || state.track === null) return;
    panels.setPointerCapture(pointer.pointerId);
    [down, drag, moved] = [pointer, gesture(pointer), false];
  };
  panels.onpointermove = (pointer) => {
    panels.classList.toggle("on-edge", Boolean(edgeAt(pointer)));
    panels.classList.toggle("on-name", across(pointer) < left());
    moved ||= Boolean(down) && Math.abs(pointer.clientX - down.clientX) > SLOP;
    if (down && moved) drag.move(pointer);
  };
  panels.onpointerup = (pointer) => {
    if (down) moved ? drag.finish() : click(pointer);
    down = null;
  };
  panels.onpointercancel = () => {
    down = state.draft = null;
    draw();
  };
  panels.addEventListener("wheel", (wheel) => {
    const scrolls = $("scroller").scrollHeight > $("scroller").clientHeight + 1;
    const sideways = Math.abs(wheel.deltaX) > Math.abs(wheel.deltaY);
    if (scrolls && wheel.target === $("traces") && !wheel.ctrlKey && !sideways) return;
    wheel.preventDefault();
    if (sideways) pan(wheel.deltaX / 1000);
    else zoom(2 ** clamp(wheel.deltaY / 200, -1, 1), timeAt(wheel));
  }, { passive: false });
  $("strip").onclick = jump;
}
