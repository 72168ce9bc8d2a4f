// Live pictures of the chains that are open and in sight.

import { ask } from "../core/api.js";
import { el } from "../core/dom.js";
import { isStale, sleep } from "../core/store.js";

/** @typedef {import("../core/store.js").Api} Api */

const INTERVAL_MS = 200;
const LARGEST_LED = 22;
const UNLIT = "#22262d";

/** @type {Map<string, Api["PixelBlock"][]>} */
const blocksByChain = new Map();
let isFollowing = false;

/** @param {string} name The chain's. */
export function chainPicture(name) {
  return el("div.picture", { "data-chain": name, role: "img", "aria-label": `The LEDs of ${name}`, drawn: followPictures },
    (blocksByChain.get(name) ?? [null]).map(() => el("canvas", { height: 0 })));
}

async function followPictures() {
  if (isFollowing) return;
  isFollowing = true;
  for (let pictures; (pictures = document.querySelectorAll(".picture")).length;) {
    const inSight = /** @type {HTMLElement[]} */ ([...pictures]).filter(picture => {
      const { top, bottom } = picture.getBoundingClientRect();
      return bottom >= 0 && top <= innerHeight;
    });
    if (inSight.length && !document.hidden && !isStale()) await refresh(inSight);
    await sleep(INTERVAL_MS);
  }
  isFollowing = false;
}

/** @param {HTMLElement[]} pictures */
async function refresh(pictures) {
  const query = new URLSearchParams(pictures.map(picture => ["chain", picture.dataset.chain ?? ""]));
  /** @type {Api["ChainPictures"]} */
  const { chains } = await ask("GET", `api/pixels?${query}`).catch(() => ({ chains: [] }));
  for (const picture of pictures) {
    const chain = chains.find(each => each.name === picture.dataset.chain);
    picture.classList.toggle("is-old", !chain);
    if (!chain) continue;
    blocksByChain.set(chain.name, chain.blocks);
    picture.querySelectorAll("canvas").forEach((canvas, index) => {
      if (chain.blocks[index]) drawBlock(canvas, chain.blocks[index], picture.clientWidth);
    });
  }
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Api["PixelBlock"]} block
 * @param {number} width The room for it, in CSS pixels.
 */
function drawBlock(canvas, block, width) {
  const rgb = Uint8Array.from(atob(block.rgb), letter => letter.charCodeAt(0));
  const count = rgb.length / 3;
  // A strip wraps at a multiple of ten, so that pixels are easy to count.
  const pitch = Math.min(LARGEST_LED, Math.max(3, Math.sqrt(width * 70 / count)));
  const columns = block.columns ?? Math.min(count, Math.max(10, Math.round(width / pitch / 10) * 10));
  const rows = Math.ceil(count / columns);
  const size = Math.min(LARGEST_LED, width / columns, block.columns ? Math.max(2, 240 / rows) : Infinity);
  const cell = Math.max(1, Math.round(size * devicePixelRatio));
  canvas.width = cell * columns;
  canvas.height = cell * rows;
  canvas.style.width = `${size * columns}px`;
  const pen = canvas.getContext("2d");
  if (!pen) return;
  const side = cell < 4 ? cell : cell - Math.max(1, Math.round(cell / 7));
  for (let led = 0; led < count; led++) {
    const [red, green, blue] = rgb.subarray(3 * led, 3 * led + 3);
    pen.fillStyle = red || green || blue ? `rgb(${red} ${green} ${blue})` : UNLIT;
    pen.fillRect(led % columns * cell, Math.floor(led / columns) * cell, side, side);
  }
}
