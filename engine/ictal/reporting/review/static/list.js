// The list of events, and the heading that describes the current one.

import { markChoices } from "./controls.js";
import { $, currentEvent, details, element, isListed, standing, state, subjectOf, SYMBOLS, wordFor } from "./state.js";
import { length, moment } from "./time.js";

const ROW = 38;
const FILTERS = {
  detections: isListed,
  near: (event) => !event.detected,
  unreviewed: (event) => event.detected && event.decision === "unreviewed",
  unsure: (event) => event.decision === "unsure",
  all: () => true,
};
const made = new WeakMap(); // each event's row
export let queue = [];

export const chosenSubject = () => state.run.subjects[$("subject").selectedIndex - 1]?.track ?? "";
export const belongs = (event) => filter()(event);

function filter() {
  const [kind, subject] = [FILTERS[$("show").value], chosenSubject()];
  return (event) => kind(event) && (!subject || event.track === subject);
}

// The weakest detections come first, and the strongest near misses.
function doubt(event) {
  if (event.certainty === null) return Number.MAX_VALUE;
  return event.detected ? event.certainty : 1e9 - event.certainty;
}

export function arrange() {
  const places = new Map(state.run.subjects.map((subject, place) => [subject.track, place]));
  const byTime = (a, b) => places.get(a.track) - places.get(b.track) || a.onset - b.onset;
  const byLength = (a, b) => a.offset - a.onset - (b.offset - b.onset);
  const orders = { time: byTime, doubt: (a, b) => doubt(a) - doubt(b) || byLength(a, b) };
  const shuffled = (a, b) => (a.id < b.id ? -1 : 1);
  const wanted = filter();
  state.arranged++;
  queue = [...state.events.values()].filter((event) => wanted(event) || event.id === state.current);
  queue.sort(state.run.blind ? shuffled : orders[$("order").value]);
  $("rows").style.height = `${queue.length * ROW}px`;
  drawTally();
  describe();
}

export const place = () => queue.findIndex((event) => event.id === state.current);

export function describe() {
  const event = currentEvent(), list = $("list"), top = place() * ROW;
  $("title").textContent = event ? title(event) : state.track ?? "No events";
  $("facts").textContent = event ? facts(event) : "This list is empty.";
  Object.assign($("decision"), { textContent: event ? standing(event) : "", className: event?.decision ?? "" });
  $("facts").title = $("facts").textContent;
  if (document.activeElement !== $("note")) $("note").value = event ? noteOf(event) : "";
  $("note").disabled = !event;
  markChoices(event);
  list.scrollTop = Math.min(Math.max(list.scrollTop, top + 3 * ROW - list.clientHeight), top - ROW);
  drawRows();
}

export const noteOf = (event) => state.unsent.get(event.id)?.text ?? event.note;
const joined = (...parts) => parts.filter(Boolean).join(" · ");
const owner = (event) => (state.run.blind ? `Event ${event.id.slice(0, 6)}` : event.track);
const when = (event) => (state.run.blind ? "" : moment(event.track, event.onset));

export function title(event) {
  const group = subjectOf(event.track)?.group;
  return joined(owner(event) + (group ? ` (${group})` : ""), event.channel, when(event));
}

const strength = (event) => event.confidence?.toFixed(2) ?? event.label;
const isWaiting = (event) => event.detected && event.decision === "unreviewed" && !event.counted;

function facts(event) {
  const known = [`${place() + 1} of ${queue.length}`, `lasts ${length(event.offset - event.onset)}`];
  if (event.status_epilepticus) known.push("status epilepticus");
  if (event.detector_class) known.push(`detector: ${event.detector_class}`);
  else known.push(event.confidence === null ? "" : `confidence ${strength(event)}`, event.label);
  if (event.reason) known.push(`set aside: ${event.reason}`);
  else if (!event.detected && isListed(event)) known.push("not among this run's detections");
  if (event.yields) known.push("overlaps an accepted seizure");
  if (isWaiting(event)) known.push("not counted until accepted");
  if (event.reviewer && event.decision !== "unreviewed") known.push(`by ${event.reviewer}`);
  return joined(...known);
}

function drawTally() {
  const listed = [...state.events.values()].filter(isListed);
  const count = (word) => listed.filter((event) => event.decision === word).length;
  const done = listed.length - count("unreviewed");
  Object.assign($("progress"), { max: listed.length || 1, value: done });
  const parts = Object.keys(SYMBOLS).slice(0, 4).filter(count).map((word) => `${count(word)}\u00a0${wordFor(word)}`);
  const all = done === listed.length && done ? "All " : `${done} of `;
  $("tally").textContent = `${all}${listed.length} reviewed${parts.length ? `: ${parts.join(", ")}` : ""}`;
}

// Only the rows in sight are on the page, so that ten thousand events cost no more than ten.
export function drawRows() {
  const first = Math.floor($("list").scrollTop / ROW), holder = $("rows");
  const rows = queue.slice(first, first + Math.ceil($("list").clientHeight / ROW) + 1).map(rowOf);
  for (const row of [...holder.children]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, index) => {
    row.style.top = `${(first + index) * ROW}px`;
    row.ariaCurrent = row.dataset.id === state.current ? "true" : null;
    if (holder.children[index] !== row) holder.insertBefore(row, holder.children[index] ?? null);
  });
}

function rowOf(event) {
  if (made.has(event)) return made.get(event);
  const remarks = [title(event), standing(event), event.reason, isWaiting(event) && "not counted until accepted"];
  const row = element("li", "", { title: joined(...remarks), className: isWaiting(event) ? "waiting" : "" });
  const lasts = length(event.offset - event.onset);
  row.append(
    element("span", isListed(event) ? SYMBOLS[event.decision] : "·", { className: event.decision }),
    element("span", joined(owner(event), event.channel)),
    element("span", details(event).join(", ") || (event.reason ? "set aside" : strength(event))),
    element("span", when(event) + (event.note ? " ✎" : "")),
    event.status_epilepticus ? element("b", `SE ${lasts}`, { title: "Status epilepticus" }) : element("span", lasts),
  );
  row.dataset.id = event.id;
  made.set(event, row);
  return row;
}
