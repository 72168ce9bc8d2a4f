// Builds the page from snapshots. Text only ever goes in through textContent.

export const $ = (selector, within = document) => within.querySelector(selector);

const PROTOCOLS = { sacn: "sACN", artnet: "Art-Net", ddp: "DDP" };
const STATES = {
  live: ["Live", "good"], waiting: ["No data yet", "warn"], lost: ["Signal lost", "warn"],
  override: ["Overridden", "warn"], fault: ["Output fault", "bad"],
  silent: ["Partly live", "warn"], short: ["Partly live", "warn"], frozen: ["Frozen", "warn"],
};
const PATCH_SOURCES = {
  file: [null, "The new patch was refused, and the old one goes on."],
  last_good: [["Last good patch", "warn"], "The patch file is bad, so the last one that worked is running."],
  none: [["No patch", "bad"], "The patch file is bad, and no patch is running."],
};
const SYNC = { free: "no sync", synced: "in sync", frozen: "frozen: sync lost" };
const LEVELS_A_ROW = 12;

export const chainsInView = new Set();
const watcher = new IntersectionObserver(entries => {
  for (const { target, isIntersecting } of entries) {
    chainsInView[isIntersecting ? "add" : "delete"](target.dataset.key);
  }
});

function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function put(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
}

// Elements are kept from one snapshot to the next, so that taps, scrolling and open rows survive.
function list(parent, items, key, create, update) {
  const old = new Map([...parent.children].map(child => [child.dataset.key, child]));
  const wanted = items.map(item => {
    const element = old.get(String(key(item))) ?? create(item);
    element.dataset.key = key(item);
    update(element, item);
    return element;
  });
  if (wanted.length !== parent.children.length || wanted.some((e, i) => e !== parent.children[i])) {
    parent.replaceChildren(...wanted);
  }
}

const amps = ma => `${(ma / 1000).toFixed(ma < 10000 ? 2 : 1)} A`;
const join = (...parts) => parts.filter(Boolean).join(" · ");
const drops = counts => Object.entries(counts).map(([why, n]) => `${n} ${why.replace("_", " ")}`).join(", ");
const span = numbers => numbers.length > 2 && numbers.at(-1) - numbers[0] === numbers.length - 1
  ? `${numbers[0]}–${numbers.at(-1)}` : numbers.join(", ");

export function showStatus(status) {
  document.title = `${status.name} · pixelbridge`;
  put($("#name"), status.name);
  showVerdict(status);
  showOverride(status.override);
  list($("#chains"), status.chains, chain => chain.name, newChain, showChain);
  list($("#universes"), status.universes, each => each.universe, newUniverse, showUniverse);
  list($("#target"), ["", ...status.chains.map(chain => chain.name)], name => name,
    name => new Option(name || "All chains", name), () => {});
  put($("#supplies"), status.supplies.map(supply =>
    `Supply ${supply.name}: ${amps(supply.current_ma)} of ${amps(supply.max_current_ma)}`).join("\n"));
  put($("#inputs"), Object.entries(status.inputs).map(([protocol, input]) => join(
    `${PROTOCOLS[protocol]} ${input.port === null ? "not listening" : `port ${input.port}`}`,
    `${input.packets} packets`,
    drops(input.drops) && `dropped ${drops(input.drops)}`,
    drops(input.tolerated) && `put up with ${drops(input.tolerated)}`,
    input.kernel_drops && `${input.kernel_drops} lost in the kernel`)).join("\n"));
  $("#control-off").hidden = status.control;
  $("#buttons").disabled = $("#release").disabled = !status.control;
  $("#warnings").hidden = !status.warnings.length;
  put($("#warnings summary"), `Set-up warnings (${status.warnings.length})`);
  list($("#warnings ul"), status.warnings, text => text, () => make("li"), (li, text) => put(li, text));
  const minutes = Math.floor(status.uptime_s / 60);
  put($("#footer"), join(`pixelbridge ${status.version}`, `up ${Math.floor(minutes / 60)} h ${minutes % 60} min`));
}

function showVerdict(status) {
  const faults = status.chains.filter(chain => chain.fault).map(chain => `${chain.name}: ${chain.fault}`);
  const [fallback, refusal] = PATCH_SOURCES[status.patch_source];
  if (status.reload_error) faults.push(`${refusal}\n${status.reload_error}`);
  const hints = [...faults.map(text => [text, "bad"]), ...status.hints.map(text => [text, "warn"])];
  list($("#hints"), hints, ([text]) => text, () => make("li"), (li, [text, tone]) => put(li, text, tone));
  const worst = ["fault", "override", "lost", "frozen", "silent", "short", "waiting"]
    .find(reason => status.chains.some(chain => chain.trouble?.reason === reason));
  const [text, tone] = fallback && worst !== "fault" ? fallback : worst ? STATES[worst] : ["All chains live", "good"];
  put($("#verdict"), text, `badge ${tone}`);
}

export function showOffline(offline) {
  $("#offline").hidden = !offline;
  document.body.classList.toggle("stale", offline);
  if (!offline) return;
  put($("#verdict"), "No contact", "badge bad");
  for (const badge of document.querySelectorAll(".chain .badge:last-child")) put(badge, "Unknown", "badge dim");
}

