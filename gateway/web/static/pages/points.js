// The point-to-point check: find a point, force it, and sign it off.

import { get, put, remove, url } from "../lib/api.js";
import { chooseBattery, mayAct } from "../lib/battery.js";
import { readingText, valueInput } from "../lib/controls.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { addressCell, isServed, signalCell, statusChip, tally } from "../lib/points.js";
import {
  button,
  card,
  confirm,
  download,
  field,
  heading,
  muted,
  notice,
  pager,
  search,
  segments,
  select,
  table,
  toolbar,
} from "../lib/ui.js";

const PAGE_SIZE = 30;
const FILTERS = {
  "On a protocol": isServed,
  "To check": (point) => isServed(point) && point.status !== "passed",
  Signed: (point) => point.sign_off,
  "All signals": () => true,
};

function force(point, reading) {
  const [input, read] = valueInput({ type: point.value_type }, reading?.value);
  const lasts = select(
    [
      [60, "1 minute"],
      [300, "5 minutes"],
      [900, "15 minutes"],
      [3600, "1 hour"],
    ],
    300,
  );
  const warning = notice(
    "warning",
    "Masters and clients will read this value, flagged as forced. Tell the control room first. The gateway's own control goes on using the real one.",
  );
  const body = [
    field(`${point.description}${point.value_unit && ` (${point.value_unit})`}`, input),
    field("For", lasts),
    warning,
  ];
  const action = () =>
    put(`/units/${point.unit}/forced/${point.signal}`, { value: read(), lasts_s: Number(lasts.value) });
  return confirm({ title: `Force ${point.signal} on ${point.unit}`, body, verb: "Force", action });
}

function signOff(battery, point, reading) {
  const result = select(
    [
      ["passed", "Passed"],
      ["failed", "Failed"],
    ],
    "passed",
  );
  const [observed, note] = [h("input", { maxlength: 200 }), h("input", { maxlength: 1000 })];
  const details = Object.values(point.addresses)
    .flat()
    .slice(0, 6)
    .map(({ address, detail }) => h("small", {}, h("code", {}, address), " ", muted(detail)));
  const body = [
    h("p", {}, "The gateway reports ", h("b", {}, readingText(reading, point.value_unit))),
    details,
    field("What the far end sees", observed),
    field("Result", result),
    field("Note", note),
  ];
  const action = () =>
    put(`/batteries/${battery}/points/${point.signal}/sign-off`, {
      unit: point.unit,
      result: result.value,
      observed: observed.value,
      note: note.value,
    });
  return confirm({ title: `Sign off ${point.signal}`, body, verb: "Sign", action });
}

/** An exact address, such as AI5, comes before the longer ones that begin with it. */
function matching(points, words, filter) {
  const addresses = (point) =>
    Object.values(point.addresses)
      .flat()
      .map(({ address }) => address.toLowerCase());
  const text = (point) => [point.unit, point.signal, point.description, ...addresses(point)].join(" ").toLowerCase();
  const found = points.filter(
    (point) => FILTERS[filter](point) && words.split(/\s+/).every((word) => text(point).includes(word)),
  );
  return words ? found.sort((one, other) => addresses(other).includes(words) - addresses(one).includes(words)) : found;
}

async function readValues(points) {
  const units = [...new Set(points.map((point) => point.unit))];
  const read = async (unit) => [
    unit,
    await get(`/units/${unit}/signals`, {
      prefix: points.filter((point) => point.unit === unit).map((point) => point.signal),
    }),
  ];
  return Object.fromEntries(await Promise.all(units.map(read)));
}

export default {
  title: "Points",
  icon: "M4 6l2 2 3-4M4 13l2 2 3-4M13 7h7M13 14h7M5 20h15",
  group: "Commission",
  order: 60,
  async render(root, page) {
    const [name, chooser] = chooseBattery(page, "points");
    const readPoints = async () => (await get(`/batteries/${name}/points`)).points;
    const view = { points: await readPoints(), words: "", offset: 0, readings: {} };
    view.filter = view.points.some(isServed) ? "On a protocol" : "All signals";
    const [forcedList, list, progress] = [h("div", { class: "stack" }), h("div"), muted("")];
    const found = () => matching(view.points, view.words, view.filter);
    const shown = () => found().slice(view.offset, view.offset + PAGE_SIZE);
    const change = (changes) => {
      Object.assign(view, { offset: 0 }, changes);
      draw();
      return reload();
    };
    const readingOf = (point) => view.readings[point.unit]?.[point.signal];
    const sign = async (point) =>
      (await signOff(name, point, readingOf(point))) && change({ points: await readPoints(), offset: view.offset });
    const actions = (point) => [
      point.forcible &&
        button("Force", () => force(point, readingOf(point)).then(reload), "small", {
          "aria-label": `Force ${point.signal}`,
        }),
      button("Sign off", () => sign(point), "small", { "aria-label": `Sign off ${point.signal}` }),
    ];
    const value = (point) =>
      readingOf(point)?.value instanceof Object ? muted("table") : readingText(readingOf(point), point.value_unit);
    const columns = [
      ["Signal", signalCell(name), "wrap"],
      ["DNP3", addressCell("dnp3")],
      ["IEC 61850", addressCell("iec61850"), "wrap"],
      ["Value", value, "number spaced"],
      ["Check", (point) => [statusChip(point), point.sign_off && h("small", {}, point.sign_off.by)]],
      ["", (point) => mayAct(name) && actions(point), "actions"],
    ];
    const forcedNotice = ({ unit, signal, value: forced, by, until_s }) =>
      notice(
        "warning",
        h(
          "span",
          {},
          h("b", {}, `${unit}: ${signal}`),
          ` is forced to ${format.value(forced)} by ${by}, until ${format.time(until_s)}.`,
        ),
        mayAct(unit) && button("Release", () => remove(`/units/${unit}/forced/${signal}`).then(reload), "small"),
      );
    function draw() {
      patch(progress, tally(view.points));
      patch(
        list,
        table(columns, shown(), "No point matches."),
        pager(view.offset, PAGE_SIZE, found().length, (offset) => change({ offset })),
      );
    }
    const filters = segments(
      Object.keys(FILTERS).map((filter) => [filter, filter]),
      view.filter,
      (filter) => change({ filter }),
    );
    const finder = search("Find AI537, ZBAT1, power", (words) => change({ words: words.toLowerCase() }));
    const reports = [
      h("a", { class: "button", href: `#/report/${name}` }, "Report"),
      download("CSV", url(`/batteries/${name}/points.csv`)),
    ];
    root.append(
      heading("Points", "Force a value, have the control room read it back, and sign it off.", chooser, reports),
      forcedList,
    );
    root.append(card(null, toolbar(finder, filters, h("span", { class: "grow" }), progress), list));
    let latest;
    const reload = page.every(2, async () => {
      const asked = (latest = Promise.all([readValues(shown()), get("/forced")]));
      const [readings, forced] = await asked;
      if (asked !== latest) return;
      view.readings = readings;
      patch(forcedList, forced.map(forcedNotice));
      draw();
    });
  },
};
