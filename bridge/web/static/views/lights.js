// Lights, the view for a building's owner: looks, and a few controls for each zone.

import { send } from "../core/api.js";
import { actionButton } from "../core/controls.js";
import { el } from "../core/dom.js";
import { shownValue, slider } from "../core/slider.js";

/** @typedef {import("../core/store.js").Api} Api */

const USUAL_KELVIN = 3000;
// Equal red, green and blue is about this, and is what such a zone starts from.
const PLAIN_WHITE_KELVIN = 6500;
const WHITE = "#ffffff";
const WARMTH_TRACK = "linear-gradient(to right, #ff9d3c, #ffe6c4, #cfe2ff)";
const HUE_TRACK = "linear-gradient(to right, red, yellow, lime, cyan, blue, magenta, red)";
const HUE_NAMES = ["Red", "Orange", "Yellow", "Lime", "Green", "Mint", "Cyan", "Sky", "Blue", "Violet", "Magenta", "Pink", "Red"];

/** @param {Api["Overview"]} overview */
export function lightsView({ lights, control }) {
  return [
    !control && el("p.card", null, "The lights cannot be changed from here. Ask whoever looks after them."),
    lights.looks.length > 0 && el("section", { key: "looks" }, el("h2", null, "Looks"),
      el("div.looks", null, lights.looks.map(({ name, is_on: isOn }) => actionButton(name,
        () => send("POST", "api/look", { json: { name, fade_s: lights.fade_s } }), { "aria-pressed": String(isOn) })))),
    lights.next_change && el("p.next-change", { id: "next-change" }, lights.next_change),
    lights.zones.length
      ? el("div.zones", null, lights.zones.map(zone => zoneCard(zone, lights.has_automatic_changes)))
      : el("p.empty", null, "No lights are set up yet."),
  ];
}

/**
 * @param {Api["ZoneControls"]} zone
 * @param {object} changes
 */
function setZone(zone, changes) {
  return send("PUT", `api/zones/${encodeURIComponent(zone.name)}`, { json: changes });
}

/**
 * Clears a zone's look.
 * @param {string} name
 */
export function releaseZone(name) {
  return send("DELETE", `api/zones/${encodeURIComponent(name)}`);
}

/**
 * @param {Api["ZoneControls"]} zone
 * @param {boolean} hasAutomaticChanges
 */
function zoneCard(zone, hasAutomaticChanges) {
  const isColour = zone.has_colour && ((zone.colour ?? WHITE) !== WHITE || !zone.kelvin_range);
  return el("section.card.zone", { key: zone.name },
    el("div.title-row", null, el("h2", null, zone.name), zone.has_colour && zone.kelvin_range && modeSwitch(zone, isColour)),
    slider({
      id: `level ${zone.name}`, label: "Brightness", owner: zone.name, value: Math.round(zone.level * 100),
      words: value => value ? `${value}%` : zone.note ? "" : "Off",
      send: value => setZone(zone, { level: value / 100 }),
    }),
    isColour ? colourSliders(zone) : warmthSlider(zone),
    el("p.zone-note.one-line.warn", null, zone.note),
    hasAutomaticChanges && el("div.buttons.small", null,
      actionButton("Back to automatic", () => releaseZone(zone.name), { "aria-label": `Back to automatic: ${zone.name}` })));
}

/**
 * @param {Api["ZoneControls"]} zone
 * @param {boolean} isColour
 */
function modeSwitch(zone, isColour) {
  return el("div.switch", { role: "group", "aria-label": `Kind of light in ${zone.name}` },
    actionButton("White", () => isColour && setZone(zone, { kelvin: kelvinOf(zone) }), { "aria-pressed": String(!isColour) }),
    actionButton("Colour", () => isColour || setZone(zone, { colour: hexOf(30, 100) }), { "aria-pressed": String(isColour) }));
}

/** @param {Api["ZoneControls"]} zone */
function kelvinOf({ kelvin, colour, has_colour: hasColour, kelvin_range: range }) {
  const unset = hasColour && (colour ?? WHITE) === WHITE ? PLAIN_WHITE_KELVIN : USUAL_KELVIN;
  const [warmest, coolest] = range ?? [USUAL_KELVIN, USUAL_KELVIN];
  return Math.min(coolest, Math.max(warmest, kelvin ?? unset));
}

/** @param {Api["ZoneControls"]} zone */
function warmthSlider(zone) {
  if (!zone.kelvin_range) return null;
  const [min, max] = zone.kelvin_range;
  return slider({
    id: `kelvin ${zone.name}`, label: "Warmth", owner: zone.name, min, max, step: 10, value: kelvinOf(zone), track: WARMTH_TRACK,
    words: kelvin => kelvin < 2400 ? "Candle" : kelvin < 3300 ? "Warm" : kelvin < 5000 ? "Neutral" : "Cool",
    send: kelvin => setZone(zone, { kelvin }),
  });
}

/** @param {Api["ZoneControls"]} zone */
function colourSliders(zone) {
  const [hueId, depthId] = [`hue ${zone.name}`, `depth ${zone.name}`];
  const bridge = hueAndDepthOf(zone.colour ?? WHITE);
  const [hue, depth] = [shownValue(hueId, bridge.hue), shownValue(depthId, bridge.depth)];
  return [
    slider({
      id: hueId, label: "Colour", owner: zone.name, max: 359, value: hue, track: HUE_TRACK,
      words: value => HUE_NAMES[Math.round(value / 30)],
      send: value => setZone(zone, { colour: hexOf(value, depth || 100) }),
    }),
    slider({
      id: depthId, label: "Depth of colour", owner: zone.name, min: 10, value: depth,
      track: `linear-gradient(to right, ${hexOf(hue, 10)}, ${hexOf(hue, 100)})`,
      words: value => `${value}%`,
      send: value => setZone(zone, { colour: hexOf(hue, value) }),
    }),
  ];
}

/**
 * @param {number} hue In degrees.
 * @param {number} depth The saturation, from 0 to 100.
 */
function hexOf(hue, depth) {
  const parts = [5, 3, 1].map(offset => {
    const sector = (offset + hue / 60) % 6;
    return Math.round(255 * (1 - depth / 100 * Math.max(0, Math.min(sector, 4 - sector, 1))));
  });
  return `#${parts.map(part => part.toString(16).padStart(2, "0")).join("")}`;
}

/** @param {string} hex */
function hueAndDepthOf(hex) {
  const [red, green, blue] = [1, 3, 5].map(at => parseInt(hex.slice(at, at + 2), 16));
  const most = Math.max(red, green, blue);
  const spread = most - Math.min(red, green, blue);
  if (!spread) return { hue: 0, depth: 0 };
  const sector = most === red ? (green - blue) / spread : most === green ? 2 + (blue - red) / spread : 4 + (red - green) / spread;
  return { hue: Math.round(60 * sector + 360) % 360, depth: Math.round(100 * spread / most) };
}