function showOverride(override) {
  $("#banner").hidden = !override;
  for (const button of document.querySelectorAll("[data-pattern]")) {
    button.setAttribute("aria-pressed", button.dataset.pattern === override?.pattern);
  }
  if (!override) return;
  const what = { blackout: "Blackout", locate: "Locate" }[override.pattern] ?? `The ${override.pattern} test`;
  const left = override.seconds_left === null ? "until released" : `for ${override.seconds_left} s more`;
  put($("#banner-text"), `${what} overrides the console on ${override.chain ?? "all chains"}, ${left}.`);
}

function newChain() {
  const card = make("article", "card chain",
    make("div", "row", make("h3"), make("span", "badge limit warn"), make("span", "badge")),
    make("div", "picture"), make("p", "figures"), make("p", "dim"));
  watcher.observe(card);
  return card;
}

function showChain(card, chain) {
  const [state, tone] = STATES[chain.trouble?.reason ?? "live"];
  card.classList.toggle("failed", chain.state === "fault");
  put($("h3", card), chain.name);
  put($(".limit", card), chain.limited ? "Limiting" : "");
  put($(".badge:last-child", card), chain.state === "lost" ? `${state}: ${chain.on_loss}` : state, `badge ${tone}`);
  const limit = chain.max_current_ma ? ` of ${amps(chain.max_current_ma)}` : "";
  put($(".figures", card), join(`${Math.round(chain.fps)} fps`, `about ${amps(chain.current_ma)}${limit}`));
  put($("p.dim", card), join(`${chain.leds} × ${chain.chip}`, `universe ${span(chain.universes)}`, chain.output));
}

export function showPixels({ name, blocks }) {
  const card = [...$("#chains").children].find(each => each.dataset.key === name);
  if (!card) return;
  const picture = $(".picture", card);
  list(picture, [...blocks.entries()], ([index]) => index, () => make("canvas"),
    (canvas, [, block]) => drawBlock(canvas, block, picture.clientWidth));
}

function drawBlock(canvas, block, width) {
  const rgb = Uint8Array.from(atob(block.rgb), letter => letter.charCodeAt(0));
  const count = rgb.length / 3;
  // A strip wraps at a multiple of ten, so that pixels are easy to count.
  const pitch = Math.min(22, Math.max(3, Math.sqrt(width * 70 / count)));
  const columns = block.columns ?? Math.min(count, Math.max(10, Math.round(width / pitch / 10) * 10));
  const rows = Math.ceil(count / columns);
  const size = Math.min(22, width / columns, block.columns ? Math.max(2, 240 / rows) : Infinity);
  const cell = Math.max(1, Math.round(size * devicePixelRatio));
  canvas.width = cell * columns;
  canvas.height = cell * rows;
  canvas.style.width = `${size * columns}px`;
  const pen = canvas.getContext("2d");
  const side = cell < 4 ? cell : cell - Math.max(1, Math.round(cell / 7));
  for (let i = 0; i < count; i++) {
    const [r, g, b] = rgb.subarray(3 * i, 3 * i + 3);
    pen.fillStyle = r || g || b ? `rgb(${r} ${g} ${b})` : "#101215";
    pen.fillRect(i % columns * cell, Math.floor(i / columns) * cell, side, side);
  }
}

function newUniverse({ universe }) {
  return make("details", "", make("summary", "", make("b", "", universe), make("div")), make("div", "levels"));
}

function showUniverse(row, universe) {
  const lines = universe.sources.map(source => make("div", "source",
    make("bdi", "", source.name || source.address),
    make("span", `badge ${source.winning ? "good" : "dim"}`, source.winning ? "wins" : "standby"),
    make("div", source.sync === "frozen" ? "dim warn" : "dim", join(
      PROTOCOLS[source.protocol], source.name && source.address,
      source.per_address_priority ? "per-address priority" : `priority ${source.priority}`,
      source.silent_s > 1.5 ? `silent for ${Math.round(source.silent_s)} s` : `${Math.round(source.rate)} Hz`,
      SYNC[source.sync], drops(source.tolerated) && `put up with ${drops(source.tolerated)}`))));
  if (!lines.length) lines.push(make("div", "warn", "No source"));
  if (drops(universe.drops)) lines.push(make("div", "dim warn", `Dropped: ${drops(universe.drops)}`));
  const place = $("summary > div", row);
  if (place.textContent !== lines.map(line => line.textContent).join("")) place.replaceChildren(...lines);
}

export function showLevels(row, levels) {
  const grid = $(".levels", row);
  if (!grid.children.length) {
    levels.forEach((_, slot) => {
      if (slot % LEVELS_A_ROW === 0) grid.append(make("b", "", slot + 1));
      grid.append(Object.assign(make("span"), { title: `Channel ${slot + 1}` }));
    });
  }
  grid.querySelectorAll("span").forEach((cell, slot) => {
    put(cell, String(levels[slot]));
    cell.style.background = `rgb(70 130 220 / ${0.06 + levels[slot] / 400})`;
  });
}
