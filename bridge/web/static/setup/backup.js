// Downloads a backup, and restores one.

import { CANCELLED } from "../core/actions.js";
import { RequestError, upload } from "../core/api.js";
import { actionButton, card, counted, fileButton, plainButton } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { saveFrom } from "./downloads.js";
import { allowLeaving, isDirty, load } from "./draft.js";

/** @typedef {import("../core/store.js").Api} Api */

const NO_ANSWER = "The bridge did not answer. The file may not be a backup, or there may be no room for it. "
  + "A restore is never left half done: look under Chains to see whether it happened.";

/** @type {Api["Restored"] | null} */
let outcome = null;
let isSending = false;

export function backupScreen() {
  return el("div.column", null,
    card("Back up",
      el("p", null, "One file holds the patch and its versions, the master, the zones' looks, the allowed computers and the sequences."),
      el("p.quiet", null, "It holds no token and no Wi-Fi password."),
      actionButton("Download a backup", () => saveFrom("api/backup"))),
    card("Restore",
      el("p", null, "This makes the bridge the same as the one in the backup. Its token and its network settings stay as they are."),
      fileButton("Choose a backup", restore, { accept: ".tar", disabled: isSending }),
      el("div.stack", { id: "restore-outcome", role: "status" },
        isSending && el("p.note", null, "Sending the backup. Keep this page open: a large one takes minutes."),
        outcome && (outcome.confirm_within_s === null ? finished(outcome) : onTrial(outcome)),
        outcome && outcome.network !== null && networkOffer(outcome.network))));
}

/** @param {File[]} files */
async function restore([file]) {
  const consequences = [
    "It replaces the patch and everything else that a backup holds. Sequences that are not in it are deleted.",
    isDirty() && "Your unsaved changes are lost.",
  ];
  if (!await confirmed(`Restore ${file.name}?`, consequences.filter(Boolean).join(" "), "Restore")) return CANCELLED;
  [outcome, isSending] = [null, true];
  setState();
  try {
    /** @type {Api["Restored"]} */
    const restored = await upload("api/backup", file, (fraction, cancel) => setState({ upload: { name: file.name, fraction, cancel } }));
    outcome = restored;
    if (restored.confirm_within_s === null) await load();
    return null;
  } catch (error) {
    throw !outcome && error instanceof RequestError && error.status === 0 ? new Error(NO_ANSWER) : error;
  } finally {
    isSending = false;
    setState({ upload: null });
  }
}

/** @param {Api["Restored"]} restored */
function finished({ sequences }) {
  return el("p.note.good", null, `The backup is restored, with ${counted(sequences, "sequence")}.`);
}

/** @param {Api["Restored"]} restored */
function onTrial({ confirm_within_s: seconds, web_ports: [port] }) {
  const url = Object.assign(new URL(location.href), { port: port ?? "", hash: `token=${encodeURIComponent(state.token)}` });
  return el("div.note.stack.warn", null,
    el("p", null, `Not restored yet. This backup moves the page or turns it off. It is undone in ${seconds} s, unless you press Keep it at the new address.`),
    port !== undefined && el("a.button.primary", { href: url.href, onclick: allowLeaving }, "Open the new address"));
}

/** @param {unknown} network */
function networkOffer(network) {
  const propose = () => {
    sessionStorage.setItem("proposed-network", JSON.stringify(network));
    location.hash = "#setup/network";
  };
  return [
    el("p.quiet", null, "The backup also has network settings. You can read them before you apply them. Type the Wi-Fi password again there."),
    plainButton("Use the backup's network settings", propose),
  ];
}
