// The forms for chains, segments and supplies.

import { action } from "./api.js";
import { $, amps, button, join, list, make, put, range, span } from "./dom.js";
import { draft, edit, pinAddresses } from "./draft.js";
import { problemsUnder, showFields, valueAt } from "./fields.js";
import { guide } from "./guide.js";

const INPUTS = { rgb: "RGB", rgbw: "RGBW", rgb16: "RGB, 16-bit", wwa: "Cool, warm, amber", cct: "Level, temperature", dimmer: "One level" };
const LOSS = { hold: "Hold the last look", blackout: "Go dark", fade: "Fade out", colour: "Show a colour" };
const FIRST_LIMIT_MA = 2000;
// What belongs to the first segment, once a chain has more than one.
const PLACE_KEYS = ["pixels", "universe", "channel", "ddp_channel", "skip", "reverse", "zigzag", "columns"];

const isKeys = value => value?.constructor === Object;
const listAt = path => Array.isArray(valueAt(path)) ? valueAt(path) : [];
const orders = letters => letters.length < 2 ? [letters]
  : [...letters].flatMap(first => orders(letters.replace(first, "")).map(rest => first + rest));
const pairs = words => words.map(word => [word, word]);
const change = edits => action(() => edit(edits));

export function showForms() {
  showFields($("#bridge-fields"), bridgeFields());
  list($("#supply-forms"), Object.keys(isKeys(draft.data.supplies) ? draft.data.supplies : {}), name => name, newSupply, showSupply);
  list($("#chain-forms"), listAt(["chains"]), (_, index) => index, newChain, showChain);
}

function bridgeFields() {
  const offset = ["inputs", "artnet", "universe_offset"], artnet = valueAt(["inputs", "artnet"]);
  return [
    { label: "Bridge name", path: ["name"], hint: draft.sheet?.name },
    { label: "HAT", path: ["hat"], options: [["", "None"], ...Object.entries(draft.choices.hats)] },
    ...typeof artnet === "string" ? [] : [{ label: "Art-Net universe offset", path: offset, hint: "0" }],
  ];
}

function newSupply(name) {
  const users = () => listAt(["chains"]).flatMap((chain, c) => chain?.supply === name ? [["set", ["chains", c, "supply"], null]] : []);
  const rest = () => Object.keys(draft.data.supplies).length > 1 ? ["supplies", name] : ["supplies"];
  return make("div", "row end", make("div", "fields"), button(`Remove ${name}`, change(() => [...users(), ["set", rest(), null]])));
}

function showSupply(row, name) {
  const worst = draft.sheet?.supplies.find(supply => supply.name === name)?.worst_case_ma;
  showFields($(".fields", row), [{ label: `Limit of ${name}`, path: ["supplies", name, "max_current_ma"], wide: true }]);
  put($("span", row), join(`Limit of ${name} (mA, or as in 10A)`, worst && `worst case ${amps(worst)}`));
}

function itemButtons(path, what, chain) {
  const index = path.at(-1);
  const pins = () => pinAddresses(what === "segment" ? chain : -1);
  const move = step => action(async () => {
    await edit(() => [...pins(), ["move", path, index + step]]);
    if (what === "chain") openOnly(index + step);
  });
  const remove = action(async () => {
    await edit(() => [...pins(), ["remove", path]]);
    if (what === "chain") openOnly(-1);
  });
  const buttons = [button("Up", move(-1), "up"), button("Down", move(1), "down"), button(`Remove ${what}`, remove, "remove")];
  for (const each of buttons.slice(0, 2)) each.setAttribute("aria-label", `${each.textContent}: this ${what}`);
  return buttons;
}

function enableMoves(row, index, count) {
  $(".up", row).disabled = index === 0;
  $(".down", row).disabled = index === count - 1;
}

function openOnly(index) {
  [...$("#chain-forms").children].forEach((card, each) => { card.open = each === index; });
  $("#chain-forms").children[index]?.firstChild.focus();
}

function newChain(_, c) {
  const path = ["chains", c];
  const card = make("details", "card form",
    make("summary", "", make("h3"), make("span", "dim")),
    make("p", "figures"), make("p", "bad"), make("div", "fields"), make("div", "segments"),
    make("div", "row wrap actions",
      button("Add segment", change(() => segmentAdded(c))), button("Check order and length", action(() => guide(c))),
      ...itemButtons(path, "chain", c)));
  // With 24 chains, only the open ones are drawn.
  card.ontoggle = () => card.open && draft.data && showChain(card, valueAt(path), c);
  return card;
}

