// The patch that is being edited. The page sends intents, and the bridge changes the text.
//
// A draft keeps the version of the file that it began from. While it has no changes, it follows the
// file. Once it has any, even in a field that is still being typed in or in a dialog that is still
// open, it stays on that version.

import { tell, tellError } from "../core/actions.js";
import { ask, send } from "../core/api.js";
import { hasOpenDialog } from "../core/dialogs.js";
import { heldControls } from "../core/dom.js";
import { setState, state } from "../core/store.js";

/** @typedef {import("../core/store.js").Api} Api */
/** @typedef {import("../core/store.js").Editing} Editing */
/** @typedef {{do: string} & Record<string, unknown>} Intent */
/** @typedef {(string | number)[]} Path */

// A Pi may take this long to start its worker and check a large patch.
export const DRAFT_SECONDS = 60;
const MOST_UNDO_STEPS = 50;
// After one of these, an index on the screen may mean another chain, segment or entry.
const REARRANGING_INTENTS = ["move", "remove", "split", "remove_entry", "remove_item"];

/**
 * For each control with typing that has not been sent, the function that sends it.
 * @type {Map<Element, () => void>}
 */
export const unsent = new Map();

/** @type {Promise<unknown>} */
let queue = Promise.resolve();
let waiting = 0;
let rearrangements = 0;
let mayLeave = false;
// The state of the file that the draft was last compared with.
let followed = "";
let hasBeenHeldBack = false;

/** The draft. Call it only once one is loaded. */
export function editing() {
  return /** @type {Editing} */ (state.editing);
}

export function isDirty() {
  return state.editing !== null && state.editing.checked.text !== state.editing.saved;
}

export function isBusy() {
  return waiting > 0;
}

/**
 * Runs a job after those before it, so that each sees the draft as they have left it.
 * @template T
 * @param {() => Promise<T>} job
 */
export function inTurn(job) {
  waiting++;
  const done = queue.then(job).finally(() => {
    waiting--;
    setState();
  });
  queue = done.catch(() => {});
  return done;
}

/**
 * Runs a job that may change what an index means. Until it ends, no other change is taken.
 * @template T
 * @param {() => Promise<T>} job
 */
export function rearranging(job) {
  sendAllTyping();
  rearrangements++;
  return inTurn(job).finally(() => { rearrangements--; });
}

function sendAllTyping() {
  for (const sendTyping of [...unsent.values()]) sendTyping();
}

/** Sends all typing, and waits until the bridge has checked it. */
export async function settle() {
  sendAllTyping();
  await inTurn(async () => {});
  if (unsent.size) throw new Error("What you typed has not reached the bridge, so nothing was done. Try again.");
}

/**
 * @param {string} text
 * @param {string | null} base
 * @param {Intent[]} [intents]
 * @returns {Promise<Api["Draft"]>}
 */
function check(text, base, intents = []) {
  return ask("POST", "api/patch/draft", { json: { text, base, intents }, seconds: DRAFT_SECONDS });
}

/** @returns {Promise<Editing>} */
async function readFile() {
  const response = await send("GET", "api/patch", { seconds: 20 });
  const saved = await response.text();
  return { checked: await check(saved, response.headers.get("ETag")), saved, undoTexts: [], notes: [] };
}

/**
 * Makes a checked draft the present one, in a step that can be undone.
 * @param {Api["Draft"]} checked
 */
export function adopt(checked) {
  const old = editing();
  const undoTexts = checked.text === old.checked.text ? old.undoTexts : [...old.undoTexts, old.checked.text];
  const latest = checked.summary.find(line => !old.checked.summary.includes(line));
  setState({ editing: { ...old, checked, latest, undoTexts: undoTexts.slice(-MOST_UNDO_STEPS), notes: checked.notes ?? old.notes } });
}

/** Drops every change, and begins again from the file. */
export function load() {
  for (const control of unsent.keys()) heldControls.delete(control);
  unsent.clear();
  return rearranging(async () => setState({ editing: await readFile() }));
}

