import { get, post, put, session, url } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { live, subscribe } from "../lib/live.js";
import { button, card, confirm, download, empty, facts, heading, notice, table } from "../lib/ui.js";

const MAX_SHOWN = 200;
const RETEST_COLUMNS = [
  ["Battery", (point) => point.battery],
  [
    "Point",
    (point) =>
      point.signal === "*" ? "Every point" : [point.signal, h("small", {}, point.addresses.slice(0, 4).join(", "))],
    "wrap",
  ],
  ["Why", (point) => point.why],
];
const diffLine = (line) => h("span", { class: { "+": "good", "-": "urgent", "@": "muted" }[line[0]] }, line);

function effectsView({ diff, warnings, changed_keys, added, removed, retest, retest_count }) {
  if (!diff.length) return empty("This is the file that is running.");
  const listed = (label, names) =>
    names.length > 0 && [label, names.slice(0, 20).join(", ") + (names.length > 20 ? "…" : "")];
  return [
    warnings.map((warning) => notice("warning", warning)),
    changed_keys.includes("web") &&
      notice("warning", "The web section changes. Make sure that you can still reach the console afterwards."),
    facts([listed("Changed", changed_keys), listed("Batteries added", added), listed("Batteries removed", removed)]),
    h("pre", { class: "diff" }, diff.slice(0, MAX_SHOWN).map(diffLine), diff.length > MAX_SHOWN && "…"),
    h("h3", {}, retest_count > MAX_SHOWN ? `To retest: the first ${MAX_SHOWN} of ${retest_count}` : "To retest"),
    table(RETEST_COLUMNS, retest.slice(0, MAX_SHOWN), "No point that is served now needs checking again."),
  ];
}

async function restart(title, action) {
  const body = notice(
    "warning",
    "The gateway restarts: every battery goes to zero, and masters must connect again. Settings and schedules come back.",
  );
  if (!(await confirm({ title, body, verb: "Apply and restart", danger: true, action }))) return;
  let wasLost = false;
  subscribe(() => (live.connected ? wasLost && location.reload() : (wasLost = true)));
}

export default {
  title: "Site file",
  icon: "M6 3h8l4 4v14H6zM14 3v4h4M10.500 11l-2 2.500 2 2.500M13.500 11l2 2.500-2 2.500",
  group: "Commission",
  order: 70,
  async render(root) {
    const note = "Preview a change, see which points it touches, and apply it or roll it back.";
    if (!session.administrator)
      return root.append(
        heading("Site file", note),
        card(null, empty("Only the facility operator may see the site file, and only on site.")),
      );
    const file = await get("/site-file");
    const effects = h("div", { class: "stack" });
    const edited = () => {
      apply.disabled = true;
      fill(effects, empty("Edit the file, then preview it."));
    };
    const text = h(
      "textarea",
      { class: "code", rows: 30, wrap: "off", spellcheck: "false", "aria-label": "The site file", oninput: edited },
      file.text,
    );
    const preview = async () => {
      const asked = text.value;
      fill(effects, empty("Checking…"));
      try {
        const found = await post("/site-file/preview", { text: asked });
        if (asked !== text.value) return;
        fill(effects, effectsView(found));
        apply.disabled = !found.diff.length;
      } catch (error) {
        fill(effects, notice("urgent", error.message));
      }
    };
    const apply = button(
      "Apply",
      () =>
        restart("Apply this site file?", () => put("/site-file", { text: text.value, replaces_sha256: file.sha256 })),
      "primary",
    );
    const showPrevious = () => {
      text.value = file.previous;
      edited();
      return preview();
    };
    const rollBack = button("Roll back…", showPrevious, "", {
      disabled: file.previous == null,
      title: "Preview the file that ran before the last change",
    });
    edited();
    root.append(
      heading("Site file", note, rollBack, download("Support bundle", url("/support-bundle.zip"))),
      h(
        "div",
        { class: "stack" },
        file.sha256 !== file.running_sha256 &&
          notice("info", "The file on disk, shown here, is not the one that is running."),
        file.warnings.map((warning) => notice("warning", warning)),
      ),
      h(
        "div",
        { class: "split" },
        card(["File", button("Preview", preview)], text),
        card(["What would change", apply], effects),
      ),
    );
  },
};
