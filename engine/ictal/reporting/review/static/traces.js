// The traces, with the events over them and a scale bar beside them.

import { begin, box, BLUE, GREY, INK, left, line, right, scale, SHADES, withinPlot, write } from "./canvas.js";
import { listFaults, nameFaults, shadeFaults, underlineFaults } from "./faults.js";
import { drawOnsets, drawScores, isLeftOut, shownRows } from "./onsets.js";
import { $, clamp, currentEvent, isListed, state, verdict } from "./state.js";
import { roundUp } from "./time.js";

const TOP = 20, LEAST_ROW = 11, LEAST_HEIGHT = 30;
const LEAST_WIDTH = 12; // pixels between an event's edge lines

export function rowLayout() {
  const rows = shownRows(state.view?.channels.length ?? 0);
  const room = $("scroller").clientHeight - TOP;
  const size = Math.max(room / Math.max(rows.length, 1), LEAST_ROW);
  return {
    rows,
    size,
    y: (place) => TOP + (place + 0.5) * size,
    at: (y) => rows[Math.floor((y - TOP) / size)],
    height: Math.floor(TOP + size * Math.max(rows.length, 1)),
  };
}

export function scrollToChannel() {
  const { rows, y, height } = rowLayout(), scroller = $("scroller");
  $("traces").style.height = `${height}px`;
  scroller.scrollTop = y(rows.indexOf(state.channel)) - scroller.clientHeight / 2;
}

// Whether neither the page nor the channels are scrolled away from a row, or else from all of them.
export function isInSight(row) {
  const { top, bottom } = $("scroller").getBoundingClientRect(), { rows, y } = rowLayout();
  const isInWindow = Math.min(bottom, innerHeight) - Math.max(top + TOP, 0) >= LEAST_HEIGHT;
  if (!rows.includes(row)) return isInWindow;
  const middle = top + y(rows.indexOf(row)) - $("scroller").scrollTop;
  return isInWindow && middle >= Math.max(top, 0) && middle <= Math.min(bottom, innerHeight);
}

// Each channel's extremes, and the level and spread that it is drawn about.
export function measure(extremes, count) {
  const size = extremes.length / count;
  return Array.from({ length: count }, (_, row) => {
    const values = extremes.subarray(row * size, (row + 1) * size);
    const known = values.filter(Number.isFinite).sort();
    const at = (share) => known[Math.round(share * (known.length - 1))] ?? 0;
    // A trace that has the page to itself is fitted whole, however lopsided it is.
    if (count === 1) return { values, centre: (at(0.001) + at(0.999)) / 2, spread: at(0.999) - at(0.001) };
    return { values, centre: (at(0.25) + at(0.75)) / 2, spread: at(0.995) - at(0.005) };
  });
}

// An event of one channel is fitted whole, since its peak may be too brief for any quantile.
export function fitEvent(view, event) {
  if (event?.track !== state.track || event.row === null) return;
  const column = (time) => Math.max(Math.floor((time - view.start - view.traces.begin) / view.traces.step), 0);
  view.rows.forEach((each, row) => {
    const values = each.values.subarray(2 * column(event.onset), 2 * column(event.offset) + 2).filter(Number.isFinite);
    const [low, high] = [Math.min(each.centre, ...values), Math.max(each.centre, ...values)];
    if (high - low > each.spread) each.centre = (low + high) / 2;
    if (row === event.row) each.least = 1.1 * (high - low);
  });
}

// Channels of one unit share a scale, so that their sizes can be compared.
export function fittingSpacing(view) {
  const spacing = new Map(), room = view.rows.length > 16 ? 0.7 : 1.3;
  for (const unit of view.units) {
    const rows = view.rows.filter((_, row) => view.units[row] === unit);
    const spreads = rows.map((each) => each.spread).sort((a, b) => a - b);
    const usual = room * spreads[Math.round(0.8 * (spreads.length - 1))];
    spacing.set(unit, Math.max(usual, ...rows.map((each) => each.least ?? 0)) || 1);
  }
  return spacing;
}

