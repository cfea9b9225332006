// Requests to the server.

import { Problem } from "./messages.js";

const PATIENCE = 30_000; // milliseconds, after which a connection that hangs counts as lost

// The server has said no, so nothing was changed.
export class Refusal extends Problem {}

export class NoAnswer extends Problem {
  message =
    "The server does not answer. If it has stopped, run ictal review again and open the address " +
    "that it prints; all that was shown as saved is on disk.";
}

export const ask = (name, query = {}) => request(`api/${name}?${new URLSearchParams(query)}`);

export const send = (name, body) =>
  request(`api/${name}`, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE),
  });

async function request(address, options) {
  const response = await fetch(address, options).catch(() => null);
  if (!response || response.status === 403) throw new NoAnswer();
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  if (response.ok) throw new NoAnswer(); // it was cut off
  if (response.status === 409 && answer) throw new Refusal(answer.problem);
  throw new Problem(answer?.problem ?? `The server failed (status ${response.status}).`);
}

export function bytes(packed) {
  const text = atob(packed);
  const values = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) values[index] = text.charCodeAt(index);
  return values;
}

export const floats = (packed) => new Float32Array(bytes(packed).buffer);
