// The live view, built from snapshots.

import { $, amps, join, lines, list, make, put, span } from "./dom.js";

const PROTOCOLS = { sacn: "sACN", artnet: "Art-Net", ddp: "DDP", sequence: "sequence" };
const STATES = {
  live: ["Live", "good"], waiting: ["No data yet", "warn"], lost: ["Signal lost", "warn"],
  override: ["Overridden", "warn"], fault: ["Output fault", "bad"],
  silent: ["Partly live", "warn"], short: ["Partly live", "warn"], frozen: ["Frozen", "warn"],
};
// What a chain with no trouble shows.
const LAYERS = { sequence: "Sequence", look: "Look", on_start: "Start-up look" };
const PATCH_SOURCES = {
  file: [null, "The new patch was refused, and the old one goes on."],
  last_good: [["Last good patch", "warn"], "The patch file was bad when loaded, so the last one that worked is running."],
  none: [["No patch", "bad"], "The patch file was bad when loaded, so no patch is running."],
};
const SYNC = { free: "no sync", synced: "in sync", frozen: "frozen: sync lost" };
const LEVELS_A_ROW = 12;

const WORST_FIRST = ["fault", "override", "lost", "frozen", "silent", "short", "waiting"];
const MOST_OPEN_AT_FIRST = 3;

let noSourceIsFine = false;

export const chainsInView = new Set();
const watcher = new IntersectionObserver(entries => {
  for (const { target, isIntersecting } of entries) {
    const card = target.closest(".chain");
    chainsInView[isIntersecting && card.open ? "add" : "delete"](card.dataset.key);
  }
});

const drops = counts => Object.entries(counts).map(([why, n]) => `${n} ${why.replace("_", " ")}`).join(", ");

export function showStatus(status) {
  document.title = `${status.name} · pixelbridge`;
  put($("#name"), status.name);
  showVerdict(status);
  showOverride(status.override, status.blackout);
  showSchedule(status);
  noSourceIsFine = status.chains.every(chain => !chain.trouble);
  showMachine(status.machine, status.load);
  showUpload(status.xlights_upload);
  $("#trial").hidden = status.confirm_within_s === null;
  put($("#trial span"), `The page has moved. That is undone in ${status.confirm_within_s} s, unless you keep it.`);
  const failedFirst = [...status.chains].sort((a, b) => Boolean(b.fault) - Boolean(a.fault));
  list($("#chains"), failedFirst, chain => chain.name, () => newChain(status.chains.length <= MOST_OPEN_AT_FIRST), showChain);
  list($("#universes"), alike(status.universes), group => group[0].universe, newUniverses, showUniverses);
  list($("#target"), ["", ...status.chains.map(chain => chain.name)], name => name,
    name => new Option(name || "All chains", name));
  put($("#supplies"), status.supplies.map(supply =>
    `Supply ${supply.name}: ${amps(supply.current_ma)} of ${amps(supply.max_current_ma)}`).join("\n"));
  put($("#inputs"), Object.entries(status.inputs).map(([protocol, input]) => join(
    `${PROTOCOLS[protocol]} ${input.port === null ? "not listening" : `port ${input.port}`}`,
    `${input.packets} packets`,
    drops(input.drops) && `dropped ${drops(input.drops)}`,
    drops(input.tolerated) && `tolerated ${drops(input.tolerated)}`,
    input.kernel_drops && `${input.kernel_drops} lost in the kernel`)).join("\n"));
  $("#control-off").hidden = status.control;
  $("#buttons").disabled = $("#release").disabled = $("#blackout").disabled = !status.control;
  $("#warnings").hidden = !status.warnings.length;
  put($("#warnings summary"), `Set-up warnings (${status.warnings.length})`);
  lines($("#warnings ul"), status.warnings);
  const minutes = Math.floor(status.uptime_s / 60);
  put($("#footer"), join(`pixelbridge ${status.version}`, `up ${Math.floor(minutes / 60)} h ${minutes % 60} min`));
}

