// A slider that the lights follow while it is dragged, and that follows the bridge otherwise.
//
// One request is on its way at a time, and only the newest value waits behind it. The slider shows
// the finger's value until an overview arrives that was made after its last request was answered.

import { clearMessage, mark, tellError } from "./actions.js";
import { bridgeClock } from "./api.js";
import { el } from "./dom.js";
import { isControlOff, setState, sleep, state } from "./store.js";

const LEAST_INTERVAL_MS = 30;

/** @typedef {{value: number, isSent: boolean, isSending: boolean, answeredAt: number}} Drag */
/**
 * @typedef {object} SliderSettings
 * @property {string} id Tells it from every other slider.
 * @property {string} label
 * @property {string} [owner] What it belongs to, for a screen reader.
 * @property {number} value
 * @property {number} [min]
 * @property {number} [max]
 * @property {number} [step]
 * @property {(value: number) => string} words
 * @property {(value: number) => Promise<unknown>} send
 * @property {string} [track] A CSS image for its track.
 */

/** @type {Map<string, Drag>} */
const drags = new Map();
/** @type {string | null} */
let pressedId = null;

for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => { pressedId = null; }, true);

/**
 * The value that a slider shows: the finger's, or else the bridge's.
 * @param {string} id
 * @param {number} value The bridge's.
 */
export function shownValue(id, value) {
  const drag = drags.get(id);
  if (drag && (drag.isSending || pressedId === id || (state.update?.clock ?? 0) < drag.answeredAt)) return drag.value;
  drags.delete(id);
  return value;
}

/** @param {SliderSettings} settings */
export function slider(settings) {
  const { id, label, owner, min = 0, max = 100, step = 1, words, track } = settings;
  const value = shownValue(id, settings.value);
  /** @param {Event & {currentTarget: HTMLInputElement}} event */
  const oninput = ({ currentTarget: input }) => {
    const drag = drags.get(id) ?? { value, isSent: false, isSending: false, answeredAt: 0 };
    drags.set(id, Object.assign(drag, { value: Number(input.value), isSent: false }));
    if (!drag.isSending) sendNewest(drag, settings, input.parentElement);
    setState();
  };
  const filled = `${100 * (value - min) / (max - min)}%`;
  return el("label.slider", { key: id },
    el("span", null, label),
    el("span.value", { "aria-hidden": "true" }, words(value)),
    el("input", {
      type: "range", min, max, step, value, oninput,
      onpointerdown: () => { pressedId = id; },
      disabled: isControlOff(),
      "aria-label": owner ? `${label} of ${owner}` : label,
      "aria-valuetext": words(value),
      style: { "--track": track ?? `linear-gradient(to right, var(--accent) ${filled}, var(--line) ${filled})` },
    }));
}

/**
 * @param {Drag} drag
 * @param {SliderSettings} settings
 * @param {HTMLElement | null} control
 */
async function sendNewest(drag, { id, send }, control) {
  drag.isSending = true;
  clearMessage();
  mark(control, "pending");
  try {
    while (!drag.isSent) {
      drag.isSent = true;
      const interval = sleep(LEAST_INTERVAL_MS);
      await send(drag.value);
      drag.answeredAt = bridgeClock();
      await interval;
    }
    mark(control, null);
  } catch (error) {
    drags.delete(id);
    mark(control, "failed");
    tellError(error);
  }
  drag.isSending = false;
  setState();
}
