// The fleet: #/fleet, #/fleet/site/NAME and #/fleet/dispatch/ID.

import { get } from "../lib/api.js";
import { isOwned, link as batteryLink } from "../lib/battery.js";
import { setPower } from "../lib/controls.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { live } from "../lib/live.js";
import { roleButton } from "../lib/roles.js";
import { card, chip, command, facts, heading, muted, notice, pager, table, tile } from "../lib/ui.js";
import { whyChain } from "../lib/why.js";

const PAGE_SIZE = 50;
const ENDING = "Its sites go back to their own behaviour, unless a schedule or another mode asks it for power.";
const SITE_TONES = { online: "good", offline: "urgent" };
const age = (seconds) => (seconds == null ? format.NOTHING : seconds < 10 ? `${format.number(seconds)} s` : format.duration(seconds));
const link = (kind, name) => h("a", { href: `#/fleet/${kind}/${encodeURIComponent(name)}` }, name);
const orderText = (watts) => (watts ? `${watts > 0 ? "Discharge" : "Charge"} ${format.power(Math.abs(watts))}` : "0 W");
const signedEnergy = (wattHours) => (Math.abs(wattHours) < 10 ? `${format.number(wattHours, 2)} Wh` : format.energy(wattHours));

/** A table that remembers its page across refreshes. */
function paged(reload) {
  let offset = 0;
  const go = (to) => ((offset = to), reload());
  return (columns, rows, whenEmpty) => [table(columns, rows.slice(offset, offset + PAGE_SIZE), whenEmpty), pager(offset, PAGE_SIZE, rows.length, go)];
}

/** The order as it was given, why the fleet gives what it does, and the way to give another. */
function order({ name, order_w }) {
  const now = live.batteries.get(name);
  if (!now) return null;
  const end = () => command(name, { "charge_discharge.enabled": false }, { title: `End the dispatch of ${name}?`, body: h("p", {}, ENDING), verb: "End" });
  const isDirect = now.why.chain.some((each) => each.part === "asks" && each.factor === "mode");
  const actions = isOwned(now)
    ? [muted("Dispatch through"), live.topology.get(name).owners.map(batteryLink)]
    : [isDirect && roleButton("control", name, "End dispatch", end), roleButton("control", name, "Dispatch", () => setPower(name), "primary")];
  return card([`Order to ${name}: ${orderText(order_w)}`, actions], whyChain(now));
}

function battery(each) {
  const absent = [...each.missing.map((one) => ({ ...one, missing: true })), ...each.unavailable];
  const columns = [
    ["Member", (one) => one.name],
    ["State", (one) => (one.missing ? chip("Missing", "urgent") : chip("Unavailable", "warning"))],
    ["Why", (one) => format.words(one.why)],
  ];
  const serving = each.members_total - each.members_missing - each.members_unavailable;
  return [
    h(
      "div",
      { class: "tiles" },
      tile(`${each.name}: can discharge`, format.power(each.deliverable_discharge_w), `${format.energy(each.dischargeable_wh)} to give`, "discharge"),
      tile("Can charge", format.power(each.deliverable_charge_w), `${format.energy(each.chargeable_wh)} of room`, "charge"),
      tile("Now", each.power_w == null ? "Stale" : format.flow(each.power_w), `${each.power_estimated ? "Estimated. " : ""}Oldest data: ${age(each.data_age_s)}`),
      tile("Members serving", `${serving} of ${each.members_total}`, `${each.members_missing} missing, ${each.members_unavailable} unavailable`, serving < each.members_total ? "warning" : "good"),
    ),
    order(each),
    absent.length > 0 && card(`Not serving ${each.name}`, table(columns, absent.slice(0, PAGE_SIZE))),
  ];
}

