import { get, url } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { may } from "../lib/roles.js";
import { button, card, chip, download, empty, heading, muted, notice, search, table } from "../lib/ui.js";

const KEPT_MESSAGES = 1000;
const GATEWAY_KEEPS = 500;
const MAX_PEERS = 50;
const PEER_COLUMNS = [
  ["Name", (peer) => peer.name, "wrap"],
  ["Role", (peer) => format.words(peer.role)],
  ["From", (peer) => h("code", {}, peer.address)],
  ["Connected", (peer) => format.dateTime(peer.connected_s), "nowrap"],
  ["Detail", (peer) => peer.detail, "wrap"],
];

function messageRow({ utc_s, peer, inbound, summary, detail, data, note }) {
  const line = h(
    "summary",
    {},
    muted(format.time(utc_s)),
    " ",
    note
      ? chip("The gateway's note on", "warning")
      : h("b", { class: `toned ${inbound ? "info" : "idle"}` }, inbound ? "from" : "to\u00a0\u00a0"),
    ` ${peer}  `,
    summary,
  );
  return h(
    "details",
    { class: note && "note" },
    line,
    h("pre", {}, [detail || summary, data].filter(Boolean).join("\n\n")),
  );
}

/** Rows are added and never redrawn, so one that is open stays open. */
function trafficCard(page, { protocol, title }) {
  const list = h("div", { class: "traffic" });
  let [after, paused, words] = [-1, false, ""];
  const matches = (text) => words.split(/\s+/).every((word) => text.includes(word));
  const sift = (rows) => rows.forEach((row) => (row.hidden = !matches(row.textContent.toLowerCase())));
  const pause = button("Pause", () => patch(pause, (paused = !paused) ? "Resume" : "Pause"));
  const finder = search("Filter the traffic", (typed) => sift([...list.children], (words = typed.toLowerCase())));
  const element = card(
    [
      `${title} traffic, newest first`,
      finder,
      pause,
      protocol === "dnp3" &&
        may("capture", "@site") &&
        download("Capture", url(`/connections/${protocol}/capture.pcap`)),
    ],
    list,
  );
  element.hidden = true;
  page.every(1.5, async () => {
    const messages = paused ? [] : await get(`/connections/${protocol}/traffic`, { after, limit: GATEWAY_KEEPS });
    if (!messages.length) return;
    const missed = after >= 0 ? messages[0].number - after - 1 : 0;
    const rows = messages.map(messageRow).reverse();
    after = messages.at(-1).number;
    sift(rows);
    list.prepend(
      ...rows,
      ...(missed > 0 ? [h("small", { class: "muted" }, `${format.count(missed, "message")} not shown`)] : []),
    );
    [...list.children].slice(KEPT_MESSAGES).forEach((row) => row.remove());
    element.hidden = false;
  });
  return element;
}

export default {
  title: "Connections",
  icon: "M4 8h14l-4-4M20 16H6l4 4",
  group: "Commission",
  order: 65,
  async render(root, page) {
    const peers = h("div", { class: "stack" });
    const faces = await get("/connections");
    root.append(
      heading("Connections", "The masters and clients that are connected now, and what they say."),
      peers,
      ...faces.map((face) => trafficCard(page, face)),
    );
    const refusal = ({ address, why }) => notice("warning", `${address} is not served: ${why}`);
    const peerCard = ({ title, peers: all, unserved }) =>
      card(
        [title, muted(all.length > MAX_PEERS ? `The first ${MAX_PEERS} of ${all.length}` : "")],
        unserved.slice(0, MAX_PEERS).map(refusal),
        (all.length > 0 || !unserved.length) && table(PEER_COLUMNS, all.slice(0, MAX_PEERS), "Nobody is connected."),
      );
    page.every(3, async () =>
      patch(
        peers,
        faces.length
          ? (await get("/connections")).map(peerCard)
          : card(null, empty("This site serves neither DNP3 nor IEC 61850.")),
      ),
    );
  },
};
