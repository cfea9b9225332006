// The keys and buttons. Whatever changes an event acts on the one that the user was looking at.

import { choices } from "./controls.js";
import { add, choose, clear, decide, inTurn, load, step } from "./decisions.js";
import { notify } from "./messages.js";
import { draw } from "./panels.js";
import { isAdding, setAdding } from "./pointer.js";
import { seen, skip, undo } from "./saving.js";
import { $, currentEvent, state } from "./state.js";
import { isOnScreen, moveTo, pan, showEvent, zoom } from "./view.js";

const TYPING = "select, #note, #reviewer";
const QUIET = 400; // milliseconds after typing, in which a key is taken to be more of it
let typedAt = -Infinity, byMouse = false;

export const hasJustTyped = () => performance.now() - typedAt < QUIET;

// Each of these is given the event as it was seen.
const ON_EVENT = {
  accept: (basis) => decide(basis, "accepted"),
  reject: (basis) => decide(basis, "rejected"),
  unsure: (basis) => decide(basis, "unsure"),
  clear,
};
const CHANGING = {
  undo,
  skip,
  add: () => setAdding(!isAdding() && state.track !== null),
  addMiddle() {
    if (!isAdding() || !state.view) return;
    setAdding(false);
    const { track, channel, start, stop } = state, third = (stop - start) / 3;
    return add({ track, channel, onset: start + third, offset: stop - third });
  },
};
const LOOKING = {
  next: () => step(1),
  previous: () => step(-1),
  cancel: () => setAdding(false),
  near() {
    if (state.run.audit) return;
    $("show").value = $("show").value === "near" ? "detections" : "near";
    return relist();
  },
  earlier: () => pan(-0.25),
  later: () => pan(0.25),
  closer: () => zoom(0.5),
  wider: () => zoom(2),
  taller: () => amplify(1.4),
  flatter: () => amplify(1 / 1.4),
  home: () => currentEvent() && showEvent(currentEvent()),
  whole: () => moveTo(...state.ends),
};
// The server gives the types of seizure their keys from the letters that are free here.
const KEYS = new Map(Object.entries({
  a: "accept", r: "reject", u: "unsure", z: "undo", delete: "clear", c: "note",
  n: "next", " ": "next", p: "previous", s: "add", enter: "addMiddle", escape: "cancel", m: "near",
  arrowleft: "earlier", arrowright: "later", "+": "closer", "=": "closer", "-": "wider",
  arrowup: "taller", arrowdown: "flatter", e: "home", w: "whole",
}));

function amplify(factor) {
  state.gain *= factor;
  draw();
}

export async function relist() {
  $("facts").textContent = "Looking…";
  state.current = null;
  await load();
}

// The event must be on the screen now, and still be so when the keys before this one are done.
function onEvent(action) {
  const event = currentEvent(), { visit, failures } = state;
  const early = "Ignored: the next event was not on the screen yet.";
  const away = "Ignored: the event is off the screen. Press E to go back to it, or click another.";
  if (!event) return;
  if (!isOnScreen()) return notify(state.view ? away : early);
  const basis = seen(event);
  inTurn(() => {
    setAdding(false); // or the next drag would add a seizure, after the page has stopped saying so
    if (failures !== state.failures) return notify("Ignored: the change before it had failed.");
    if (visit !== state.visit || event.id !== state.current) return notify(early);
    return isOnScreen() ? action(basis) : notify(away);
  });
}

// `name` is an action's, or else one of the `choices`.
function obey(name) {
  if (name.field) return onEvent((basis) => choose(basis, name));
  if (name in ON_EVENT) return onEvent(ON_EVENT[name]);
  const { failures } = state;
  if (name in CHANGING) return inTurn(() => failures === state.failures && CHANGING[name]());
  inTurn(LOOKING[name]);
}

function onKey(press) {
  const { target } = press, key = press.key?.toLowerCase();
  byMouse = false;
  if (press.ctrlKey || press.metaKey || press.altKey || !state.run) return;
  if (target.matches(TYPING)) {
    if (!press.isComposing && ["enter", "escape"].includes(key)) target.blur();
    else if (target.matches("select") && key.length === 1) notify("Keys go to this list until you press Enter or Esc.");
    return;
  }
  if (target.matches("button, input, summary") && /^(arrow|enter$| $)/.test(key)) {
    return press.repeat && key === "enter" ? press.preventDefault() : undefined;
  }
  const name = KEYS.get(key) ?? choices.find((choice) => choice.key && choice.key === key);
  const isTyping = hasJustTyped();
  if (isTyping && !(name in LOOKING) && name !== "note" && key.length === 1) typedAt = performance.now();
  if (name === undefined) return;
  press.preventDefault();
  if (name === "note") {
    $("note").focus();
    return $("note").select();
  }
  // A key that is held down must not decide events that nobody has looked at.
  if (press.repeat && (name === "near" || !(name in LOOKING))) return;
  if (isTyping && !(name in LOOKING)) return notify("Ignored: that came straight after typing. Press it again.");
  obey(name);
}

// The keys go back to the events once a control has been used with the mouse.
function onClick({ target, detail }) {
  const control = target.closest("button, input, summary");
  if (!control || control.matches(TYPING)) return;
  if (detail) control.blur();
  const name = control.dataset.do ?? choices.find(({ button }) => button === control);
  if (name === undefined || !state.run) return;
  if (detail > 1 && (name.field || name in ON_EVENT)) return notify("A double click counts once.");
  obey(name);
}

export function followKeys() {
  document.onkeydown = onKey;
  document.onclick = onClick;
  document.onpointerdown = () => (byMouse = true);
  // A list changes at the first letter that is typed in it, and must keep the others.
  document.onchange = ({ target }) => byMouse && target.matches("select") && target.blur();
  // A press that slides off a button is no click, and must not leave the space bar with it.
  document.addEventListener("focusin", ({ target }) => byMouse && target.matches("button") && target.blur());
  document.addEventListener("focusout", ({ target }) => target.matches(TYPING) && (typedAt = performance.now()));
}