function showMachine({ addresses, temperature_c: celsius, under_voltage: low }, { headroom }) {
  put($("#machine"), join(...addresses, celsius !== null && `${Math.round(celsius)} °C`, low && "under-voltage",
    headroom !== null && `${Math.round(headroom * 100)}% headroom`),
    low || celsius >= 80 ? "dim warn" : "dim");
}

function showUpload(upload) {
  const box = $("#upload");
  box.hidden = !upload;
  if (!upload) return;
  const told = [upload.error, ...upload.notes].filter(Boolean), minutes = Math.floor(upload.age_s / 60);
  const result = { saved: "was saved", unchanged: "changed nothing", refused: "was refused" }[upload.result];
  put($("summary", box), `The upload from xLights ${minutes ? `${minutes} min ago` : "just now"} ${result}`,
    upload.error ? "bad" : told.length ? "warn" : "dim");
  // It opens for news, and stays as the user leaves it otherwise.
  if (box.dataset.told !== told.join()) box.open = told.length > 0;
  box.dataset.told = told.join();
  lines($("ul", box), told);
}

function showVerdict(status) {
  // The chains of one transfer fail together.
  const causes = [...new Set(status.chains.map(chain => chain.fault).filter(Boolean))];
  const faults = causes.map(cause => {
    const [first, ...rest] = status.chains.filter(chain => chain.fault === cause);
    return `${first.name}${rest.length ? ` and ${rest.length} more` : ""}: ${cause}`;
  });
  const [fallback, refusal] = PATCH_SOURCES[status.patch_source];
  if (status.reload_error) faults.push(`${refusal}\n${status.reload_error}`);
  const hints = [...faults.map(text => [text, "bad"]), ...status.hints.map(text => [text, "warn"])];
  list($("#hints"), hints, ([text]) => text, () => make("li"), (li, [text, tone]) => put(li, text, tone));
  const worst = WORST_FIRST.find(reason => status.chains.some(chain => chain.trouble?.reason === reason));
  const [text, tone] = fallback && worst !== "fault" ? fallback : worst ? STATES[worst] 
    : [status.playback?.state === "playing" ? "Playing a sequence"
      : status.following ? "All chains live" : "Showing a look", "good"];
  put($("#verdict"), text, `badge ${tone}`);
}

export function showOffline(offline) {
  $("#offline").hidden = !offline;
  document.body.classList.toggle("stale", offline);
  if (!offline) return;
  put($("#verdict"), "No contact", "badge bad");
  for (const badge of document.querySelectorAll(".chain .badge:last-child")) put(badge, "Unknown", "badge dim");
}

function showSchedule({ schedule, zones, master }) {
  const inForce = zones.filter(zone => zone.chains.length === 1).map(zone => zone.look ?? (zone.level !== null && "set by hand"));
  const looks = zones.some(zone => zone.look) ? [...new Set(inForce.filter(Boolean))] : [], next = schedule?.next[0];
  const when = next && (next.at.slice(0, 10) === schedule.time.slice(0, 10) ? next.at.slice(11, 16) : next.at.slice(0, 16).replace("T", " "));
  put($("#looks"), join(looks.length && `Look: ${looks.join(", ")}`, next && `Next: ${next.look ?? next.sequence} at ${when}`,
    master !== null && master < 1 && `Master dimmer at ${Math.round(master * 100)}%`));
}

function showOverride(override, blackout) {
  const isTest = override && override.pattern !== "blackout";
  $("#release").dataset.only = isTest ? "test" : "blackout";
  $("#banner").hidden = !override;
  for (const button of document.querySelectorAll("[data-pattern]")) {
    button.setAttribute("aria-pressed", button.dataset.pattern === override?.pattern);
  }
  if (!override) return;
  const what = { blackout: "Blackout", locate: "Locate", mark: "The length check" }[override.pattern] ?? `The ${override.pattern} test`;
  const left = override.seconds_left === null ? "until released" : `for ${override.seconds_left} s more`;
  const where = override.chain === null ? "all chains" : isTest ? override.chain : blackout.chains.join(", ");
  const under = isTest && blackout ? " Blackout is still on under it." : "";
  put($("#banner-text"), `${what} is showing on ${where}, ${left}.${under}`);
}

