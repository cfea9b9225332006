// What the panels share: one time scale, and a few ways to draw.

import { $, state } from "./state.js";

export const INK = "#222", GREY = "#666", BLUE = "#0072b2";
export const SHADES = { accepted: "#009e73", added: "#009e73", rejected: "#d55e00", unsure: "#cc79a7", unreviewed: "#56b4e9" };

export const left = () => (state.run?.page.has_maps ? 130 : 92);
export const right = () => state.width - 92;

export function scale(start = state.start, stop = state.stop) {
  const [from, width] = [left(), right() - left()];
  return {
    x: (time) => from + ((time - start) / (stop - start)) * width,
    time: (x) => start + ((x - from) / width) * (stop - start),
  };
}

// A cleared context whose units are CSS pixels, sharp on any screen.
export function begin(id, height) {
  const canvas = $(id), { width } = state, ratio = window.devicePixelRatio;
  canvas.style.width = `${width}px`;
  if (height) canvas.style.height = `${height}px`;
  height ??= canvas.clientHeight;
  const size = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width + 1, height + 1);
  return [context, height];
}

export function withinPlot(context, height, draw) {
  context.save();
  context.beginPath();
  context.rect(left(), 0, right() - left(), height);
  context.clip();
  draw();
  context.restore();
}

export function write(context, text, x, y, { align = "left", colour = INK, size = 12, bold, room, backed } = {}) {
  context.font = `${bold ? "600 " : ""}${size}px system-ui, sans-serif`;
  while (room && text.length > 2 && context.measureText(text).width > room) text = `…${text.slice(2)}`;
  Object.assign(context, { textAlign: align, textBaseline: "middle" });
  if (backed) {
    const width = context.measureText(text).width;
    context.fillStyle = "#fffe";
    context.fillRect(x - width * { left: 0, center: 0.5, right: 1 }[align] - 3, y - 8, width + 6, 16);
  }
  context.fillStyle = colour;
  context.fillText(text, x, y);
}

export function line(context, x0, y0, x1, y1, colour = INK, width = 1, dash = []) {
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.setLineDash(dash);
  context.beginPath();
  context.moveTo(x0, y0);
  context.lineTo(x1, y1);
  context.stroke();
  context.setLineDash([]);
}

export function box(context, x0, x1, y, height, colour) {
  [x0, x1] = [Math.max(x0, -10), Math.min(x1, right() + 100)];
  context.fillStyle = colour;
  context.fillRect(x0, y, Math.max(x1 - x0, 1.5), height);
}
