import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, heading, table } from "../lib/ui.js";

export default {
  title: "Overview",
  order: 0,
  render(root, page) {
    const list = h("div");
    root.append(heading("Overview"), card("Batteries", list));
    const columns = [["Battery", (battery) => battery.name], ["Power", (battery) => (battery.stale ? "Stale" : format.flow(battery.power_w))]];
    page.onLive((live) => patch(list, table(columns, [...live.batteries.values()].slice(0, 50))));
  },
};
