import { get, post, session, url } from "../lib/api.js";
import { link } from "../lib/battery.js";
import { h, patch } from "../lib/dom.js";
import { draftStore } from "../lib/drafts.js";
import * as format from "../lib/format.js";
import { may } from "../lib/roles.js";
import {
  button,
  card,
  chip,
  download,
  heading,
  muted,
  oneAtATime,
  search,
  segments,
  table,
  toolbar,
} from "../lib/ui.js";

const KINDS = [
  ["", "All"],
  ["command", "Commands"],
  ["refusal", "Refusals"],
  ["alarm", "Alarms"],
  ["note", "Notes"],
  ["access", "Access"],
];
const LONGEST_VALUE = 60;

function brief(value) {
  const text = format.value(value);
  return text.length > LONGEST_VALUE ? h("span", { title: text }, `${text.slice(0, LONGEST_VALUE)}…`) : text;
}

function what(entry) {
  const message = entry.message && h("small", {}, entry.message);
  if (entry.kind === "note") return [chip("Note", "info"), " ", entry.message];
  if (entry.kind === "refusal")
    return [
      chip("Refused", "urgent"),
      " ",
      h("code", {}, entry.signal),
      entry.new != null && [" → ", brief(entry.new)],
      message,
    ];
  if (entry.title && entry.signal.startsWith("user."))
    return [`${entry.title}: `, h("b", {}, entry.new), entry.message && h("small", {}, format.words(entry.message))];
  if (entry.title) return [entry.title, message];
  if (entry.new instanceof Object) {
    const texts = `Before: ${format.value(entry.old)}\n\nAfter: ${format.value(entry.new)}`;
    return h("details", {}, h("summary", {}, h("code", {}, entry.signal), " changed"), h("pre", {}, texts));
  }
  const change = entry.new != null && [
    " ",
    entry.old != null && muted([brief(entry.old), " "]),
    "→ ",
    h("b", {}, brief(entry.new)),
  ];
  return [h("code", {}, entry.signal), change, message];
}

const COLUMNS = [
  ["Time", (entry) => format.dateTime(entry.utc_s), "nowrap"],
  [
    "Who",
    (entry) =>
      entry.face === "gateway"
        ? muted("The gateway")
        : [entry.who, h("small", {}, `${format.words(entry.role)}, ${entry.face}`)],
    "wrap",
  ],
  ["Where", (entry) => link(entry.unit), "wrap"],
  ["What", what, "wrap main"],
];

export default {
  title: "Log",
  icon: "M6 3h12v18H6zM9 8h6M9 12h6M9 16h3",
  order: 30,
  render(root, page) {
    const wanted = { unit: page.args[0], kind: "", search: "" };
    const [list, csv] = [h("div"), download("Download CSV")];
    let cursors = [];
    const filter = (changes) => {
      Object.assign(wanted, changes);
      cursors = [];
      return reload();
    };
    const draft = draftStore(`note/${wanted.unit ?? ""}`);
    const note = h("input", {
      value: draft.read(),
      oninput: () => draft.keep(note.value),
      class: "grow",
      required: true,
      maxlength: 2000,
      "aria-label": "Note",
      placeholder: "Write a note for the next shift",
    });
    const addNote = oneAtATime(async () => {
      await post("/notes", { text: note.value, unit: wanted.unit ?? session.batteries?.[0] });
      note.value = "";
      draft.drop();
      await filter({});
    });
    root.append(
      heading(
        wanted.unit ? `Log of ${wanted.unit}` : "Log",
        "Every command and refusal from every face, with alarms, logins and notes.",
        csv,
      ),
    );
    if (may("note", wanted.unit))
      root.append(
        h(
          "form",
          { class: "toolbar", onsubmit: addNote },
          note,
          h("button", { class: "primary", onclick: (event) => event.detail < 2 }, "Add note"),
        ),
      );
    root.append(
      card(
        null,
        toolbar(
          segments(KINDS, "", (kind) => filter({ kind })),
          h("span", { class: "grow" }),
          search("Search the log", (words) => filter({ search: words })),
        ),
        list,
      ),
    );
    let latest;
    const reload = page.every(3, async () => {
      csv.href = url("/audit.csv", wanted);
      const asked = (latest = get("/audit", { ...wanted, limit: 50, cursor: cursors.at(-1) }));
      const { entries, next } = await asked;
      if (asked !== latest) return;
      const newer = button("Newer", () => reload(cursors.pop()), "small", { disabled: !cursors.length });
      const older = button("Older", () => reload(cursors.push(next)), "small", { disabled: !next });
      patch(
        list,
        table(COLUMNS, entries, "Nothing matches."),
        (next || cursors.length > 0) && h("div", { class: "toolbar pager" }, newer, older),
      );
    });
  },
};
