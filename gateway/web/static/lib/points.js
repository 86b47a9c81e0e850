// What the point table and its report share.

import { get } from "./api.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { chip } from "./ui.js";

const STATUSES = {
  open: ["Open"],
  passed: ["Passed", "good"],
  failed: ["Failed", "urgent"],
  retest: ["Retest", "warning"],
};
const MAX_ADDRESSES = 3;

export const isServed = (point) => Object.keys(point.addresses).length > 0;
export const statusChip = (point) => chip(...STATUSES[point.status]);
export const signalCell = (battery) => (point) => [
  point.description,
  h("small", {}, point.unit !== battery && `${point.unit}: `, point.signal),
];

export const addressCell = (protocol) => (point) => {
  const all = point.addresses[protocol] ?? [];
  const shown = all
    .slice(0, MAX_ADDRESSES)
    .map(({ address, detail, title }) => h("code", { title: `${title}\n${detail}`.trim() }, address));
  return h(
    "div",
    { class: "addresses" },
    shown,
    all.length > MAX_ADDRESSES && h("small", {}, `and ${all.length - MAX_ADDRESSES} more`),
  );
};

/** One line for a sign-off, such as "Failed by ann, 3 Mar 10:15:00; observed 5; wrong sign". */
export const signOffText = ({ result, by, utc_s, observed, note }) =>
  [`${format.words(result)} by ${by}, ${format.dateTime(utc_s)}`, observed && `observed ${observed}`, note]
    .filter(Boolean)
    .join("; ");

/** Returns a function that reads a battery's points. They are many, so it fetches them only after a change. */
export function pointReader(battery) {
  let known, list;
  return async () => {
    const { revision } = await get("/points/revision");
    if (revision !== known) [list, known] = [await get(`/batteries/${battery}/points`), revision];
    return list;
  };
}

export function tally(points) {
  const served = points.filter((point) => isServed(point) || point.sign_off);
  const having = (status) => served.filter((point) => point.status === status).length;
  return `${having("passed")} of ${served.length} passed, ${having("failed")} failed, ${having("retest")} to retest`;
}
