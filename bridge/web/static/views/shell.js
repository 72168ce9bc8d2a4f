// What surrounds every view: the top bar, the rows for what is going on, and the bottom bar.

import { clearMessage } from "../core/actions.js";
import { send } from "../core/api.js";
import { actionButton, badge, duration, plainButton } from "../core/controls.js";
import { hasOpenDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { icon } from "../core/icons.js";
import { ageInSeconds, isStale, state } from "../core/store.js";

/** @typedef {import("../core/dom.js").Child} Child */
/** @typedef {import("../core/store.js").Api} Api */

/** @type {["lights" | "live" | "sequences" | "setup", string][]} */
const TABS = [["lights", "Lights"], ["live", "Live"], ["sequences", "Sequences"], ["setup", "Set up"]];

/**
 * @param {string} view The name of the view that is open.
 * @param {Child} content
 * @param {Child} saveBar
 */
export function shell(view, content, saveBar) {
  const overview = state.update?.overview;
  const isFull = !state.isLightsOnly;
  document.body.classList.toggle("has-tabs", isFull);
  return [
    el("header", null,
      el("img", { src: "icon.svg", alt: "", width: 28, height: 28 }),
      el("h1", null, overview?.name ?? "pixelbridge"),
      el("div", { id: "verdict", role: "status" }, badge(verdict(view)))),
    el("main", { key: view, class: `${view}-view`, tabindex: -1 }, content),
    el("aside", { id: "dock", "aria-label": "What is going on", drawn: leaveRoomFor },
      el("div", { id: "message", role: "alert" }, messageRow()),
      contactRow(),
      isFull && overview && activityRows(overview, view),
      isFull && saveBar),
    isFull && tabs(view),
  ];
}

/**
 * One row above the bottom bar.
 * @param {string} key
 * @param {string} tone
 * @param {Child} text
 * @param {...Child} controls
 */
export function dockRow(key, tone, text, ...controls) {
  return el("div.dock-row", { key, id: `${key}-row`, class: tone }, el("div.grow", null, text), ...controls);
}

/**
 * Lets the page scroll past the rows, which lie over it so that nothing moves when they come.
 * @param {HTMLElement} dock
 */
function leaveRoomFor(dock) {
  const style = document.documentElement.style;
  // Less room would move a page that is scrolled to its end.
  const kept = scrollY > 0 ? parseFloat(style.getPropertyValue("--dock-height")) || 0 : 0;
  style.setProperty("--dock-height", `${Math.max(kept, dock.offsetHeight)}px`);
}

/**
 * @param {string} view
 * @returns {Api["Label"]}
 */
function verdict(view) {
  if (!state.update) return { text: "Connecting", tone: "plain" };
  if (isStale()) return { text: "No contact", tone: "bad" };
  const { overview } = state.update;
  return state.isLightsOnly || view === "lights" ? overview.lights.state : overview.verdict;
}

function messageRow() {
  if (!state.message || hasOpenDialog()) return null;
  const { text, tone } = state.message;
  return dockRow("message", tone, el("p.scrolls", { tabindex: 0 }, text),
    plainButton(icon("close"), clearMessage, { class: "flat", "aria-label": "Dismiss" }));
}

function contactRow() {
  if (state.reboot) return dockRow("contact", "warn", "The Pi is rebooting. This page comes back by itself.");
  if (!state.update || !isStale()) return null;
  const age = Math.round(ageInSeconds());
  return dockRow("contact", "bad", `No contact. What you see is ${age < 120 ? `${age} s` : `${Math.round(age / 60)} min`} old.`);
}

/**
 * @param {Api["Overview"]} overview
 * @param {string} view
 */
function activityRows({ confirm_within_s: confirmWithin, overrides, playback, recording, system }, view) {
  const { upload } = state;
  const networkWithin = system?.network_confirm_within_s ?? null;
  return [
    confirmWithin !== null && dockRow("trial", "warn", `The page has moved. That is undone in ${confirmWithin} s.`,
      actionButton("Keep it", () => send("POST", "api/patch/confirm").then(() => "The change is saved."))),
    networkWithin !== null && dockRow("network", "warn", `New network settings. They are undone in ${networkWithin} s.`,
      actionButton("Undo", () => send("POST", "api/network/undo", { seconds: 30 })),
      actionButton("Keep it", () => send("POST", "api/network/confirm", { seconds: 30 }).then(() => "The network settings are saved."))),
    upload && dockRow("upload", "plain",
      [el("p.clipped", null, `Uploading ${upload.name}`), el("progress", { value: upload.fraction, "aria-label": "Upload" })],
      plainButton("Cancel", upload.cancel)),
    recording && dockRow("recording", "warn",
      el("p.clipped", null, `${recording.has_levels ? duration(recording.seconds) : "No levels yet"} · Recording ${recording.name}`),
      actionButton("End recording", () => send("DELETE", "api/recording", { seconds: 20 }).then(() => "The recording has ended."))),
    playback && ["live", "sequences"].includes(view) && dockRow("playback", "plain",
      el("p.clipped", null, playback.state === "playing"
        ? `${duration(playback.position_s)} · Playing ${playback.name}`
        : `${playback.is_from_fpp_player ? "Waiting" : "After the console"}: ${playback.name}`),
      actionButton("Stop", () => send("DELETE", "api/playback"))),
    overrides.map(({ only, text }) => dockRow(only, "warn", el("p.clipped", null, text),
      actionButton(only === "test" ? "End test" : "Release", () => send("DELETE", `api/override?only=${only}`)))),
  ];
}

/** @param {string} view */
function tabs(view) {
  const isDark = !isStale() && state.update?.overview.overrides.some(({ only }) => only === "blackout");
  return el("nav", { id: "tabs", "aria-label": "Views" },
    TABS.map(([name, text]) => el("a", { key: name, href: `#${name}`, "aria-current": name === view && "page" }, icon(name), text)),
    actionButton([icon("blackout"), "Blackout"], () => send("POST", "api/override", { json: { pattern: "blackout" } }),
      { id: "blackout", class: isDark && "is-on" }));
}
