// The stored sequences: play, upload, capture, record, and choose one for start-up.

import { CANCELLED, tellError } from "../core/actions.js";
import { RequestError, ask, send, upload } from "../core/api.js";
import { actionButton, badge, card, duration, fileButton, promptFor } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { download, el } from "../core/dom.js";
import { isControlOff, isStale, setState, state } from "../core/store.js";
import { askForToken } from "../core/token.js";

/** @typedef {import("../core/store.js").Api} Api */

const SAVE_SECONDS = 60;

// What the list in the store was asked for after. It is asked for again when that changes.
let listedAfter = "";

/** @param {string} name */
function pathOf(name) {
  return `api/sequences/${encodeURIComponent(name)}`;
}

/** @returns {Promise<Api["SequenceListing"]>} */
async function readList() {
  const sequences = await ask("GET", "api/sequences", { seconds: 20 });
  setState({ sequences });
  return sequences;
}

/** Returns the stored sequences, and reads them again if anyone has changed them or the patch. */
export function storedSequences() {
  const changes = `${state.update?.sequences_changed} ${state.update?.overview.patch_file.digest} ${state.token}`;
  if (isStale()) listedAfter = "";
  else if (state.token && changes !== listedAfter) {
    listedAfter = changes;
    // A bridge with no state folder has no list, which only the Sequences view needs to say.
    readList().catch(error => state.route[0] === "sequences" && tellError(error));
  }
  return state.sequences?.sequences ?? [];
}

/** A card in place of a view that needs the token. */
export function lockedCard() {
  return card("Locked", isControlOff()
    ? el("p", null, "Control is off, because no token is set on the bridge.")
    : [el("p", null, "This needs the bridge's token."), actionButton("Unlock", askForToken, { class: "primary" })]);
}

export function sequencesView() {
  if (!state.token || isControlOff()) return lockedCard();
  const sequences = storedSequences();
  return [
    card("Add",
      el("div.buttons", null,
        fileButton("Upload", uploadFile, { accept: ".fseq", disabled: Boolean(state.upload) }),
        actionButton("Capture a scene", () => store("Capture a scene", "api/scene", "It keeps the levels that are showing now.")),
        actionButton("Record", () => store("Record", "api/recording", "It records the console, for ten minutes at most."))),
      el("p.quiet", null, state.sequences ? `There is room for ${size(state.sequences.free_bytes)}.` : "…")),
    card("Stored", sequences.length
      ? el("ul.rows", { id: "sequences" }, sequences.map(sequenceRow))
      : el("p.quiet", null, state.sequences ? "None yet. Upload an FSEQ file from xLights, or capture a scene." : "…")),
  ];
}

/** @param {number} bytes */
function size(bytes) {
  const [unit, name] = bytes < 1e6 ? [1e3, "kB"] : bytes < 1e9 ? [1e6, "MB"] : [1e9, "GB"];
  return `${(bytes && Math.max(1, bytes / unit)).toFixed(bytes > 1e6 && bytes / unit < 10 ? 1 : 0)} ${name}`;
}

/** @param {Api["SequenceEntry"]} entry */
function sequenceRow(entry) {
  const { name, error, plays_at_start: playsAtStart } = entry;
  if (name === state.update?.overview.recording?.name) {
    return el("li.sequence", { key: name }, el("bdi.name", null, name), el("p.warn", null, "Being recorded"));
  }
  /** @param {boolean} loop */
  const play = loop => send("POST", "api/playback", { json: { name, loop }, seconds: 15 });
  const setStartUp = () => send("PUT", "api/startup-sequence", { json: { name: playsAtStart ? null : name }, seconds: SAVE_SECONDS });
  const save = async () => download(name, await (await send("GET", pathOf(name), { seconds: 600 })).blob());
  return el("li.stack.sequence", { key: name },
    el("div", null, el("bdi.name", null, name),
      el("p.quiet.tags", null,
        error ? el("span.bad", null, error) : `${entry.frames === 1 ? "Scene" : duration(entry.seconds ?? 0)} · ${size(entry.bytes ?? 0)}`,
        playsAtStart && badge({ text: "Plays at start-up", tone: "good" }),
        entry.is_scheduled && badge({ text: "Scheduled", tone: "plain" })),
      entry.covers && el("p.covers", { class: entry.covers.part.length || entry.covers.none.length ? "warn" : "quiet" }, entry.covers_in_words)),
    el("div.buttons.small", { role: "group", "aria-label": name },
      actionButton("Play", () => play(true), { disabled: Boolean(error), class: "primary" }),
      entry.frames !== 1 && actionButton("Play once", () => play(false), { disabled: Boolean(error) }),
      actionButton("At start-up", setStartUp, { disabled: Boolean(error) && !playsAtStart, "aria-pressed": String(Boolean(playsAtStart)) }),
      actionButton("Download", save),
      actionButton("Delete", () => remove(name), { class: "danger" })));
}

/**
 * @param {string} title
 * @param {string} path
 * @param {string} help
 */
function store(title, path, help) {
  return promptFor({ title, help, label: "Name", verb: title.split(" ")[0] },
    name => send("POST", path, { json: { name }, seconds: 20 }));
}

/** @param {string} name */
async function remove(name) {
  const entry = (await readList()).sequences.find(each => each.name === name);
  const consequences = [
    entry?.plays_at_start && "It is the start-up sequence, so nothing will play after a power cut.",
    entry?.is_scheduled && "The schedule plays it, and will not be able to.",
    "This cannot be undone.",
  ];
  if (!await confirmed(`Delete ${name}?`, consequences.filter(Boolean).join(" "), "Delete")) return CANCELLED;
  await send("DELETE", pathOf(name));
  return `${name} is deleted.`;
}

/** @param {File[]} files */
async function uploadFile([file]) {
  const isStored = async () => (await readList()).sequences.some(each => each.name === file.name);
  const mayReplace = () => confirmed(`Replace ${file.name}?`, "A sequence of that name is stored, and would be lost.", "Replace");
  /** @param {string} query */
  const transfer = query => upload(pathOf(file.name) + query, file,
    (fraction, cancel) => setState({ upload: { name: file.name, fraction, cancel } }))
    .finally(() => setState({ upload: null }));
  if (!await isStored()) {
    try {
      await transfer("");
      return `${file.name} is stored.`;
    } catch (error) {
      // Someone else may have taken the name meanwhile.
      if (!(error instanceof RequestError && await isStored())) throw error;
    }
  }
  if (!await mayReplace()) return CANCELLED;
  await transfer("?replace");
  return `${file.name} is replaced.`;
}