function showChain(card, typed, c) {
  const path = ["chains", c], facts = draft.sheet?.chains[c], problems = problemsUnder(path);
  const chain = isKeys(typed) ? typed : {};
  const universes = facts && [...new Set(facts.segments.flatMap(s => s.addresses.map(run => run.universe)))];
  put($("h3", card), chain.name ?? `chain-${c + 1}`);
  put($("summary span", card), problems.length ? "Has an error" : facts ? `${facts.leds} LEDs · universe ${span(universes)}` : "",
    problems.length ? "bad" : "dim");
  if (!card.open) return;
  put($(".figures", card), facts ? join(`Top rate ${facts.top_fps} fps`, `worst case ${amps(facts.worst_case_ma)}`,
    facts.max_current_ma || facts.supply ? "" : "no current limit") : "");
  const segments = listAt([...path, "segments"]);
  const fields = [...chainFields(path, chain), ...segments.length ? [] : placeFields(path, chain, facts?.segments[0]), ...colourFields(path, chain, {})];
  showFields($(".fields", card), fields);
  const unplaced = problems.filter(problem => ![...card.querySelectorAll("small")].some(each => each.textContent.includes(problem.message)));
  put($("p.bad", card), unplaced.filter(({ key }) => !key.includes("segments[")).map(problem => problem.message).join("\n"));
  list($(".segments", card), segments.length ? segments : [null], (segment, s) => segment ? s : "whole",
    (segment, s) => segment ? newSegment([...path, "segments", s]) : make("p", "addresses dim"),
    (box, segment, s) => segment ? showSegment(box, [...path, "segments", s], chain, facts?.segments[s]) : put(box, addresses(facts?.segments[0])));
  enableMoves($(".actions", card), c, draft.data.chains.length);
}

function newSegment(path) {
  return make("fieldset", "segment", make("legend", "dim", `Segment ${path[3] + 1}`), make("div", "fields"),
    make("p", "addresses dim"), make("div", "row", ...itemButtons(path, "segment", path[1])));
}

function showSegment(box, path, chain, facts) {
  const name = { label: "Segment name", path: [...path, "name"], hint: facts?.name };
  showFields($(".fields", box), [name, ...placeFields(path, chain, facts), ...colourFields(path, chain, chain)]);
  put($(".addresses", box), addresses(facts));
  enableMoves(box, path[3], chain.segments.length);
  $(".remove", box).disabled = chain.segments.length === 1;
}

function addresses(facts) {
  const runs = facts?.addresses.map(run => `universe ${run.universe}: channels ${range(run.first_channel, run.last_channel)}`) ?? [];
  return join(...runs.length > 4 ? [runs[0], "…", runs.at(-1)] : runs, facts && `DDP from ${facts.ddp_channel}`);
}

const outputName = output => Object.entries(output).map(([key, value]) => key === "driver" || key === "device" ? value : `${key} ${value}`).join(" ");

function chainFields(path, chain) {
  const output = JSON.stringify(isKeys(chain.output) ? chain.output : { driver: chain.output ?? "none" });
  const free = draft.choices.outputs.map(({ output, place }) =>
    [JSON.stringify(output), output.gpio ? `${output.driver}: ${place}` : `${outputName(output)}: ${place}`]);
  const loss = isKeys(chain.on_loss) ? { action: ["colour", "kelvin", "levels"].some(key => key in chain.on_loss) ? "colour" : "hold", ...chain.on_loss }
    : LOSS[chain.on_loss ?? "hold"] ? { action: chain.on_loss ?? "hold" } : { action: "colour", colour: chain.on_loss };
  const lossField = (label, key, more) => ({
    label, path: [...path, "on_loss", key], value: loss[key], ...more,
    edits: value => [["set", [...path, "on_loss"], lossWith({ ...loss, [key]: value })]],
  });
  const startField = (label, key, hint) => ({
    label, hint, path: [...path, "on_start", key],
    edits: value => [key === "kelvin" && value === null ? ["set", [...path, "on_start"], null] : ["set", [...path, "on_start", key], value]],
  });
  const supplies = Object.keys(isKeys(draft.data.supplies) ? draft.data.supplies : {});
  return [
    { label: "Name", path: [...path, "name"] },
    { label: "Chip", path: [...path, "chip"], options: pairs(Object.keys(draft.choices.chips)) },
    {
      label: "Output", path: [...path, "output"], value: output, wide: true,
      options: [[output, outputName(JSON.parse(output))], ...free.filter(([each]) => each !== output)],
      edits: value => [["set", [...path, "output"], JSON.parse(value)]],
    },
    { label: "Current limit", path: [...path, "max_current_ma"], hint: "mA, or as in 10A" },
    ...supplies.length || chain.supply ? [{ label: "Supply", path: [...path, "supply"], options: [["", "None"], ...pairs(supplies)] }] : [],
    { label: "xLights port", path: [...path, "xlights_port"], hint: "none" },
    ...!chain.on_start || chain.on_start.kelvin ? [startField("White at start-up", "kelvin", "in kelvin, or none")] : [],
    ...chain.on_start?.kelvin ? [startField("Its level", "level", "100%")] : [],
    lossField("Without data", "action", { options: Object.entries(LOSS) }),
    ...loss.action === "hold" ? [] : [lossField("After, in seconds", "timeout", { hint: "5" })],
    ...loss.action === "colour" && !(isKeys(loss.colour) || loss.kelvin || loss.levels) ? [lossField("Colour", "colour", { hint: "#ff8000" })] : [],
  ];
}

