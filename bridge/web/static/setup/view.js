// Set-up: a menu of screens, which all edit one draft. To add a screen, add it to SCREENS.

import { send } from "../core/api.js";
import { actionButton, badge, card, counted } from "../core/controls.js";
import { el } from "../core/dom.js";
import { icon } from "../core/icons.js";
import { isControlOff, isStale, state } from "../core/store.js";
import { askToReboot } from "../views/reboot.js";
import { lockedCard } from "../views/sequences.js";
import { addressesScreen } from "./addresses.js";
import { backupScreen } from "./backup.js";
import { bridgeScreen, inputsScreen } from "./bridge.js";
import { chainScreen } from "./chain.js";
import { chainsScreen } from "./chains.js";
import { editing, followFile, forgetFile, isBusy, isDirty, load, problemsUnder, valueAt } from "./draft.js";
import { homeAssistantScreen } from "./home-assistant.js";
import { maintenanceScreen } from "./maintenance.js";
import { looksScreen, suppliesScreen, zonesScreen } from "./named-items.js";
import { networkScreen } from "./network.js";
import { scheduleScreen, startUpScreen } from "./schedule.js";
import { shareScreen } from "./share.js";
import { showScreen } from "./show.js";
import { textScreen } from "./text.js";
import { updateScreen } from "./update.js";
import { versionsScreen } from "./versions.js";
import { xlightsScreen } from "./xlights.js";

export { saveBar } from "./review.js";

/** @typedef {import("../core/dom.js").Child} Child */
/**
 * @typedef {object} Screen
 * @property {string} group
 * @property {string} title
 * @property {() => Child} draw
 * @property {string[]} [keys] The patch's keys that its forms edit.
 * @property {[string, string?]} [counts] What its first key is a list of.
 */

/** @type {Record<string, Screen>} */
const SCREENS = {
  chains: { group: "LEDs", title: "Chains", draw: chainsScreen, keys: ["chains"], counts: ["chain"] },
  supplies: { group: "LEDs", title: "Power supplies", draw: suppliesScreen, keys: ["supplies"], counts: ["supply", "supplies"] },
  addresses: { group: "LEDs", title: "Addresses", draw: addressesScreen, keys: [] },
  inputs: { group: "LEDs", title: "Inputs", draw: inputsScreen, keys: ["inputs", "master"] },
  show: { group: "LEDs", title: "xLights and FPP", draw: showScreen, keys: ["fpp_remote", "show_channel"] },
  xlights: { group: "LEDs", title: "Import from xLights", draw: xlightsScreen },
  zones: { group: "With no console", title: "Zones", draw: zonesScreen, keys: ["zones"], counts: ["zone"] },
  looks: { group: "With no console", title: "Looks", draw: looksScreen, keys: ["looks", "fade_time"], counts: ["look"] },
  schedule: { group: "With no console", title: "Schedule", draw: scheduleScreen, keys: ["schedule", "location", "timezone"], counts: ["entry", "entries"] },
  "start-up": { group: "With no console", title: "Start-up sequence", draw: startUpScreen, keys: ["standalone", "takeover"] },
  "home-assistant": { group: "With no console", title: "Home Assistant", draw: homeAssistantScreen, keys: ["mqtt"] },
  bridge: { group: "Bridge", title: "Name and HAT", draw: bridgeScreen, keys: ["name", "hat"] },
  share: { group: "Bridge", title: "Owner's link", draw: shareScreen },
  text: { group: "Bridge", title: "Edit as text", draw: textScreen },
  versions: { group: "Bridge", title: "Versions", draw: versionsScreen },
  backup: { group: "Bridge", title: "Backup", draw: backupScreen },
  network: { group: "The Pi", title: "Network and time", draw: networkScreen },
  update: { group: "The Pi", title: "Update", draw: updateScreen },
  maintenance: { group: "The Pi", title: "Maintenance", draw: maintenanceScreen },
};

