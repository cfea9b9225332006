// Moving between events, and what the keys do to them.

import { showRun } from "./controls.js";
import { arrange, belongs, chosenSubject, describe, place, queue, title } from "./list.js";
import { notify, showError } from "./messages.js";
import { draw } from "./panels.js";
import { change, create } from "./saving.js";
import { ask } from "./server.js";
import { $, asShown, currentEvent, details, standing, state, subjectOf } from "./state.js";
import { refresh, showEvent, showTrack } from "./view.js";

let turn = Promise.resolve();

// Keys are obeyed in the order in which they were pressed, however slow the disk or the tunnel.
export function inTurn(action) {
  turn = turn.then(action).catch(showError);
  return turn;
}

export async function load() {
  const near = ["near", "all"].includes($("show").value);
  const { events, ...run } = await ask("events", near ? { near_misses: 1 } : {});
  state.run = run;
  state.events = new Map(events.map((event) => [event.id, asShown(event)]));
  showRun();
  arrange();
  if (currentEvent()) refresh();
  else openList();
}

// The server's answer to a change.
export function takeIn(answer) {
  const was = place();
  for (const id of answer.removed) state.events.delete(id);
  for (const event of answer.events) state.events.set(event.id, asShown(event));
  if (answer.previous_version === state.run.version) state.run.version = answer.version;
  arrange();
  if (!currentEvent()) select(queue[Math.min(was, queue.length - 1)]);
  else if (answer.removed.length || answer.events.some(({ id }) => id !== state.current)) refresh();
  else requestAnimationFrame(draw);
}

export function openList() {
  state.current = null;
  arrange();
  select(queue.find((event) => event.decision === "unreviewed") ?? queue[0]);
}

export function select(event) {
  // The current event stays in the list even where it no longer belongs.
  const sameList = [event, currentEvent()].every((each) => each && belongs(each));
  state.current = event?.id ?? null;
  state.firstPass = event?.decision === "unreviewed";
  if (event) {
    showEvent(event);
    return sameList ? describe() : arrange();
  }
  const subject = subjectOf(chosenSubject()) ?? subjectOf(state.track) ?? state.run.subjects[0];
  showTrack(subject?.track ?? null, [0, subject?.stop ?? 1], 0, subject?.stop ?? 1);
  arrange();
}

export function step(by) {
  const event = queue[place() + by];
  if (event) select(event);
}

export async function decide(basis, decision) {
  const event = currentEvent(), { firstPass } = state;
  const later = queue.slice(place() + 1), earlier = queue.slice(0, place());
  await change(basis, { decision }, () => announce(event));
  // A first pass skips what is decided, and comes back for what was skipped; a second does not.
  const next = (firstPass ? [...later, ...earlier] : later)
    .map(({ id }) => state.events.get(id))
    .find((each) => each && belongs(each) && (!firstPass || each.decision === "unreviewed"));
  if (next) select(next);
}

// Give a grade, a type or a class, or take it away if the event has it. The page stays on the event.
export function choose(basis, { field, value }) {
  const event = currentEvent(), nothing = field === "grade" ? null : "";
  return change(basis, { [field]: event[field] === value ? nothing : value }, () => announce(event, true));
}

// Say so whenever a key took something away, or made a decision that it is not named for.
function announce(before, byChoice) {
  const after = state.events.get(before.id);
  if (!after) return;
  const lost = details(before).filter((each) => !details(after).includes(each));
  if (lost.length) notify(`${title(after)} is now: ${standing(after)}. Removed: ${lost.join(", ")}. Z undoes that.`);
  else if (byChoice && after.decision !== before.decision) notify(`${title(after)} is now: ${standing(after)}.`);
}

export function clear(basis) {
  const event = currentEvent();
  if (!event.revision) return notify("This event has nothing to clear.");
  const cleared = () => notify(`Cleared ${title(event)}: its decision, edges and note. Z undoes that.`);
  return change(basis, { restore: "" }, cleared);
}

export const add = (where) => create(where, ({ id }) => state.events.has(id) && select(state.events.get(id)));
