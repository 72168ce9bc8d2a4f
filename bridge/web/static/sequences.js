// The master, and the sequences in the state folder.

import { action, send, tell } from "./api.js";
import { $, button, download, join, list, make, put } from "./dom.js";

const pathOf = name => `api/sequences/${encodeURIComponent(name)}`;
const clock = seconds => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
const megabytes = bytes => `${(bytes / 1e6).toFixed(bytes < 1e7 ? 1 : 0)} MB`;

let names = [], wasRecording = false, sliding = false;

export function showDeck({ playback, recording, master_level: level, control }) {
  $("#deck").disabled = $("#stop").disabled = $("#finish").disabled = !control;
  $("#playback").hidden = !playback;
  $("#recording").hidden = !recording;
  if (playback) {
    put($("#playback span"), playback.state === "playing"
      ? `Playing ${playback.name}, at ${clock(playback.position_s)}. No console is heard.`
      : `${playback.name} will play when no console is heard.`);
  }
  if (recording) put($("#recording span"), `Recording ${recording.name}, at ${clock(recording.seconds)}.`);
  if (wasRecording && !recording && $("#library").open) showLibrary().catch(() => {});
  wasRecording = Boolean(recording);
  if (!sliding) $("#master").value = Math.round(level * 100);
  put($("#master-level"), `${$("#master").value}%`);
}

async function showLibrary() {
  const { sequences, free_bytes: free } = await (await send("GET", "api/sequences")).json();
  names = sequences.map(each => each.name);
  list($("#library ul"), sequences, each => each.name, newRow, (row, each) => {
    put($("p", row), each.error ?? join(each.frames === 1 ? "scene" : clock(each.seconds), megabytes(each.bytes)), each.error ? "bad" : "dim");
    $("button", row).disabled = Boolean(each.error);
  });
  put($("#library-room"), `${sequences.length ? "" : "None yet. "}There is room for ${megabytes(free)}.`);
}

const thenList = (job, success) => action(async event => {
  await job(event);
  await showLibrary();
}, success);

function newRow({ name }) {
  return make("li", "", make("bdi", "", name), make("p"), make("div", "row",
    button("Play", action(() => send("POST", "api/playback", { name, loop: $("#loop").checked }))),
    button("Download", action(async () => download(name, await (await send("GET", pathOf(name))).blob()))),
    button("Delete", thenList(() => confirm(`Delete ${name}?`) && send("DELETE", pathOf(name))))));
}

const named = path => async () => {
  await send("POST", path, { name: $("#sequence-name").value });
  $("#sequence-name").value = "";
};

$("#library").ontoggle = action(() => $("#library").open && showLibrary());
$("#stop").onclick = action(() => send("DELETE", "api/playback"));
$("#finish").onclick = action(() => send("DELETE", "api/recording"));
$("#capture").onclick = thenList(named("api/scene"), "The scene is captured.");
$("#record").onclick = thenList(named("api/recording"), "It records for ten minutes at most.");
$("#sequence-file").onchange = thenList(async ({ target }) => {
  const [file] = target.files;
  try {
    if (!file || (names.includes(file.name) && !confirm(`Replace ${file.name}?`))) return;
    tell("Uploading…", "dim");
    await send("PUT", `${pathOf(file.name)}?replace`, file);
    tell(`${file.name} is stored.`);
  } finally {
    target.value = "";
  }
});
$("#master").oninput = () => {
  sliding = true;
  put($("#master-level"), `${$("#master").value}%`);
};
$("#master").onchange = action(() =>
  send("PUT", "api/master", { level: $("#master").value / 100 }).finally(() => { sliding = false; }));
