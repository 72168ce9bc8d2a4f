// Runs what a control does, and shows on that control whether it is pending, done or failed.

import { RequestError } from "./api.js";
import { setState } from "./store.js";

const SHOWN_MS = { done: 1200, failed: 4000, good: 4000, bad: 30000 };

/** What a job returns if the user backed out, so that there is nothing to report. */
export const CANCELLED = Symbol("cancelled");

let messageTimer = 0;

/**
 * Shows a message above the bottom bar, or in the dialog that is open.
 * @param {string} text
 * @param {"good" | "bad"} [tone]
 */
export function tell(text, tone = "good") {
  clearTimeout(messageTimer);
  messageTimer = setTimeout(clearMessage, SHOWN_MS[tone]);
  setState({ message: { text, tone } });
}

export function clearMessage() {
  setState({ message: null });
}

/** @param {unknown} error */
export function tellError(error) {
  const text = error instanceof Error ? error.message : String(error);
  const [problem, ...more] = error instanceof RequestError ? error.fields.problems ?? [] : [];
  const brief = problem ? `${problem.line ? `line ${problem.line}: ` : ""}${problem.message}` : text;
  const sentence = `${brief[0].toUpperCase()}${brief.slice(1)}${/[.?]$/.test(brief) ? "" : "."}`;
  tell(more.length ? `${sentence} There are ${more.length} more problems.` : sentence, "bad");
}

/**
 * Runs a job for a control, unless that control's last job is still running.
 * @param {HTMLElement | null} control
 * @param {() => unknown} job A string that it returns is shown as good news.
 */
export async function act(control, job) {
  if (control?.dataset.state === "pending") return;
  clearMessage();
  mark(control, "pending");
  try {
    const result = await job();
    mark(control, result === CANCELLED ? null : "done");
    if (typeof result === "string") tell(result);
  } catch (error) {
    mark(control, "failed");
    tellError(error);
  }
}

/**
 * @param {HTMLElement | null} control
 * @param {"pending" | "done" | "failed" | null} outcome
 */
export function mark(control, outcome) {
  if (!control) return;
  clearTimeout(Number(control.dataset.timer));
  control.setAttribute("aria-busy", String(outcome === "pending"));
  control.dataset.state = outcome ?? "";
  if (outcome && outcome !== "pending") {
    control.dataset.timer = String(setTimeout(() => mark(control, null), SHOWN_MS[outcome]));
  }
}