/** @param {...Intent} intents */
export function change(...intents) {
  if (rearrangements) return Promise.reject(new Error("The last change is still on its way, so this one was not made. Make it again."));
  const run = intents.some(intent => REARRANGING_INTENTS.includes(intent.do)) ? rearranging : inTurn;
  return run(async () => {
    const { text, base } = editing().checked;
    adopt(await check(text, base, intents));
  });
}

/** @param {string} text */
export function replaceText(text) {
  return inTurn(async () => adopt(await check(text, editing().checked.base)));
}

export function undo() {
  return rearranging(async () => {
    const { checked, undoTexts } = editing();
    const earlier = await check(undoTexts.at(-1) ?? checked.text, checked.base);
    setState({ editing: { ...editing(), checked: earlier, undoTexts: undoTexts.slice(0, -1), notes: [] } });
  });
}

/** Keeps the draft's text, but lets it replace what the file holds now. */
export function rebase() {
  return inTurn(async () => {
    const file = await readFile();
    setState({ editing: { ...editing(), saved: file.saved, checked: await check(editing().checked.text, file.checked.base) } });
  });
}

/** Checks the draft against the file again. */
export function recheck() {
  return change();
}

/** @returns {Promise<Api["Saved"]>} */
export function save() {
  return inTurn(async () => {
    const { checked } = editing();
    const options = { body: checked.text, headers: { "If-Match": checked.base ?? "" }, seconds: DRAFT_SECONDS };
    /** @type {Api["Saved"]} */
    const outcome = await ask("PUT", checked.boot ? "api/patch?before_reboot" : "api/patch", options);
    if (outcome.confirm_within_s === null) {
      const unchanged = { ...checked, base: outcome.etag, summary: [], diff: [] };
      setState({ editing: { checked: unchanged, saved: checked.text, undoTexts: [], notes: [] } });
    }
    return outcome;
  });
}

/**
 * Loads the draft, or compares it with the file, if that has changed.
 * @param {(before: Editing) => void} onReplaced Called when the file's text has replaced the draft.
 */
export function followFile(onReplaced) {
  const file = state.update?.overview.patch_file;
  const version = `${file?.digest} ${file?.state} ${state.update?.sequences_changed} ${state.token}`;
  const isOnlyBehind = state.editing?.checked.is_stale && !isDirty() && !unsent.size && !waiting && !hasOpenDialog();
  if ((version === followed && !(isOnlyBehind && hasBeenHeldBack)) || file?.state === "changing") return;
  hasBeenHeldBack = false;
  followed = version;
  inTurn(async () => {
    const [before, fresh] = [state.editing, await readFile()];
    const hasChanges = isDirty() || unsent.size > 0 || waiting > 1 || hasOpenDialog();
    if (!before || !hasChanges || (before.checked.text === fresh.saved && !unsent.size)) {
      setState({ editing: fresh });
      if (before && before.checked.text !== fresh.saved) {
        tell("The saved patch has changed. This is the new version.");
        onReplaced(before);
      }
    } else {
      adopt(await check(before.checked.text, before.checked.base));
      hasBeenHeldBack = true;
    }
  }).catch(tellError);
}

/** Has the next `followFile` read the file, since a change may have been missed. */
export function forgetFile() {
  followed = "";
}

/**
 * The value that is typed at a path.
 * @param {Path} path
 * @returns {any}
 */
export function valueAt(path) {
  return path.reduce((/** @type {any} */ value, step) => typeof value === "object" ? value?.[step] : undefined, editing().checked.data);
}

/**
 * The draft's problems at a path, or under it.
 * @param {Path} path
 */
export function problemsUnder(path) {
  const key = path.map(step => typeof step === "number" ? `[${step}]` : `.${step.slice(0, 60)}`).join("").slice(1);
  return editing().checked.problems.filter(each => each.key.startsWith(key) && /^$|^[.[]/.test(each.key.slice(key.length)));
}

/** The draft in the forms' terms. Call it only if the text is YAML. */
export function forms() {
  return /** @type {Api["DraftForms"]} */ (editing().checked.forms);
}

/** Lets the user leave with no question, because the draft is running at the page's new address. */
export function allowLeaving() {
  mayLeave = true;
}

addEventListener("beforeunload", event => {
  if ((isDirty() || unsent.size) && !mayLeave) event.preventDefault();
});
