// The address sheet, for the console's operator.

import { action, send } from "./api.js";
import { $, download, join, make, put, range } from "./dom.js";

export async function showSheet() {
  const sheet = await (await send("GET", "api/sheet")).json();
  const offset = sheet.artnet_universe_offset, { master } = sheet;
  put($("#sheet h2"), `Addresses of ${sheet.name}`);
  put($("#sheet p"), join(offset && `For Art-Net, send each universe as its number ${offset > 0 ? "−" : "+"} ${Math.abs(offset)}`,
    master && `Master dimmer: universe ${master.universe}, channel ${master.channel}`));
  const table = $("#sheet table");
  table.replaceChildren(table.tHead, ...sheet.chains.flatMap(chain => chain.segments.map(segment => {
    const name = segment.name.startsWith(chain.name) ? segment.name : `${chain.name}: ${segment.name}`;
    const title = make("th", "", name, make("span", "dim", ` · ${segment.input} · DDP from ${segment.ddp_channel}`));
    return make("tbody", "", make("tr", "", Object.assign(title, { colSpan: 3, scope: "rowgroup" })),
      ...segment.addresses.map(run => make("tr", "",
        ...[run.universe, range(run.first_channel, run.last_channel), range(run.first_pixel, run.last_pixel)]
          .map(cell => make("td", "", String(cell))))));
  })));
}

$("#csv").onclick = action(async () => download("addresses.csv", await (await send("GET", "api/sheet.csv")).blob()));
$("#print").onclick = () => print();
