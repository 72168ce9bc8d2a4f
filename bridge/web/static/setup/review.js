// The bar for unsaved changes, the review of them, and saving.

import { CANCELLED } from "../core/actions.js";
import { RequestError } from "../core/api.js";
import { actionButton, counted, plainButton } from "../core/controls.js";
import { confirmed, openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { state } from "../core/store.js";
import { askToReboot, diffLines } from "../views/reboot.js";
import { dockRow } from "../views/shell.js";
import { overlapNote } from "./chains.js";
import { allowLeaving, editing, isDirty, load, rebase, recheck, save, settle, undo, unsent } from "./draft.js";
import { goToLine } from "./text.js";

/** @typedef {import("../core/store.js").Api} Api */

const STALE = "Someone else has saved the patch since you began.";
const EDITED = "Saving also runs edits that were made to the file, and never reloaded.";

/** @param {boolean} isInSetup */
export function saveBar(isInSetup) {
  if (!state.editing || !state.token) return null;
  const { checked, undoTexts } = state.editing;
  if (!isDirty() && !checked.is_stale && !unsent.size) return null;
  if (!isInSetup) return dockRow("unsaved", "plain", "Set-up has unsaved changes.", el("a.button", { href: "#setup" }, "Open"));
  const { text, tone } = headline(checked);
  return el("div.dock-row.save-bar", { key: "save", id: "save-bar", class: tone },
    el("p.clipped", null, text),
    el("div.buttons", null,
      actionButton("Undo", () => settle().then(undo), { disabled: !undoTexts.length }),
      actionButton("Review", () => settle().then(review)),
      actionButton("Save", saveOrReview, { class: "primary" })));
}

/**
 * The most important thing to know before saving.
 * @param {Api["Draft"]} draft
 * @returns {Api["Label"]}
 */
function headline({ is_stale: isStale, problems, overlaps, cautions, summary, edits_not_running: edits }) {
  const warning = overlaps.find(each => each.is_new)?.text ?? cautions[0];
  if (isStale) return { text: STALE, tone: "bad" };
  if (problems.length) return { text: `${counted(problems.length, "error")}. ${inWords(problems[0])}`, tone: "bad" };
  if (warning) return { text: warning, tone: "warn" };
  if (edits.length) return { text: EDITED, tone: "warn" };
  if (!isDirty()) return { text: "What you are typing has not been checked yet.", tone: "plain" };
  const latest = summary.find(line => line === editing().latest) ?? summary[0];
  if (summary.length > 1) return { text: `${summary.length} changes. ${latest}`, tone: "plain" };
  return { text: summary[0] ?? "Only the file's text changes.", tone: "plain" };
}

/**
 * A problem's message, after the name of the chain or the section that has it.
 * @param {Api["ProblemFields"]} problem
 */
function inWords({ key, message }) {
  const [, section, index] = /^(\w*)(?:\[(\d+)\])?/.exec(key) ?? [];
  const place = section === "chains" && index ? editing().checked.forms?.chains[Number(index)]?.name : section;
  return place ? `In ${place}: ${message}` : message;
}

/** Saves at once, unless there is something that the user should read first. */
export async function saveOrReview() {
  await settle();
  return headline(editing().checked).tone === "plain" && !editing().notes.length ? saveNow() : review();
}

async function saveNow() {
  const { boot, cautions } = editing().checked;
  /** @type {Api["Saved"]} */
  let outcome;
  try {
    outcome = await save();
  } catch (error) {
    if (!(error instanceof RequestError && error.status === 412)) throw error;
    await recheck();
    if (!editing().checked.is_stale) throw error;
    return review();
  }
  if (outcome.confirm_within_s !== null) return offerNewAddress(outcome);
  if (boot) return await askToReboot("Saved, but it needs a reboot") && "Saved. Its outputs cannot light until the reboot.";
  return ["Saved.", ...cautions].join(" ");
}

/** @returns {Promise<unknown>} */
async function review() {
  const choice = await openDialog("Review the changes", close => [
    el("div.dialog-body.tall", { id: "review", tabindex: 0 }, reviewText(close)),
    el("div.buttons", null,
      plainButton("Close", () => close()),
      plainButton("Discard", () => close("discard"), { class: "danger" }),
      plainButton("Save", () => close("save"), { class: "primary", disabled: editing().checked.is_stale || editing().checked.problems.length > 0 })),
  ]);
  if (choice === "save") return saveNow();
  if (choice === "discard" && await confirmed("Discard your changes?", "The saved patch stays as it is.", "Discard")) return load();
  return CANCELLED;
}

/** @param {() => void} close */
function reviewText(close) {
  const { checked, notes } = editing();
  /** @param {number} line */
  const lineButton = line => plainButton(`Line ${line}`, () => {
    close();
    goToLine(line);
  });
  return [
    checked.is_stale && el("div.note.stack.bad", { key: "stale" },
      el("p", null, `${STALE} Saving yours would undo their changes, as listed below.`),
      el("div.buttons", null,
        actionButton("Start again from theirs", () => load().then(close)),
        actionButton("Keep mine", rebase))),
    checked.problems.map(problem => el("div.note.stack.bad", null, el("p", null, inWords(problem)), problem.line > 0 && lineButton(problem.line))),
    checked.overlaps.filter(each => each.is_new).map(overlapNote),
    [...checked.cautions, ...notes].map(text => el("p.note.warn", null, text)),
    checked.edits_not_running.length > 0 && el("div.note.stack.warn", null, el("p", null, EDITED),
      el("ul.bullets", null, checked.edits_not_running.map(text => el("li", null, text)))),
    checked.boot && el("p.note.warn", null, "The outputs will need changes to the Pi's boot files, and a reboot."),
    el("ul.bullets", null, checked.summary.map(text => el("li", null, text))),
    el("details", null, el("summary", null, "Changed lines of the file"), diffLines(checked.diff)),
  ];
}

/** @param {Api["Saved"]} outcome */
async function offerNewAddress({ confirm_within_s: seconds, web_ports: [port] }) {
  const url = Object.assign(new URL(location.href), { port: port ?? "", hash: `token=${encodeURIComponent(state.token)}` });
  await openDialog("Not saved yet", close => [
    el("p", null, `This change moves the page or turns it off. It is undone in ${seconds} s, unless you press Keep it at the new address.`),
    el("div.buttons", null,
      plainButton("Close", () => close()),
      port !== undefined && el("a.button.primary", { href: url.href, onclick: allowLeaving }, "Open the new address")),
  ]);
  return CANCELLED;
}
