import { STATE_TONES, activity, link, stateChip } from "../lib/battery.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { live } from "../lib/live.js";
import { roleButton } from "../lib/roles.js";
import { changeState, leaveMaintenance } from "../lib/states.js";
import { card, chip, heading, pager, search, table } from "../lib/ui.js";

const PAGE_SIZE = 25;
const MEANINGS = {
  normal: "Masters, schedules and the site's strategies are in control.",
  lockout: "Masters' commands are refused, but for an operator's stop. What was running goes on.",
  maintenance: "Only local staff give commands. Remote modes, schedules and strategies are suspended.",
};

const leaveButton = (unit, kind) =>
  roleButton("to_normal", unit, "Leave maintenance", () => leaveMaintenance(unit), kind);

function siteState([state, meaning]) {
  const current = live.site.state === state;
  const action = current
    ? chip("The site is in this state", STATE_TONES[state])
    : roleButton(`to_${state}`, "@site", `Put the site into ${state}`, () => changeState("@site", state));
  const leave = current && state === "maintenance" && leaveButton("@site");
  return h(
    "section",
    { class: `card state ${current ? `current ${STATE_TONES[state]}` : ""}` },
    h("h2", {}, format.words(state)),
    h("p", { class: "muted" }, meaning),
    h("div", { class: "toolbar" }, action, leave),
  );
}

const stateButton = (battery, state) =>
  battery.state !== state &&
  roleButton(`to_${state}`, battery.name, format.words(state), () => changeState(battery.name, state), "small", {
    "aria-label": `Put ${battery.name} into ${state}`,
  });
const COLUMNS = [
  ["Battery", (battery) => link(battery.name)],
  ["State", (battery) => stateChip(battery.state)],
  ["Doing now", (each) => [activity(each), h("small", {}, each.why.summary)], "wrap"],
  [
    "Change to",
    (battery) => [
      battery.state === "maintenance" && live.site.state !== "maintenance" && leaveButton(battery.name, "small"),
      Object.keys(MEANINGS).map((state) => stateButton(battery, state)),
    ],
    "actions",
  ],
];

export default {
  title: "States",
  icon: "M6 11h12v9H6zM9 11V7a3 3 0 0 1 6 0v4",
  order: 15,
  render(root, page) {
    const [site, list] = [h("div", { class: "tiles" }), h("div")];
    const view = { words: "", offset: 0 };
    const change = (changes) => draw(Object.assign(view, changes));
    const finder = search("Find a battery", (words) => change({ words: words.toLowerCase(), offset: 0 }));
    const note = h(
      "p",
      { class: "muted" },
      "A member in maintenance leaves its aggregate, whose other members take over.",
    );
    root.append(
      heading("States", "Who may command the site, and each battery."),
      site,
      card(["Batteries", finder], note, list),
    );
    function draw() {
      const matching = [...live.batteries.values()].filter((battery) =>
        battery.name.toLowerCase().includes(view.words),
      );
      patch(site, Object.entries(MEANINGS).map(siteState));
      const turn = (offset) => change({ offset });
      patch(
        list,
        table(COLUMNS, matching.slice(view.offset, view.offset + PAGE_SIZE), "No battery has that name."),
        pager(view.offset, PAGE_SIZE, matching.length, turn),
      );
    }
    page.onLive(draw);
  },
};
