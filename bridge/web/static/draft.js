// The patch being edited. The bridge makes every change to its text, so comments are kept.

import { send } from "./api.js";

// `saved` and `etag` are the file's, as last read. The rest is the bridge's verdict on `text`.
export const draft = { text: null, saved: null, etag: null };
export const isDirty = () => draft.text !== draft.saved;

const listeners = [];
let queue = Promise.resolve(), waiting = 0, digest;

export const onDraft = listener => listeners.push(listener);

// Jobs run in order. The forms are redrawn only after the last, so that no typing is undone.
function inTurn(job) {
  waiting++;
  document.body.setAttribute("aria-busy", true);
  const done = queue.then(job).finally(() => {
    if (--waiting) return;
    document.body.removeAttribute("aria-busy");
    if (draft.text !== null) listeners.forEach(listener => listener());
  });
  queue = done.catch(() => {});
  return done;
}

async function judge(text, edits = []) {
  Object.assign(draft, await (await send("POST", "api/patch/draft", { text, edits })).json());
}

async function readFile() {
  const response = await send("GET", "api/patch");
  return { saved: await response.text(), etag: response.headers.get("ETag") };
}

async function startAgain() {
  const file = await readFile();
  await judge(file.saved);
  Object.assign(draft, file, { notes: [] });
}

export const load = () => inTurn(startAgain);
export const loadUnlessEdited = () => inTurn(() => isDirty() ? null : startAgain());
// `edits` may be a function, which then sees the draft as the earlier edits have left it.
export const edit = edits => inTurn(() => judge(draft.text, edits.call ? edits() : edits));
export const retype = text => inTurn(() => judge(text));

// After a conflict: the draft stays, and is compared with what the file now holds.
export const rebase = () => inTurn(async () => {
  Object.assign(draft, await readFile());
  await judge(draft.text);
});

export const importShow = (files, options) => inTurn(async () => {
  const form = new FormData();
  form.append("options", new Blob([JSON.stringify({ text: draft.text, ...options })]));
  for (const file of files) form.append("file", file);
  Object.assign(draft, await (await send("POST", "api/patch/import", form)).json());
});

export const save = () => inTurn(async () => {
  try {
    const path = draft.boot ? "api/patch?before_reboot" : "api/patch";
    const outcome = await (await send("PUT", path, draft.text, { "If-Match": draft.etag })).json();
    if (outcome.confirm_within_s === null) await startAgain();
    return outcome;
  } catch (error) {
    if (error.problems) draft.problems = error.problems;
    throw error;
  }
});

// Someone else's change shows by itself, unless it would take the place of one being made here.
export function follow(status) {
  if (digest !== undefined && digest !== status.patch_digest && draft.text !== null) {
    loadUnlessEdited().catch(() => {});
  }
  digest = status.patch_digest;
  draft.canReboot = status.can_reboot;
}

// Edits that write down the addresses that merely follow on, before their order changes.
export function pinAddresses(withSegmentsOf = -1) {
  return (draft.sheet?.chains ?? []).flatMap((chain, c) => chain.segments.flatMap((segment, s) => {
    const typed = draft.data.chains[c], own = typed.segments?.[s] ?? typed;
    if (own.universe || typed.universe || (s && c !== withSegmentsOf)) return [];
    const path = typed.segments ? ["chains", c, "segments", s] : ["chains", c];
    const { universe, first_channel: channel } = segment.addresses[0];
    return [["set", [...path, "universe"], universe], ...channel > 1 ? [["set", [...path, "channel"], channel]] : []];
  }));
}
