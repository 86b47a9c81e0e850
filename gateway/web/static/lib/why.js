// The gateway's reasons for a battery's power. The words are the gateway's own; nothing is guessed here.

import { link } from "./battery.js";
import { h } from "./dom.js";
import * as format from "./format.js";
import { muted } from "./ui.js";

const PARTS = { asks: "Asked", decides: "Decided", also: "Also" };

/** The deciding reason, and under it what else is in force. */
export const whyLines = ({ summary, also, chain }) => [
  chain.some((each) => each.part !== "also") ? summary : muted(summary),
  also && h("small", {}, also),
];

/** For an event of /upcoming. */
export const obstacleNote = ({ obstacle }) => obstacle && `. As things stand it will not act: ${obstacle}`;

function step({ depth, battery, text, by, by_role }, name) {
  const setBy = by && muted(` · ${by}, ${format.words(by_role).toLowerCase()}`);
  const words = battery === name ? text[0].toUpperCase() + text.slice(1) : [link(battery), `: ${text}`];
  return h("li", { class: depth > 0 && "deeper", style: `--depth: ${depth}` }, words, setBy);
}

/** Every link, each indented under the one that it explains. */
export function whyChain({ name, why }) {
  const parts = Object.entries(PARTS).map(([part, title]) => {
    const steps = why.chain.filter((each) => each.part === part).map((each) => step(each, name));
    if (part === "asks" && !steps.length) steps.push(h("li", {}, muted("Nothing that may act asks for power")));
    return steps.length > 0 && [h("dt", {}, title), h("dd", {}, h("ul", {}, steps))];
  });
  return h("dl", { class: "why" }, parts);
}
