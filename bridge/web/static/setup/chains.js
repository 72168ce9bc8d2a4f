// The list of chains.

import { actionButton, badge, card } from "../core/controls.js";
import { el } from "../core/dom.js";
import { icon } from "../core/icons.js";
import { change, editing, forms, problemsUnder } from "./draft.js";

/** @typedef {import("../core/store.js").Api} Api */

export function chainsScreen() {
  const { chains } = forms();
  return card("Chains",
    el("div.buttons.stays-in-sight", null, actionButton("Add a chain", addChain, { class: "primary" })),
    chains.length
      ? el("ul.rows", { id: "chain-list" }, chains.map(chainLink))
      : el("p.quiet", null, "A chain is the LEDs on one data pin. Add the first."),
    chains.length > 0 && el("p.quiet", null, "For many like chains, set one up, and then press Duplicate on it."));
}

async function addChain() {
  await change({ do: "add" });
  location.hash = `setup/chains/${forms().chains.length - 1}`;
}

/**
 * The overlaps that a chain has a part in.
 * @param {number} chain
 */
export function overlapsOf(chain) {
  return editing().checked.overlaps.filter(each => each.chain === chain || each.other_chain === chain);
}

/**
 * @param {Api["ChainForm"]} chain
 * @param {number} index
 */
function chainLink(chain, index) {
  const hasError = problemsUnder(["chains", index]).length > 0;
  return el("li", null, el("a.link-row", { href: `#setup/chains/${index}` },
    el("span.grow", null, el("span.name", null, chain.name), el("span.quiet", null, [chain.about, chain.output].filter(Boolean).join(" · "))),
    hasError ? badge({ text: "Error", tone: "bad" }) : overlapsOf(index).some(each => each.is_new) && badge({ text: "Overlap", tone: "warn" }),
    icon("next")));
}

/** @param {Api["DraftOverlap"]} overlap */
export function overlapNote({ text, chain, segment, same_start: isMirror, is_new: isNew }) {
  return el("div.note.stack.overlap", { key: text, class: isNew ? "warn" : "plain" },
    el("p", null, text, isMirror && " They show the same pixels. If they should not, give one another address."),
    !isMirror && actionButton("Move the others along", async () => {
      await change({ do: "make_room", chain, segment });
      return "They have moved. The review gives their new addresses.";
    }));
}
