// The sign-off report, laid out for paper.

import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { live, nowS } from "../lib/live.js";
import { addressCell, isServed, pointReader, signOffText, signalCell, statusChip, tally } from "../lib/points.js";
import { button, card, facts, heading, notice, table } from "../lib/ui.js";

const stamp = (utcS) => format.timeWith({ dateStyle: "medium", timeStyle: "short" }, utcS);

function report(name, { points, simulated, software_version, site_file_sha256 }) {
  const expected = ({ sign_off, value_unit }) => [
    format.value(sign_off.expected, value_unit),
    sign_off.quality !== "good" && h("small", {}, sign_off.quality),
  ];
  const observed = ({ sign_off, earlier }) => [
    sign_off.observed,
    h("small", {}, sign_off.note),
    earlier.map((each) => h("small", {}, `Earlier: ${signOffText(each)}`)),
  ];
  const columns = [
    ["Signal", signalCell(name), "wrap"],
    ["DNP3", addressCell("dnp3")],
    ["IEC 61850", addressCell("iec61850"), "wrap"],
    ["Expected", expected, "wrap"],
    ["Observed", observed, "wrap"],
    ["Result", statusChip],
    ["Signed", ({ sign_off }) => [sign_off.by, h("small", {}, stamp(sign_off.utc_s))]],
  ];
  const open = points.filter((point) => isServed(point) && !point.sign_off).length;
  const about = facts([
    ["Site", live.site.name],
    ["Printed", `${stamp(nowS())} (${live.site.timezone})`],
    ["Software", `bal-gateway ${software_version}`],
    ["Site file SHA-256", h("code", {}, site_file_sha256)],
    ["Result", `${tally(points)}. Not checked: ${open}, which the CSV lists.`],
  ]);
  about.classList.add("left");
  const signatures = h(
    "div",
    { class: "signatures" },
    ["For the site", "For the utility"].map((party) => h("p", {}, `${party}: name, date and signature`)),
  );
  return [
    heading(
      `Point-to-point report: ${name}`,
      null,
      button("Print", () => print(), "primary"),
    ),
    card(
      null,
      simulated && notice("warning", "SIMULATED: this battery, or a part of it, is not real hardware."),
      about,
      table(
        columns,
        points.filter((point) => point.sign_off),
        "No point has been signed off.",
      ),
      signatures,
    ),
  ];
}

export default {
  title: "Point-to-point report",
  under: "points",
  async render(root, page) {
    const [name] = page.args;
    const readPoints = pointReader(name);
    const draw = async () => patch(root, report(name, await readPoints()));
    await draw();
    page.every(3, draw);
  },
};