function lossWith(loss) {
  if (loss.action === "colour" && !(loss.kelvin || loss.levels)) loss.colour ??= "#402810";
  if (loss.action === "hold" || loss.action === "blackout") for (const key of ["colour", "kelvin", "level", "levels"]) delete loss[key];
  const kept = Object.entries(loss).filter(([, value]) => value !== null);
  return kept.length > 1 ? Object.fromEntries(kept) : loss.action;
}

function placeFields(path, chain, facts) {
  const first = facts?.addresses[0], inherited = path.length > 2 ? chain : {};
  const reversed = /^(true|yes|on)$/i.test(inherited.reverse ?? "");
  return [
    { label: "Pixels", path: [...path, "pixels"], numeric: true, hint: inherited.pixels },
    { label: "Dark LEDs first", path: [...path, "skip"], numeric: true, hint: inherited.skip ?? "0" },
    { label: "Universe", path: [...path, "universe"], numeric: true, hint: first && `${first.universe}, follows on` },
    { label: "Channel", path: [...path, "channel"], numeric: true, hint: first?.first_channel },
    {
      label: "Runs backwards", path: [...path, "reverse"], type: "checkbox", value: valueAt([...path, "reverse"]) ?? inherited.reverse,
      edits: value => [["set", [...path, "reverse"], value === reversed ? null : value]],
    },
  ];
}

function colourFields(path, chain, inherited) {
  const chip = draft.choices.chips[String(chain.chip).toLowerCase()] ?? { order: "GRB", kind: "rgb" };
  return [
    { label: "Colour order", path: [...path, "order"], options: [["", `${inherited.order ?? chip.order}, as usual`], ...pairs(orders(chip.order).sort())] },
    { label: "Channels", path: [...path, "input"], options: [["", `${INPUTS[inherited.input ?? chip.kind]}, as usual`], ...Object.entries(INPUTS)] },
    { label: "Brightness", path: [...path, "brightness"], hint: inherited.brightness ?? "100%" },
    { label: "Gamma", path: [...path, "gamma"], hint: inherited.gamma ?? "1" },
  ];
}

function segmentAdded(c) {
  const chain = draft.data.chains[c], path = ["chains", c], fresh = { pixels: 10 };
  if (chain.segments) return [...pinAddresses(), ["insert", [...path, "segments", chain.segments.length], fresh]];
  const keys = PLACE_KEYS.filter(key => key in chain);
  const first = Object.fromEntries(keys.map(key => [key, chain[key]]));
  return [
    ...pinAddresses().filter(([, [, other]]) => other !== c),
    ["set", [...path, "segments"], [first, fresh]], ...keys.map(key => ["set", [...path, key], null]),
  ];
}

function chainAdded() {
  const chains = listAt(["chains"]);
  let number = chains.length + 1;
  while (chains.some(chain => chain?.name === `chain ${number}`)) number++;
  return [["insert", ["chains", chains.length], {
    name: `chain ${number}`,
    chip: chains.at(-1)?.chip ?? "sk6812-mini-e",
    output: draft.choices.outputs[0].output,
    pixels: 50,
    universe: Math.max(0, ...draft.sheet?.universes ?? []) + 1,
    max_current_ma: FIRST_LIMIT_MA,
  }]];
}

$("#add-chain").onclick = action(async () => {
  await edit(chainAdded);
  openOnly(draft.data.chains.length - 1);
});
$("#add-supply").onsubmit = action(async event => {
  event.preventDefault();
  await edit([["set", ["supplies", $("#supply-name").value.trim(), "max_current_ma"], FIRST_LIMIT_MA]]);
  event.target.reset();
});