export function drawTraces() {
  const { view } = state, layout = rowLayout();
  const [context, height] = begin("traces", layout.height);
  listFaults(layout);
  if (!view) return;
  const top = $("scroller").scrollTop, { x } = scale();
  const remark = (text, at, y) => write(context, text, at, top + y, { align: "center", backed: true });
  withinPlot(context, height, () => {
    for (const [start, stop] of view.gaps) box(context, x(start), x(stop), TOP, height, "#e2e2e2");
    const events = eventsInView();
    if (!drawScores(context, layout)) {
      for (const each of events.filter(isListed)) {
        const place = layout.rows.indexOf(each.row);
        const [y, tall] = place < 0 ? [0, height] : [layout.y(place) - layout.size / 2, layout.size];
        box(context, x(each.onset), x(each.offset), y, tall, `${SHADES[each.decision]}26`);
      }
    }
    for (const at of events.filter(hasHandles).flatMap(edgesOf)) line(context, at, top + TOP - 4, at, height, BLUE, 1.5);
    context.save();
    context.clip(new Path2D(`M0 ${top + TOP} h1e5 v${height} H0 Z`));
    layout.rows.forEach((row, place) => {
      const y = layout.y(place), inSight = y > top - 50 && y < top + $("scroller").clientHeight + 50;
      if (inSight) shadeFaults(context, row, y, layout.size);
      if (view.rows && inSight) drawTrace(context, row, y, layout.size);
    });
    layout.rows.forEach((row, place) => underlineFaults(context, row, layout.y(place), layout.size));
    nameFaults(context, layout);
    context.restore();
    const lane = currentEvent()?.row ?? state.channel;
    drawEvents(context, events.filter((each) => hasHandles(each) || (each.row ?? lane) === lane), top, height);
    for (const [start, stop] of view.gaps) {
      const [from, to] = [Math.max(x(start), left()), Math.min(x(stop), right())];
      if (to - from > 90) remark("not recorded", (from + to) / 2, 50);
    }
  });
  drawOnsets(context, layout, top);
  drawNames(context, layout);
  if (view.rows) drawScaleBars(context, layout, top);
  const bottom = top + $("scroller").clientHeight;
  const beyond = (test) => layout.rows.filter((_, place) => test(layout.y(place))).length;
  const [above, below] = [beyond((y) => y < top + TOP), beyond((y) => y > bottom)];
  if (above) write(context, `▲ ${above} more`, right() + 6, top + 8, { bold: true, backed: true });
  if (below) write(context, `▼ ${below} more`, right() + 6, bottom - 9, { bold: true, backed: true });
}

const hasHandles = (event) => event.current || event.adding;

// Where its edges are drawn. Those of a brief event stand to either side, or they would hide it.
export function edgesOf({ onset, offset }) {
  const [from, to] = [onset, offset].map(scale().x), room = Math.max(LEAST_WIDTH - (to - from), 0) / 2;
  return [from - room, to + room];
}

function eventsInView() {
  const event = currentEvent();
  const others = state.view.neighbours.filter((each) => each.id !== event?.id);
  const events = event?.track === state.track ? [...others, { ...event, current: true }] : others;
  if (state.draft?.adding) events.push({ decision: "added", ...state.draft });
  else if (state.draft) Object.assign(events.at(-1), state.draft);
  return events;
}

function drawTrace(context, row, middle, size) {
  const { view } = state, { begin: first, step, samples, outline } = view.traces;
  const { values, centre } = view.rows[row], { x } = scale();
  const pixels = (size * state.gain) / state.spacing.get(view.units[row]);
  const y = (value) => middle - (value - centre) * pixels;
  const origin = x(view.start + first + (samples ? 0 : step / 2));
  const apart = x(view.start + step) - x(view.start);
  const colour = isLeftOut(row) ? "#aaa" : INK;
  Object.assign(context, { strokeStyle: colour, fillStyle: outline ? GREY : colour, lineJoin: "bevel" });
  context.lineWidth = samples ? 1 : 0.7;
  context.beginPath();
  let last = NaN;
  for (let column = 0; 2 * column < values.length; column++) {
    const at = origin + column * apart;
    let [from, to] = [y(values[2 * column]), y(values[2 * column + 1])];
    if (outline) {
      context.fillRect(at - apart / 2, to, apart + 0.3, Math.max(from - to, 1));
      continue;
    }
    if (Math.abs(to - last) < Math.abs(from - last)) [from, to] = [to, from];
    context[Number.isFinite(last) ? "lineTo" : "moveTo"](at, from);
    if (!samples) context.lineTo(at, to);
    else if (apart > 7) context.fillRect(at - 2, from - 2, 4, 4);
    last = to;
  }
  context.stroke();
}

