// Moving between events and changing them. Nothing is shown as changed until it is on disk.

import { arrange, belongs, chosenSubject, describe, place, queue } from "./list.js";
import { draw } from "./panels.js";
import { ask, send } from "./server.js";
import { $, asShown, currentEvent, element, state, subjectOf } from "./state.js";
import { refresh, showEvent, showProblem, showTrack } from "./view.js";

const history = []; // each change: the event's id, and its revisions before and after
let turn = Promise.resolve();

// Keys are obeyed in the order in which they were pressed, however slow the disk or the tunnel.
export function inTurn(action) {
  turn = turn.then(action).catch((error) => showProblem(error.message));
  return turn;
}

export async function load() {
  const near = ["near", "all"].includes($("show").value);
  const { events, ...run } = await ask("events", near ? { near_misses: 1 } : {});
  const chosen = state.run ? chosenSubject() : "";
  state.run = run;
  state.events = new Map(events.map((event) => [event.id, asShown(event)]));
  $("run").textContent = run.blind ? "blinded" : run.name;
  for (const id of ["order-row", "subject-row", "strip"]) $(id).hidden = run.blind;
  $("probability").hidden = !run.has_probability || run.audit;
  Object.assign($("prompt"), { textContent: run.prompt ?? "", hidden: !run.prompt });
  const button = (action) => document.querySelector(`[data-do="${action}"]`);
  $("show-row").hidden = button("near").hidden = Boolean(run.audit);
  button("accept").lastChild.textContent = run.audit ? "Seizure" : "Accept";
  button("reject").lastChild.textContent = run.audit ? "No seizure" : "Reject";
  $("show").options[1].textContent = run.page.others;
  const options = run.subjects.map(({ track }) => element("option", track, { selected: track === chosen }));
  $("subject").replaceChildren(element("option", "All subjects"), ...options);
  arrange();
  if (currentEvent()) refresh();
  else openList();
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

export async function decide(decision) {
  const event = currentEvent();
  if (!event) return;
  const later = queue.slice(place() + 1), earlier = queue.slice(0, place());
  await change(event, { decision });
  // A first pass skips what is decided, and comes back for what was skipped; a second does not.
  const firstPass = event.decision === "unreviewed";
  const next = (firstPass ? [...later, ...earlier] : later)
    .map(({ id }) => state.events.get(id))
    .find((each) => each && belongs(each) && (!firstPass || each.decision === "unreviewed"));
  if (next) select(next);
}

export async function change(event, changes) {
  const { id, revision } = state.events.get(event.id) ?? event;
  await save({ id, revision, ...changes });
  history.push({ id, before: revision, after: state.events.get(id)?.revision });
}

export async function add(onset, offset) {
  const { id } = await save({ track: state.track, channel: state.channel, onset, offset });
  history.push({ id, before: "", after: state.events.get(id).revision });
  select(state.events.get(id));
}

export async function undo() {
  const last = history.pop();
  if (!last) return;
  await save({ id: last.id, revision: last.after, restore: last.before });
  if (state.events.has(last.id)) select(state.events.get(last.id));
}

async function save(body) {
  $("status").textContent = "Saving…";
  let answer;
  try {
    answer = await send(body);
  } catch (error) {
    $("status").textContent = "Not saved";
    await load().catch(() => {});
    throw new Error(`Not saved. ${error.message}`);
  }
  const was = place();
  for (const id of answer.removed) state.events.delete(id);
  for (const event of answer.events) state.events.set(event.id, asShown(event));
  if (answer.previous_version === state.run.version) state.run.version = answer.version;
  $("status").textContent = "Saved";
  showProblem(answer.problem);
  arrange();
  if (!currentEvent()) select(queue[Math.min(was, queue.length - 1)]);
  else if (answer.removed.length || answer.events.some(({ id }) => id !== state.current)) refresh();
  else requestAnimationFrame(draw);
  return answer;
}
