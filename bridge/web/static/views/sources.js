// The sources on each universe, and one universe's levels.

import { ask } from "../core/api.js";
import { badge, card, choice, plainButton } from "../core/controls.js";
import { openDialog } from "../core/dialogs.js";
import { el } from "../core/dom.js";
import { setState, sleep } from "../core/store.js";

/** @typedef {import("../core/store.js").Api} Api */

const LEVELS_IN_A_ROW = 10;
const LEVELS_INTERVAL_MS = 250;

/** @param {Api["Overview"]} overview */
export function sourcesCard({ universes, inputs }) {
  const numbers = universes.flatMap(group => group.universes).sort((a, b) => a - b);
  return card("Universes",
    numbers.length > 0 && plainButton("Show levels", () => showLevels(numbers)),
    el("ul.rows", { id: "universes" }, universes.map(group => el("li.universes", null,
      el("b", null, group.title),
      el("div.stack", null,
        group.sources.map(source => el("div.source", null,
          el("bdi.name", null, source.name), " ",
          badge(source.is_winning ? { text: "wins", tone: "good" } : { text: "standby", tone: "plain" }),
          el("p.quiet", { class: source.about.tone }, source.about.text))),
        group.note && el("p.quiet", { class: group.note.tone }, group.note.text))))),
    inputs.map(line => el("p.quiet", null, line)));
}

/** @param {number[]} numbers The patched universes. */
async function showLevels(numbers) {
  let [number] = numbers;
  /** @type {Api["MergedLevels"] | null} */
  let answer = null;
  let isOpen = true;
  openDialog("Levels", close => [
    choice("Universe", numbers.map(each => [String(each), String(each)]), String(number), value => { number = Number(value); }),
    el("div.dialog-body.tall", { tabindex: 0 },
      answer?.universe === number ? levelGrid(answer.levels) : el("p.quiet", null, "Waiting for the levels…")),
    el("div.buttons", null, plainButton("Close", () => close())),
  ]).then(() => { isOpen = false; });
  while (isOpen) {
    answer = await ask("GET", `api/universes/${number}`).catch(() => null);
    setState();
    await sleep(LEVELS_INTERVAL_MS);
  }
}

/** @param {number[]} levels */
function levelGrid(levels) {
  return el("div.levels", null, levels.map((level, slot) => [
    slot % LEVELS_IN_A_ROW === 0 && el("i", null, slot + 1),
    el("span", { title: `Channel ${slot + 1}`, style: { background: `rgb(70 130 220 / ${0.06 + level / 600})` } }, level),
  ]));
}
