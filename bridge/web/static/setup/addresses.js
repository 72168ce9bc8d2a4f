// The draft's addresses: a picture of the universes, and the sheet for a console's operator.

import { send } from "../core/api.js";
import { actionButton, card, plainButton } from "../core/controls.js";
import { download, el } from "../core/dom.js";
import { state } from "../core/store.js";
import { overlapNote } from "./chains.js";
import { saveFrom } from "./downloads.js";
import { editing, isDirty } from "./draft.js";

/** @typedef {import("../core/store.js").Api} Api */

const CHAIN_COLOURS = 6;

/**
 * @param {number} first
 * @param {number} last
 */
function range(first, last) {
  return first === last ? `${first}` : `${first}–${last}`;
}

export function addressesScreen() {
  const { universes, overlaps, sheet } = editing().checked;
  const isRunning = !isDirty() && state.update?.overview.patch_file.state === "running";
  return [
    !isRunning && el("p.note.warn", null, "These are the addresses of the patch that you are editing, which is not the one that runs."),
    card("Universes",
      el("ul", { id: "universe-picture" }, universes.map(universeRow)),
      el("p.quiet", null, "Each bar is 512 channels. An empty part is free, and a striped part is read twice.")),
    overlaps.map(overlapNote),
    sheet && sheetCard(sheet, isRunning),
    sheet && fixturesCard(sheet, isRunning),
  ];
}

/** @param {Api["UniverseRow"]} row */
function universeRow({ first, last, spans }) {
  /** @param {Api["UniverseSpan"]} span */
  const words = span => `${range(span.first, span.last)}: ${span.names.join(" and ") || "free"}`;
  const names = [...new Set(spans.flatMap(span => span.names))];
  return el("li.universe-row", null,
    el("b", null, range(first, last)),
    el("div.universe-bar", { role: "img", "aria-label": spans.map(words).join(", ") }, spans.map(span => el("span", {
      class: span.names.length > 1 ? "shared" : span.chain === null ? "free" : `chain-${span.chain % CHAIN_COLOURS}`,
      title: words(span),
      style: { "flex-grow": span.last - span.first + 1 },
    }))),
    el("span.quiet", null, names.join(", ") || "Free"));
}

/**
 * @param {Api["Sheet"]} sheet
 * @param {boolean} isRunning
 */
function sheetCard({ name, chains, controls, master, artnet_universe_offset: offset }, isRunning) {
  const saveCsv = async () => download("addresses.csv", await (await send("GET", "api/sheet.csv")).blob());
  return el("section.card", { key: "sheet", id: "sheet" }, el("h2", null, `Addresses of ${name}`),
    el("div.buttons", null, actionButton("Download CSV", saveCsv, { disabled: !isRunning }), plainButton("Print", () => print())),
    offset !== 0 && el("p", null, `For Art-Net, send each universe as its number ${offset > 0 ? "−" : "+"} ${Math.abs(offset)}.`),
    master && el("p", null, `The master dimmer is universe ${master.universe}, channel ${master.channel}.`),
    el("table", null,
      el("thead", null, el("tr", null, ["Universe", "Channels", "Pixels"].map(text => el("th", { scope: "col" }, text)))),
      chains.map(chain => chain.segments.map(segment => el("tbody", null,
        el("tr", null, el("th", { colspan: 3, scope: "rowgroup" },
          segment.name.startsWith(chain.name) ? segment.name : `${chain.name}: ${segment.name}`,
          el("span.quiet", null, ` · ${segment.input} · DDP from ${segment.ddp_channel}`))),
        segment.addresses.map(run => el("tr", null,
          el("td", null, run.universe),
          el("td", null, range(run.first_channel, run.last_channel)),
          el("td", null, range(run.first_pixel, run.last_pixel))))))),
      controls.map(controlRows)));
}

/** @param {Api["SheetControl"]} control */
function controlRows({ zone, mode, universe, channel, channels, kelvin_range: [warmest, coolest], looks }) {
  /** @type {Record<string, string>} */
  const meanings = {
    temperature: `temperature, ${warmest}–${coolest} K`,
    look: `look: ${["none", ...looks].map((look, number) => `${number} ${look}`).join(", ")}`,
    fade: "fade, in tenths of a second",
  };
  return el("tbody", null,
    el("tr", null, el("th", { colspan: 3, scope: "rowgroup" }, zone, el("span.quiet", null, ` · control channels · ${mode}`))),
    channels.map((name, offset) => el("tr", null,
      el("td", null, universe),
      el("td", null, channel + offset),
      el("td", null, meanings[name] ?? name))));
}

/**
 * @param {Api["Sheet"]} sheet
 * @param {boolean} isRunning
 */
function fixturesCard({ universes, chains }, isRunning) {
  const hasSplitPixel = chains.some(chain => chain.segments.some(({ addresses }) =>
    addresses.some((run, index) => run.first_pixel === addresses[index - 1]?.last_pixel)));
  return card("Fixtures for a console",
    el("div.buttons", null, [["MVR", "mvr"], ["GDTF", "gdtf"], ["QLC+", "qxf"]].map(([label, format]) =>
      actionButton(`Download ${label}`, () => saveFrom(`api/export/${format}`), { disabled: !isRunning }))),
    el("p.quiet", null, "MVR has every fixture at its address. With GDTF or QLC+, patch each mode once, at the address in its name."),
    universes.includes(0) && el("p.note.warn", null, "MVR has no universe 0, so every universe in that file is one higher than here."),
    hasSplitPixel && el("p.note.warn", null, "A pixel that straddles two universes is two fixtures, so a colour picker cannot set it as one."));
}