function drawEvents(context, events, top, height) {
  const { x } = scale();
  for (const each of events) {
    const [from, to] = [x(each.onset), x(each.offset)];
    box(context, from, to, top + TOP - 4, 3, isListed(each) ? SHADES[each.decision] : GREY);
    const seen = [Math.max(from, left()), Math.min(to, right())];
    const parts = each.current && each.proper ? [each.onset, ...each.proper, each.offset] : null;
    if (seen[1] - seen[0] > 80 || (each.current && seen[1] > seen[0])) {
      const options = { align: "center", bold: each.current, backed: true };
      const known = state.events.get(each.id), label = known?.event_class || known?.label;
      let words = state.run.page.labels_on_traces && label ? `${label}: ` : "";
      if (known?.status_epilepticus) words = "status epilepticus: ";
      write(context, words + verdict(each), clamp((seen[0] + seen[1]) / 2, left() + 70, right() - 70), top + 8, options);
    }
    if (!hasHandles(each)) continue;
    for (const at of edgesOf(each)) box(context, at - 4, at + 4, top + TOP - 4, 14, BLUE);
    if (parts) drawSubStates(context, parts, top, height);
  }
}

function drawSubStates(context, times, top, height) {
  const places = times.map(scale().x), y = top + TOP + 24, room = places[2] - places[1];
  // They are the detector's, and no longer hold once an edge has been moved into the seizure proper.
  if (times[1] < times[0] || times[2] > times[3] || places[3] - places[0] < 100) return;
  for (const at of places.slice(1, 3)) line(context, at, TOP, at, height, INK, 1, [5, 4]);
  write(context, "onset ←", places[1] - 5, y, { align: "right", backed: true });
  if (room >= 100) write(context, "seizure proper", (places[1] + places[2]) / 2, y, { align: "center", backed: true });
  write(context, "→ termination", places[2] + 5, y, { backed: true });
}

function drawNames(context, layout) {
  const event = currentEvent(), size = Math.min(13, layout.size);
  const own = event?.track === state.track && !state.onsets ? event.channels : [];
  layout.rows.forEach((row, place) => {
    const [y, name] = [layout.y(place), state.view.channels[row]];
    const style = { align: "right", size, room: 80, colour: isLeftOut(row) ? "#999" : INK };
    write(context, name, 86, y, { ...style, bold: own.includes(row) });
    if (own.includes(row) && event.detected && layout.size > 40) {
      write(context, "detected", 86, y + 15, { align: "right", size: 11, colour: GREY });
    }
    if (isLeftOut(row)) write(context, "left out", right() + 5, y, { size: size - 1, colour: GREY });
  });
}

function drawScaleBars(context, layout, top) {
  const { units } = state.view;
  const room = $("scroller").clientHeight;
  for (const [unit, spacing] of state.spacing) {
    const place = layout.rows.findIndex((row, at) => units[row] === unit && layout.y(at) > top + TOP);
    if (place < 0) continue;
    const pixels = (layout.size * state.gain) / spacing;
    const amount = +roundUp(Math.min(Math.max(layout.size / 5, 14), room / 8) / pixels).toPrecision(1);
    const y = Math.max(layout.y(place), top + TOP + 20), half = (amount * pixels) / 2;
    line(context, right() + 9, y - half, right() + 9, y + half, INK, 2);
    write(context, `${amount} ${unit.replace("uV", "µV") || "units"}`, right() + 15, y, { backed: true });
  }
}