function newChain(open) {
  const card = make("details", "card chain",
    make("summary", "", make("h3"), make("span", "badge limit warn"), make("span", "badge")),
    make("div", "picture"), make("p", "figures"), make("p", "dim about"), make("p", "trouble warn"));
  card.open = open;
  // Watching again reports whether it is in view, now that it has opened or closed.
  card.ontoggle = () => {
    watcher.unobserve($(".picture", card));
    watcher.observe($(".picture", card));
  };
  card.ontoggle();
  return card;
}

function showChain(card, chain) {
  const [state, tone] = chain.trouble?.reason === "override" ? [chain.layer === "test" ? "Test" : "Blackout", "warn"]
    : chain.trouble ? STATES[chain.trouble.reason] : [LAYERS[chain.layer] ?? "Live", "good"];
  card.classList.toggle("failed", chain.state === "fault");
  put($("h3", card), chain.name);
  put($(".limit", card), chain.limited ? "Limiting" : "");
  put($(".badge:last-child", card), chain.state === "lost" ? `${state}: ${chain.on_loss}` : state, `badge ${tone}`);
  const limit = chain.max_current_ma ? ` of ${amps(chain.max_current_ma)}` : "";
  put($(".figures", card), join(`${Math.round(chain.fps)} fps`, `about ${amps(chain.current_ma)}${limit}`));
  put($(".trouble", card), chain.fault ? "" : chain.trouble?.text ?? "");
  put($(".about", card), join(`${chain.leds} × ${chain.chip}`, `universe ${span(chain.universes)}`, chain.output));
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

// Runs of universes whose sources stand alike.
function alike(universes) {
  const kind = ({ sources, drops }) => JSON.stringify([Object.keys(drops), sources.map(source =>
    [source.name, source.address, source.protocol, source.priority, source.per_address_priority, source.winning, source.sync])]);
  const groups = [];
  for (const universe of universes) {
    const last = groups.at(-1)?.at(-1);
    if (last && kind(last) === kind(universe)) groups.at(-1).push(universe);
    else groups.push([universe]);
  }
  return groups;
}

const total = counts => counts.flatMap(Object.entries).reduce((sum, [why, n]) => ({ ...sum, [why]: n + (sum[why] ?? 0) }), {});

function newUniverses() {
  const choice = make("select");
  choice.setAttribute("aria-label", "Universe to show");
  return make("details", "", make("summary", "", make("b"), make("div")), choice, make("div", "levels"));
}

function showUniverses(row, group) {
  const numbers = group.map(each => each.universe), dropped = drops(total(group.map(each => each.drops)));
  put($("b", row), numbers.length > 3 ? `${numbers[0]}–${numbers.at(-1)}` : span(numbers));
  list($("select", row), numbers, number => number, number => new Option(`Universe ${number}`, number));
  $("select", row).hidden = numbers.length === 1;
  const sources = group[0].sources.map((source, index) => (
    { ...source, tolerated: total(group.map(each => each.sources[index].tolerated)) }));
  const rows = sources.map(source => make("div", "source",
    make("bdi", "", source.name || source.address),
    make("span", `badge ${source.winning ? "good" : "dim"}`, source.winning ? "wins" : "standby"),
    make("div", source.sync === "frozen" ? "dim warn" : "dim", join(
      PROTOCOLS[source.protocol], source.name && source.address,
      source.per_address_priority ? "per-address priority" : `priority ${source.priority}`,
      source.silent_s > 1.5 ? `silent for ${Math.round(source.silent_s)} s` : `${Math.round(source.rate)} Hz`,
      SYNC[source.sync], drops(source.tolerated) && `tolerated ${drops(source.tolerated)}`))));
  if (!rows.length) rows.push(noSourceIsFine ? make("div", "dim", "No console") : make("div", "warn", "No source"));
  if (dropped) rows.push(make("div", "dim warn", `Dropped: ${dropped}`));
  const place = $("summary > div", row);
  if (place.textContent !== rows.map(line => line.textContent).join("")) place.replaceChildren(...rows);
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
