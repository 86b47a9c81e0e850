import { get, post } from "../lib/api.js";
import { ALARM_NAMES, ALARM_TONES, link } from "../lib/battery.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { nowS } from "../lib/live.js";
import { may, roleButton } from "../lib/roles.js";
import { button, card, chip, command, heading, muted, pager, table } from "../lib/ui.js";

const PAGE_SIZE = 50;

function acceptTime() {
  const text = `The gateway's clock says ${format.timeWith({ dateStyle: "full", timeStyle: "long" }, nowS())}. If you accept that, its schedules run by it.`;
  return command(
    "@site",
    { "clock.accept": true },
    { title: "Is the time right?", body: h("p", {}, text), verb: "Accept" },
  );
}

const doubtsTheTime = (alarm) => alarm.unit === "@site" && alarm.name === "clock" && !alarm.cleared_s;

export default {
  title: "Alarms",
  icon: "M6 16V11a6 6 0 0 1 12 0v5l2 2H4zM10 21h4",
  order: 10,
  badge: ({ alarms }) =>
    alarms.unacknowledged > 0 && chip(String(alarms.unacknowledged), alarms.urgent ? "urgent" : "warning"),
  render(root, page) {
    const [top, list] = [h("div"), h("div")];
    root.append(top, card(null, list));
    let offset = 0;
    const acknowledge = (alarms) => async () => {
      await post("/alarms/acknowledgements", { alarms: alarms.map(({ unit, name }) => ({ unit, name })) });
      await reload();
    };
    const handling = (alarm) => [
      doubtsTheTime(alarm) && roleButton("operator", "@site", "Accept the time", acceptTime, "small"),
      " ",
      alarm.acknowledged_by
        ? muted(`Acknowledged by ${alarm.acknowledged_by}`)
        : roleButton("acknowledge", alarm.unit, "Acknowledge", acknowledge([alarm]), "small"),
    ];
    const columns = [
      [
        "Priority",
        (alarm) => (alarm.cleared_s ? chip("Cleared") : chip(ALARM_NAMES[alarm.priority], ALARM_TONES[alarm.priority])),
      ],
      ["Where", (alarm) => link(alarm.unit)],
      ["What", (alarm) => [alarm.message, h("small", {}, alarm.name)], "wrap main"],
      [
        "Since",
        (alarm) => [
          format.dateTime(alarm.since_s),
          alarm.cleared_s && h("small", {}, `cleared ${format.dateTime(alarm.cleared_s)}`),
        ],
        "nowrap",
      ],
      ["", handling, "actions"],
    ];
    const reload = page.every(2, async () => {
      const alarms = await get("/alarms");
      if (offset >= alarms.length) offset = 0;
      const shown = alarms.slice(offset, offset + PAGE_SIZE);
      const open = shown.filter((alarm) => !alarm.acknowledged_by && may("acknowledge", alarm.unit));
      const all =
        may("acknowledge") && button("Acknowledge all shown", acknowledge(open), "", { disabled: !open.length });
      patch(top, heading("Alarms", "An alarm stays here until it has cleared and someone has acknowledged it.", all));
      const turn = (to) => reload((offset = to));
      patch(
        list,
        table(columns, shown, "No alarms.", (alarm) => alarm.cleared_s && "faded"),
        pager(offset, PAGE_SIZE, alarms.length, turn),
      );
    });
  },
};
