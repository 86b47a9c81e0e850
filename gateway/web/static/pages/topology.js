// Makes, changes and removes aggregates and partitions.

import { get, put, remove } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { roleButton } from "../lib/roles.js";
import { card, chip, confirm, field, heading, notice, select, table, toast, unlessChanged } from "../lib/ui.js";

const named = (...values) => values.map((value) => [value, format.words(value)]);
const path = (kind, name) => `/${kind}/${encodeURIComponent(name)}`;
const revision = (entries, key, name) => (name ? entries.revisions[`${key}.${name}`] : "none");
const reshape = (text, action, kind) => roleButton("operator", "@site", text, action, kind);
const free = (entries) => Object.keys(entries.owners).filter((name) => entries.owners[name] == null);

/** A dry run first, so that whatever clients would notice is shown before it happens. */
async function change(address, entry, replaces, reload) {
  const call = (option) =>
    entry ? put(address, entry, { [option]: true, replaces }) : remove(address, { [option]: true, replaces });
  const go = async () => {
    const later = (await call("confirm")).effects.filter((effect) => !effects.includes(effect));
    toast("The topology has changed.");
    await reload(later);
  };
  const { effects } = await call("dry_run");
  if (!effects.length) return go();
  const body = h(
    "ul",
    {},
    effects.map((effect) => h("li", {}, effect)),
  );
  if (
    !(await confirm({ title: "This is what will change", body, verb: "Go ahead", danger: true, action: go })) &&
    entry
  ) {
    throw new Error("Nothing was changed.");
  }
}

function editAggregate(entries, reload, name) {
  const old = entries.aggregates[name] ?? { aggregate: [], dispatch: "balanced" };
  const title = h("input", { value: name, required: true, maxlength: 48, disabled: Boolean(name) });
  const boxes = [...old.aggregate, ...free(entries).filter((each) => each !== name)].map((each) =>
    h("input", { type: "checkbox", value: each, checked: old.aggregate.includes(each) }),
  );
  const rule = select(named("balanced", "max_power"), old.dispatch);
  return confirm({
    title: name ? `Change ${name}` : "New aggregate",
    verb: "Save",
    body: [
      field("Name", title),
      h(
        "div",
        { class: "toolbar", role: "group", "aria-label": "Members" },
        boxes.map((box) => h("label", { class: "check" }, box, box.value)),
      ),
      field("Dispatch", rule, "Balanced members run empty together. Max power offers the sum of their limits."),
    ],
    action: unlessChanged(revision(entries, "batteries", name), (replaces) => {
      const wanted = title.value.trim();
      if (!name && wanted in entries.owners) throw new Error(`The name ${wanted} is in use.`);
      const aggregate = boxes.filter((box) => box.checked).map((box) => box.value);
      return change(path("aggregates", wanted), { ...old, aggregate, dispatch: rule.value }, replaces, reload);
    }),
  });
}

function parseShares(text) {
  const shares = new Map();
  for (const line of text.split("\n").filter((each) => each.trim())) {
    const found = line.match(/^\s*([\w-]+)[\s:=]+(\d+(?:[.,]\d+)?)\s*%?\s*$/);
    if (!found) throw new Error(`"${line}" is not a name and a share, such as: homes 30`);
    if (shares.has(found[1])) throw new Error(`${found[1]} is there twice.`);
    // An object would put such a name first, and so change the order.
    if (/^\d+$/.test(found[1])) throw new Error(`Give the partition ${found[1]} a name with a letter in it.`);
    shares.set(found[1], Number(found[2].replace(",", ".")));
  }
  return Object.fromEntries(shares);
}

function editPartitions(entries, reload, name) {
  const old = entries.partitions[name] ?? { policy: "proportional", shares_pct: {} };
  const source = select(
    (name ? [name] : free(entries)).map((each) => [each, each]),
    name,
    { required: true },
  );
  const policy = select(named("proportional", "tranched", "reserved"), old.policy);
  const lines = Object.entries(old.shares_pct).map((pair) => pair.join(" "));
  const shares = h("textarea", { rows: 5, required: true, placeholder: "utility 70\nbackup 30" }, lines.join("\n"));
  return confirm({
    title: name ? `Share ${name} anew` : "New partitions",
    verb: "Save",
    body: [
      field("Source", source),
      field("Policy", policy),
      field("Shares", shares, "A name and its per cent on each line, top first."),
    ],
    action: unlessChanged(revision(entries, "partitions", name), (replaces) =>
      change(
        path("partitions", source.value),
        { policy: policy.value, shares_pct: parseShares(shares.value) },
        replaces,
        reload,
      ),
    ),
  });
}

function draw(entries, reload) {
  const origin = (key) => [
    "From",
    ([name]) => (entries.changed.includes(`${key}.${name}`) ? chip("Live change", "info") : chip("Site file")),
  ];
  const actions = (kind, key, edit) => [
    "",
    ([name]) => [
      reshape("Change", () => edit(entries, reload, name), "small"),
      reshape("Remove", () => change(path(kind, name), null, revision(entries, key, name), reload), "small"),
    ],
    "actions",
  ];
  const aggregates = [
    ["Name", ([name]) => name],
    ["Members", ([, entry]) => entry.aggregate.join(", "), "wrap"],
    ["Dispatch", ([, entry]) => format.words(entry.dispatch)],
    origin("batteries"),
    actions("aggregates", "batteries", editAggregate),
  ];
  const partitions = [
    ["Source", ([name]) => name],
    [
      "Shares",
      ([, entry]) =>
        Object.entries(entry.shares_pct)
          .map(([name, pct]) => `${name} ${format.number(pct)} %`)
          .join(", "),
      "wrap",
    ],
    ["Policy", ([, entry]) => format.words(entry.policy)],
    origin("partitions"),
    actions("partitions", "partitions", editPartitions),
  ];
  return [
    card(
      ["Aggregates", reshape("New aggregate", () => editAggregate(entries, reload))],
      table(aggregates, Object.entries(entries.aggregates), "There are none."),
    ),
    card(
      ["Partitions", reshape("New partitions", () => editPartitions(entries, reload))],
      table(partitions, Object.entries(entries.partitions), "There are none."),
    ),
  ];
}

export default {
  title: "Topology",
  icon: "M3 4h8v6H3zM13 4h8v6h-8zM3 14h18v6H3zM7 10v4M17 10v4",
  group: "Commission",
  order: 45,
  needs: "topology",
  render(root, page) {
    const [remarks, body] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
    const changed = (effects) =>
      reload(
        patch(
          remarks,
          effects.map((effect) => notice("info", effect)),
        ),
      );
    root.append(
      heading("Topology", "Changes act at once, and last across restarts. Charge is conserved."),
      remarks,
      body,
    );
    const reload = page.every(5, async () => patch(body, draw(await get("/topology/entries"), changed)));
  },
};
