// What the page knows. Times are seconds on the clock of the track that is shown.

export const state = {
  run: null, // the server's description of the folder
  events: new Map(),
  arranged: 0, // counts the times that the events may have changed
  current: null, // an event's id
  visit: 0, // counts the times that an event was opened, so that a key keeps to the one it was meant for
  failures: 0, // counts the changes that failed, which cancel the keys that were waiting behind them
  firstPass: false, // the current event was undecided when it was opened
  track: null,
  ends: [0, 1],
  width: 0, // of the panels, in pixels
  start: 0,
  stop: 1,
  channel: 0, // whose spectrogram is shown
  view: null, // the last traces to arrive, which may lag behind start and stop
  spacing: null, // for each unit, how much of it lies between two traces
  gain: 1,
  draft: null, // the edges that are being dragged
  onsets: null,
  unsent: new Map(), // by an event's id, the note that could not be saved
};

export const SYMBOLS = { accepted: "✓", added: "+", rejected: "✗", unsure: "?", unreviewed: "○" };
const AUDIT_WORDS = { accepted: "seizure", rejected: "no seizure" };

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const currentEvent = () => state.events.get(state.current);
export const subjectOf = (track) => state.run.subjects.find((each) => each.track === track);
// An audit's empty stretch must not pass for a rejected detection.
export const isListed = (event) => event.detected || (event.decision !== "unreviewed" && !event.audited);
export const wordFor = (decision) => (state.run.audit && AUDIT_WORDS[decision]) || decision;

// In an audit, nothing may tell a detection from a stretch that the detector passed over.
export function asShown(event) {
  if (!state.run.audit) return event;
  const decision = event.decision === "added" ? "accepted" : event.decision;
  const told = { confidence: null, certainty: null, label: "", reason: "", channels: [], proper: null };
  const counting = { detected: true, counted: true, yields: false, detector_class: "" };
  return { ...event, ...told, ...counting, decision };
}

export function verdict(event) {
  if (isListed(event)) return `${SYMBOLS[event.decision]} ${wordFor(event.decision)}`;
  return event.audited ? "no seizure in an audit" : state.run.page.other;
}

// What a reviewer has said beyond the decision.
export const details = (event) =>
  [event.event_class, event.grade !== null && `grade ${event.grade}`, event.seizure_type].filter(Boolean);

export const standing = (event) => [verdict(event), ...details(event)].join(", ");

// Users' text only ever goes into textContent, so it is never read as markup.
export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}
