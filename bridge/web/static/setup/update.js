// Installs a signed package.

import { CANCELLED } from "../core/actions.js";
import { upload } from "../core/api.js";
import { card, fileButton } from "../core/controls.js";
import { confirmed } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { setState, state } from "../core/store.js";
import { readSystem, withSystem } from "./system.js";

const TONES = { idle: "quiet", installing: "warn", installed: "good", rolled_back: "bad", failed: "bad" };
const LONGEST_SIGNATURE = 5000;

export function updateScreen() {
  return withSystem("Update", ({ version, update }) => card("Update",
    el("p", null, `This is pixelbridge ${version}.`),
    update.message && el("p", { id: "update-state", class: TONES[update.state], role: "status" }, update.message),
    !update.is_packaged ? el("p", null, "This bridge was not installed from a package, so the page cannot update it.")
      : !update.has_key ? el("p", null, "The page takes only packages that you have signed. Put your public key on the card as pixelbridge-update-key.txt, and start the Pi again.")
        : [
          el("p.quiet", null, "Choose the package (.deb) and its signature (.sig) together. If the new version does not run, this one comes back."),
          fileButton("Choose the two files", install, { multiple: true, disabled: Boolean(state.upload) || update.state === "installing" }),
        ]));
}

/** @param {File[]} files */
async function install(files) {
  const [packageFile, signature] = [".deb", ".sig"].map(suffix => files.find(file => file.name.endsWith(suffix)));
  if (!packageFile || !signature) throw new Error("Choose two files together: the .deb and its .sig.");
  if (!await confirmed(`Install ${packageFile.name}?`, "The lights go off for a minute or more. Do not do it during a show.", "Install")) {
    return CANCELLED;
  }
  const bytes = new Uint8Array(await signature.slice(0, LONGEST_SIGNATURE).arrayBuffer());
  await upload("api/update", packageFile, (fraction, cancel) => setState({ upload: { name: packageFile.name, fraction, cancel } }),
    { Signature: btoa(String.fromCharCode(...bytes)) }).finally(() => setState({ upload: null }));
  await readSystem();
  return "The signature is good, and the update has begun. This page comes back by itself.";
}