export function setupView() {
  if (!state.token || isControlOff()) return lockedCard();
  if (isStale()) forgetFile();
  else followFile(stayOnChain);
  if (!state.editing) {
    return isBusy() ? el("p.empty", null, "Reading the patch…") : card("The patch was not read", actionButton("Try again", load));
  }
  const [, name, chain] = state.route;
  const isOpen = Object.hasOwn(SCREENS, name);
  const isChain = name === "chains" && chain !== undefined;
  return el("div.setup", { class: isOpen && "has-screen", "aria-busy": String(isBusy()) },
    el("div.column.file-notes", null, fileNotes()),
    menu(isOpen ? name : null),
    el("div.column.screen", { key: name },
      isOpen && el("a.back", { href: isChain ? "#setup/chains" : "#setup", class: isChain && "always" },
        icon("back"), isChain ? "All chains" : "All of set-up"),
      screenContent(SCREENS[isOpen ? name : "chains"], isChain ? Number(chain) : null)));
}

/**
 * @param {Screen} screen
 * @param {number | null} chain
 */
function screenContent(screen, chain) {
  if (screen.keys && !editing().checked.forms) {
    return card("The patch cannot be read", el("p", null, "Its text has a mistake, so there are no forms. ",
      el("a", { href: "#setup/text" }, "Mend it as text"), "."));
  }
  return chain === null ? screen.draw() : chainScreen(chain);
}

/**
 * Keeps the same chain's form open when someone else has changed the list.
 * @param {import("../core/store.js").Editing} before
 */
function stayOnChain(before) {
  const [, screen, chain] = state.route;
  if (screen !== "chains" || chain === undefined) return;
  const name = before.checked.forms?.chains[Number(chain)]?.name;
  const index = editing().checked.forms?.chains.findIndex(each => each.name === name) ?? -1;
  location.replace(index < 0 ? "#setup/chains" : `#setup/chains/${index}`);
}

/** Says so if the saved patch is not what runs, or not all of it can. */
function fileNotes() {
  const fileState = state.update?.overview.patch_file.state;
  const reload = () => send("POST", "api/reload", { seconds: 30 }).then(() => "The patch was reloaded.");
  return [
    fileState === "edited" && el("div.note.warn.title-row", { key: "edited" },
      el("p", null, "This is the patch file, which has been edited. It is not the patch that runs."), actionButton("Reload", reload)),
    (fileState === "refused" || fileState === "unreadable") && el("p.note.bad", null,
      "This is the patch file, which cannot run. It is not the patch that runs."),
    !isDirty() && editing().checked.boot && el("div.note.warn.title-row", { key: "boot" },
      el("p", null, "The outputs need a reboot."), actionButton("Apply and reboot", askToReboot)),
  ];
}

/** @param {string | null} current */
function menu(current) {
  const groups = [...new Set(Object.values(SCREENS).map(screen => screen.group))];
  return el("nav.column.menu", { "aria-label": "Set-up" }, groups.map(group => card(group, el("ul.rows", null,
    Object.entries(SCREENS).filter(([, screen]) => screen.group === group).map(([name, screen]) => el("li", null,
      el("a.link-row", { href: `#setup/${name}`, "aria-current": name === current && "page" },
        el("span.grow", null, screen.title), menuNote(name, screen), icon("next"))))))));
}

/**
 * @param {string} name
 * @param {Screen} screen
 */
function menuNote(name, { keys = [], counts }) {
  const { problems, overlaps } = editing().checked;
  if (name === "text" ? problems.length : keys.some(key => problemsUnder([key]).length)) return badge({ text: "Error", tone: "bad" });
  if (name === "addresses" && overlaps.length) return badge({ text: counted(overlaps.length, "overlap"), tone: "warn" });
  const items = valueAt([keys[0]]);
  return counts && el("span.quiet", null, counted(items && typeof items === "object" ? Object.keys(items).length : 0, ...counts));
}
