// The keys and buttons, and keeping the page in step with the server.

import { add, change, decide, inTurn, load, openList, select, step, undo } from "./decisions.js";
import { describe, drawRows } from "./list.js";
import { draw } from "./panels.js";
import { followPointer, isAdding, setAdding } from "./pointer.js";
import { ask } from "./server.js";
import { $, currentEvent, state } from "./state.js";
import { moveTo, pan, refresh, showEvent, showProblem, zoom } from "./view.js";

const POLL = 2000; // milliseconds

const ACTIONS = {
  accept: () => decide("accepted"),
  reject: () => decide("rejected"),
  unsure: () => decide("unsure"),
  undo,
  clear: () => currentEvent()?.revision && change(currentEvent(), { restore: "" }),
  next: () => step(1),
  previous: () => step(-1),
  add: () => setAdding(!isAdding() && state.track !== null),
  cancel: () => setAdding(false),
  addMiddle() {
    if (!isAdding()) return;
    setAdding(false);
    const third = (state.stop - state.start) / 3;
    return add(state.start + third, state.stop - third);
  },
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
const KEYS = {
  a: "accept", r: "reject", u: "unsure", z: "undo", delete: "clear", backspace: "clear",
  n: "next", " ": "next", p: "previous", s: "add", enter: "addMiddle", escape: "cancel", m: "near",
  arrowleft: "earlier", arrowright: "later", "+": "closer", "=": "closer", "-": "wider",
  arrowup: "taller", arrowdown: "flatter", e: "home", w: "whole",
};
// A key that is held down must not decide events that nobody has seen.
const ONCE = ["accept", "reject", "unsure", "undo", "clear", "add", "near"];

function amplify(factor) {
  state.gain *= factor;
  draw();
}

function resized() {
  state.width = $("panels").clientWidth;
  if (!state.run) return;
  drawRows();
  refresh();
}

async function relist() {
  $("facts").textContent = "Looking…";
  state.current = null;
  await load();
}

function onKey(press) {
  const { target } = press, key = press.key.toLowerCase();
  if (press.ctrlKey || press.metaKey || press.altKey || target === $("note")) return;
  if (target.matches("button, select, input") && /^(arrow|enter$| $)/.test(key)) return;
  if (key !== "c" && !Object.hasOwn(KEYS, key)) return;
  press.preventDefault();
  if (key === "c") {
    $("note").focus();
    $("note").select();
  } else if (!(press.repeat && ONCE.includes(KEYS[key]))) inTurn(ACTIONS[KEYS[key]]);
}

// Typing may begin while an earlier key is still being obeyed, so the note learns its event in turn.
function followNote() {
  const note = $("note");
  let draft = null;
  note.onfocus = () => {
    const own = (draft = { typed: false });
    inTurn(() => {
      own.event = currentEvent();
      if (own.typed || own !== draft || !own.event || note.value === own.event.note) return;
      note.value = own.event.note;
      note.select();
    });
  };
  note.oninput = () => (draft.typed = true);
  note.onkeydown = ({ key, isComposing }) => {
    if (key === "Escape") draft.typed = false;
    if (key === "Escape" || (key === "Enter" && !isComposing)) note.blur();
  };
  note.onblur = () => {
    const [own, text] = [draft, note.value];
    inTurn(() => (own.typed && own.event ? change(own.event, { note: text }) : describe()));
  };
}

// Another tab, or a rescoring, may have changed the folder.
async function poll(lost) {
  const known = state.run?.version;
  const { version, message } = await ask("version").catch((error) => error);
  if (message && !$("problem").textContent.includes(message)) showProblem(message);
  if (!message && lost) showProblem(null);
  // If this tab saved something meanwhile, the answer says nothing until the next one.
  const behind = () => version !== known && known === state.run?.version && !state.draft;
  if (version) await inTurn(() => behind() && load());
  setTimeout(poll, POLL, Boolean(message));
}

document.onkeydown = onKey;
for (const button of document.querySelectorAll("[data-do]")) {
  button.onclick = () => inTurn(ACTIONS[button.dataset.do]);
}
// The keys go back to the events once a control has been used with the mouse.
document.onclick = ({ target, detail }) => detail && target.closest("button, input:not(#note)")?.blur();
document.addEventListener("change", ({ target }) => target.matches("select") && target.blur());
$("show").onchange = () => inTurn(relist);
$("order").onchange = $("subject").onchange = () => inTurn(openList);
$("list").onscroll = drawRows;
$("list").onpointerdown = ({ target }) => {
  const id = target.closest("li")?.dataset.id;
  if (id) inTurn(() => state.events.has(id) && select(state.events.get(id)));
};
$("scroller").onscroll = draw;
new ResizeObserver(resized).observe($("scroller"));
resized();
followNote();
followPointer();
inTurn(load).then(() => setTimeout(poll, POLL));
