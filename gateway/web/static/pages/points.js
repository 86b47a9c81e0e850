// The point-to-point check: find a point, force it, and sign it off.

import { get, put, remove, url } from "../lib/api.js";
import { chooseBattery } from "../lib/battery.js";
import { readingText, valueInput } from "../lib/controls.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { addressCell, isServed, pointReader, signOffText, signalCell, statusChip, tally } from "../lib/points.js";
import { roleButton } from "../lib/roles.js";
import {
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
  unlessChanged,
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
    Object.values(point.addresses)
      .flat()
      .filter((place) => place.force_caveat)
      .map((place) => h("small", {}, h("code", {}, place.address), " ", place.force_caveat)),
    warning,
  ];
  const action = () =>
    put(`/units/${point.unit}/forced/${point.signal}`, { value: read(), lasts_s: Number(lasts.value) });
  return confirm({ title: `Force ${point.signal} on ${point.unit}`, body, verb: "Force", action });
}

async function signOff(battery, point) {
  const reading = (await readValues([point]))[point.unit][point.signal];
  const signed = [point.sign_off, ...point.earlier].filter(Boolean);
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
    signed.length > 0 &&
      notice(
        "info",
        h(
          "ul",
          {},
          signed.map((each) => h("li", {}, signOffText(each))),
        ),
      ),
    field("What the far end sees", observed),
    field("Result", result),
    field("Note", note),
  ];
  const shown =
    reading && !(reading.value instanceof Object) ? { value: reading.value, quality: reading.quality } : null;
  const save = (replaces) =>
    put(
      `/batteries/${battery}/points/${point.signal}/sign-off`,
      { unit: point.unit, result: result.value, observed: observed.value, note: note.value, shown },
      { replaces },
    );
  return confirm({
    title: `Sign off ${point.signal}`,
    body,
    verb: "Sign",
    action: unlessChanged(point.revision, save),
  });
}

/** An IEC 61850 name as the table has it: "zbat1$mx$amp$mag$f" and "zbat1.amp.mag.f[mx]" become "zbat1.amp.mag.f". */
const dotted = (word) =>
  word
    .replace(/\$[a-z]{2}\$/, ".")
    .replaceAll("$", ".")
    .replace(/\[[a-z]{2}\]$/, "");
/** Whether the word names this data object, or an attribute inside it. */
const namesObject = (word, address) =>
  [address, address.split(/[/:]/).at(-1)].some((name) => `${word}.`.startsWith(`${name}.`));

/** An exact address, such as AI5, comes before the longer ones that begin with it. */
function matching(points, typed, filter) {
  const words = typed.split(/\s+/).filter(Boolean).map(dotted).filter(Boolean);
  const places = (point) => Object.values(point.addresses).flat();
  const named = (point, word) => places(point).some(({ address }) => namesObject(word, address.toLowerCase()));
  const text = (point) =>
    [point.unit, point.signal, point.description, ...places(point).flatMap(({ address, title }) => [address, title])]
      .join(" ")
      .toLowerCase();
  const found = points.filter(
    (point) => FILTERS[filter](point) && words.every((word) => text(point).includes(word) || named(point, word)),
  );
  return words.length === 1 ? found.sort((one, other) => named(other, words[0]) - named(one, words[0])) : found;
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
    const readPoints = pointReader(name);
    const view = { points: (await readPoints()).points, words: "", offset: 0, readings: {} };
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
    const actions = (point) => [
      point.forcible &&
        roleButton("force", point.unit, "Force", () => force(point, readingOf(point)).then(reload), "small", {
          "aria-label": `Force ${point.signal}`,
        }),
      roleButton("sign_off", name, "Sign off", () => signOff(name, point).then(reload), "small", {
        "aria-label": `Sign off ${point.signal}`,
      }),
    ];
    const value = (point) =>
      readingOf(point)?.value instanceof Object ? muted("table") : readingText(readingOf(point), point.value_unit);
    const columns = [
      ["Signal", signalCell(name), "wrap lead"],
      ["DNP3", addressCell("dnp3")],
      ["IEC 61850", addressCell("iec61850"), "wrap"],
      ["Value", value, "number spaced"],
      ["Check", (point) => [statusChip(point), point.sign_off && h("small", {}, point.sign_off.by)]],
      ["", actions, "actions"],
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
        roleButton("release", unit, "Release", () => remove(`/units/${unit}/forced/${signal}`).then(reload), "small"),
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
      const asked = (latest = Promise.all([readValues(shown()), get("/forced"), readPoints()]));
      const [readings, forced, { points }] = await asked;
      if (asked !== latest) return;
      Object.assign(view, { readings, points });
      patch(forcedList, forced.map(forcedNotice));
      draw();
    });
  },
};
