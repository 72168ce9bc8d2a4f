// The Pi's time and time zone.

import { send } from "../core/api.js";
import { actionButton, card, promptFor } from "../core/controls.js";
import { el } from "../core/dom.js";
import { setClockFromDevice } from "../views/claim.js";
import { readSystem } from "./system.js";

const SOURCES = {
  network: "It comes from a time server.",
  hand: "It was set from this page. Without a battery, the Pi loses time while it is off.",
  unknown: "No time server has answered since the Pi started.",
};

/** @param {import("../core/store.js").Api["SystemFacts"]} facts */
export function clockCard({ time, zone, time_source: source }) {
  const question = { title: "Time zone", label: "Zone", verb: "Set", input: { placeholder: "Europe/London", autocapitalize: "words" } };
  /** @param {string} name */
  const setZone = name => send("PUT", "api/clock", { json: { zone: name }, seconds: 30 }).then(readSystem).then(() => "The time zone is set.");
  return card("Time",
    el("p", { id: "pi-time" }, `${localTime(time, zone)}, ${zone}`),
    el("p.quiet", null, SOURCES[source ?? "unknown"]),
    el("div.buttons", null,
      actionButton("Set from this device", () => setClockFromDevice().then(readSystem)),
      actionButton("Choose a time zone", () => promptFor(question, setZone))));
}

/**
 * @param {number} seconds
 * @param {string} timeZone
 */
function localTime(seconds, timeZone) {
  const date = new Date(seconds * 1000);
  try {
    return date.toLocaleString([], { dateStyle: "medium", timeStyle: "short", timeZone });
  } catch {
    // An old browser may not know the zone's name.
    return date.toUTCString();
  }
}