const DISPATCH_COLUMNS = [
  ["Dispatch", (each) => link("dispatch", each.id)],
  ["Battery", (each) => each.battery],
  ["Order", (each) => orderText(each.power_w)],
  ["Issued", (each) => format.dateTime(each.issued_s)],
  ["Until", (each) => (each.ended_s ? format.time(each.ended_s) : chip(`Running, expires ${format.time(each.expires_s)}`, "info"))],
  ["Acknowledged", (each) => chip(`${each.sites_acknowledged} of ${each.sites_asked}`, each.sites_acknowledged < each.sites_asked || each.sites_refusing ? "warning" : "good")],
  ["Delivered", (each) => signedEnergy(each.delivered_wh), "number"],
];
const SITE_COLUMNS = [
  ["Site", (site) => link("site", site.name)],
  ["Link", (site) => chip(format.words(site.status), SITE_TONES[site.status])],
  ["Data age", (site) => age(site.data_age_s), "number"],
  ["Batteries", (site) => String(site.batteries), "number"],
  ["Power", (site) => format.flow(site.power_w)],
  ["Can discharge", (site) => format.power(site.deliverable_discharge_w), "number"],
  ["Can charge", (site) => format.power(site.deliverable_charge_w), "number"],
];
const MEMBER_COLUMNS = [
  ["Battery", (each) => each.name],
  ["Member of", (each) => each.member_of ?? muted("None")],
  ["Tags", (each) => each.tags.map((tag) => chip(tag))],
  ["Charge", (each) => format.percent(each.soc_pct), "number"],
  ["Power", (each) => (each.stale ? chip("Stale", "urgent") : format.flow(each.power_w))],
  ["Lease", (each) => each.unavailable ?? (each.leased ? format.flow(each.target_w) : muted("None"))],
];

async function whole(list) {
  const fleet = await get("/fleet");
  const problem = fleet.problem && notice("urgent", `No link to the fleet: ${fleet.problem}.`);
  if (fleet.role === "site") {
    const pairs = [["Site", fleet.site], ["Broker", fleet.broker], ["On offer", fleet.offered.join(", ")]];
    return [problem, card("This site", facts(pairs))];
  }
  const [sites, dispatches] = await Promise.all([get("/fleet/sites"), get("/fleet/dispatches")]);
  sites.sort((one, other) => (other.status === "offline") - (one.status === "offline"));
  return [
    problem,
    fleet.batteries.map(battery),
    card("Dispatches", table(DISPATCH_COLUMNS, dispatches.slice(0, 10), "Nothing has been dispatched yet.")),
    card(`Sites: ${fleet.sites_online} of ${fleet.sites_enrolled} online`, list(SITE_COLUMNS, sites, "No site is enrolled.")),
  ];
}

async function oneSite(list, name) {
  const site = await get(`/fleet/sites/${encodeURIComponent(name)}`);
  return [card("Site", table(SITE_COLUMNS, [site])), card("Batteries", list(MEMBER_COLUMNS, site.members, "It has never been heard."))];
}

async function oneDispatch(list, id) {
  const dispatch = await get(`/fleet/dispatches/${encodeURIComponent(id)}`);
  const after = (part) => `After ${format.number((part.acknowledged_s - dispatch.issued_s) * 1000, 0)} ms`;
  const columns = [
    ["Site", ([name]) => link("site", name)],
    ["Share", ([, part]) => format.flow(part.power_w)],
    ["Acknowledged", ([, part]) => (part.acknowledged_s ? chip(after(part), "good") : chip("No", "urgent"))],
    ["Refused", ([, part]) => Object.entries(part.refused).map(([name, why]) => h("p", {}, `${name}: ${why}`))],
    ["Delivered", ([, part]) => signedEnergy(part.delivered_wh), "number"],
  ];
  return [card("Dispatch", table(DISPATCH_COLUMNS, [dispatch])), card("Sites", list(columns, Object.entries(dispatch.sites)))];
}

export default {
  title: "Fleet",
  icon: "M9 3h6v5H9zM3 16h6v5H3zM15 16h6v5h-6zM12 8v4M6 16v-4h12v4",
  group: "Operate",
  order: 25,
  needs: "fleet",
  render(root, page) {
    const [kind, name] = page.args;
    const view = kind === "site" ? oneSite : kind === "dispatch" ? oneDispatch : whole;
    const body = h("div", { class: "stack" });
    const list = paged(() => reload());
    root.append(heading(view === whole ? "Fleet" : `${format.words(kind)} ${name}`), body);
    const reload = page.every(1, async () => patch(body, await view(list, name)));
  },
};
