// The guided check of a chain: its colour order from its slots, then its length by halving.

import { send, tell } from "./api.js";
import { $, button, put } from "./dom.js";
import { draft, edit, isDirty, pinAddresses, retype, save } from "./draft.js";

const COLOURS = { R: "Red", G: "Green", B: "Blue", W: "White" };
const WHITES = { C: "Cool white", W: "Warm white", A: "Amber" };
const CANCELLED = Symbol();

function ask(question, answers) {
  const dialog = $("#guide");
  put($("#question"), question);
  return new Promise((resolve, reject) => {
    $("#answers").replaceChildren(...answers.map(([value, text]) => button(text, () => {
      $("#answers").replaceChildren();
      resolve(value);
    })));
    dialog.onclose = () => reject(CANCELLED);
    if (!dialog.open) dialog.showModal();
    $("#answers button").focus();
  });
}

const light = (chain, pattern, more) => send("POST", "api/override", { pattern, chain, seconds: 600, ...more });
const litPixels = c => draft.sheet.chains[c].segments.reduce((sum, segment) => sum + segment.pixels, 0);

async function findOrder(name, chip) {
  const names = chip.kind === "wwa" ? WHITES : COLOURS;
  let order = "", left = Object.keys(names).filter(letter => chip.order.includes(letter));
  while (left.length > 1) {
    await light(name, `slot${order.length + 1}`);
    const letter = await ask(`Step ${order.length + 1}: which colour is ${name} showing?`,
      [...left.map(each => [each, names[each]]), ["mixed", "A mix of colours"], ["none", "Nothing"]]);
    if (letter === "mixed") throw new Error("A mix means that the chip has another number of colours. Choose another chip.");
    if (letter === "none") throw new Error("Check the power, the ground wire, and that the data goes to the chain's input end.");
    order += letter;
    left = left.filter(each => each !== letter);
  }
  return order + left[0];
}

function lengthEdits(c, pixels) {
  const segments = draft.sheet.chains[c].segments, last = segments.length - 1;
  const own = segments[last].pixels + pixels - litPixels(c);
  if (own < 1) throw new Error(`The chain ends at pixel ${pixels}, before its last segment. Shorten its segments.`);
  const path = draft.data.chains[c].segments ? ["chains", c, "segments", last] : ["chains", c];
  return [...pinAddresses(), ["set", [...path, "pixels"], own]];
}

async function findLength(c, name) {
  let least = 1, most = Infinity, pixel = litPixels(c);
  while (least <= most) {
    // A pixel past the chain's end gets no data, so the chain is lengthened to look further.
    if (pixel > litPixels(c)) {
      await edit(() => lengthEdits(c, pixel));
      await save();
    }
    await light(name, "mark", { pixel });
    const seen = await ask(`Pixel ${pixel} is blinking. What do you see?`,
      [["last", "The last pixel blinks"], ["more", "There are dark pixels after it"], ["none", "Nothing blinks"]]);
    if (seen === "last") return pixel;
    if (seen === "more") least = pixel + 1;
    else most = pixel - 1;
    pixel = most === Infinity ? 2 * pixel : Math.floor((least + most) / 2);
  }
  throw new Error(`The data seems to stop at pixel ${most + 1}. Check that pixel and its joints.`);
}

export async function guide(c) {
  if (isDirty() || !draft.sheet) throw new Error("Save first: the check lights the chain as it is saved.");
  const before = draft.text, { name, chip } = draft.sheet.chains[c];
  try {
    const order = await findOrder(name, draft.choices.chips[chip]);
    const pixels = await findLength(c, name);
    const own = (draft.data.chains[c].segments ?? []).map((_, s) => ["set", ["chains", c, "segments", s, "order"], null]);
    await edit(() => [...lengthEdits(c, pixels), ["set", ["chains", c, "order"], order], ...own]);
    await save();
    tell(`Saved: ${name} has ${pixels} pixels, in ${order} order.`);
  } catch (error) {
    if (draft.text !== before) await retype(before);
    if (isDirty()) await save();
    if (error !== CANCELLED) throw error;
  } finally {
    $("#guide").close();
    await send("DELETE", "api/override?only=test");
  }
}
