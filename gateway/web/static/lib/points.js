// What the point table and its report share.

import { h } from "./dom.js";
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
  const shown = all.slice(0, MAX_ADDRESSES).map(({ address, detail }) => h("code", { title: detail }, address));
  return h(
    "div",
    { class: "addresses" },
    shown,
    all.length > MAX_ADDRESSES && h("small", {}, `and ${all.length - MAX_ADDRESSES} more`),
  );
};

export function tally(points) {
  const served = points.filter((point) => isServed(point) || point.sign_off);
  const having = (status) => served.filter((point) => point.status === status).length;
  return `${having("passed")} of ${served.length} passed, ${having("failed")} failed, ${having("retest")} to retest`;
}
