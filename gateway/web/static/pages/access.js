import { get, put, session } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { button, card, confirm, field, heading, muted, table, toast } from "../lib/ui.js";

const ROLES = ["utility_operator", "facility_operator", "aggregator", "scheduler", "maintenance", "vendor", "guest"];
const ACTIONS = {
  controls: "Modes and controls",
  schedules: "Schedules",
  to_lockout: "Enter lockout",
  to_maintenance: "Enter maintenance",
  change_state: "Leave this state",
};
const ACCOUNT_COLUMNS = [
  ["Name", (account) => account.name, "wrap"],
  ["Kind", (account) => format.words(account.kind)],
  ["Role", (account) => format.words(account.role)],
  ["Place", (account) => (account.local ? "Local when on site" : "Remote")],
  ["Batteries", (account) => account.batteries?.join(", ") ?? "All", "wrap"],
];

async function changePassword() {
  const [old, fresh, again] = ["current", "new", "new"].map((kind) =>
    h("input", { type: "password", required: true, autocomplete: `${kind}-password` }),
  );
  const action = async () => {
    if (fresh.value !== again.value) throw new Error("The two new passwords differ.");
    Object.assign(session, await put("/session/password", { old: old.value, new: fresh.value }));
  };
  const body = [
    field("Present password", old),
    field("New password", fresh, "At least 10 characters"),
    field("New password again", again),
  ];
  if (await confirm({ title: "Change your password", body, verb: "Change", action }))
    toast("Your password has changed, and your other logins have ended.");
}

function permissionTable(permissions, duties) {
  const inStates = Object.entries(permissions).flatMap(([state, actions]) =>
    Object.entries(actions).map(([action, roles], index) => ({
      state: index === 0 && format.words(state),
      action: ACTIONS[action] ?? format.words(action),
      roles,
      local: state === "maintenance",
    })),
  );
  const always = duties.map(({ title, roles, local }, index) => ({
    state: index === 0 && "Any",
    action: title,
    roles,
    local,
  }));
  const cell = (role) => (row) =>
    row.roles.includes(role)
      ? h("span", { class: "toned good" }, row.local ? "Local only" : "Yes")
      : muted(format.NOTHING);
  const roleColumns = ROLES.map((role) => [
    format.words(role),
    cell(role),
    `narrow ${role === session.role ? "own" : ""}`,
  ]);
  const columns = [
    ["State", (row) => row.state && h("b", {}, row.state)],
    ["Action", (row) => row.action],
    ...roleColumns,
  ];
  const matrix = table(columns, [...inStates, ...always]);
  matrix.classList.add("matrix");
  return matrix;
}

export default {
  title: "Access",
  icon: "M12 3l7 3v5c0 5-3 8-7 10-4-2-7-5-7-10V6zM9 12l2 2 4-4",
  group: "Commission",
  order: 80,
  async render(root, page) {
    const [permissions, duties] = await Promise.all([get("/permissions"), get("/permissions/duties")]);
    const scope = session.batteries ? ` for ${session.batteries.join(", ")}` : "";
    const until = session.expires_s ? ` Your login ends on ${format.dayTime(session.expires_s)}.` : "";
    const you = `You are ${session.name}, a ${session.local ? "local" : "remote"} ${format.words(session.role).toLowerCase()}${scope}.${until}`;
    const always = h(
      "p",
      { class: "muted" },
      "Every role may monitor. The site file's permissions section sets the rows of the three states.",
    );
    root.append(
      heading("Access", you, session.csrf_token && button("Change password", changePassword)),
      card("Who may do what", permissionTable(permissions, duties), always),
    );
    const how = h(
      "p",
      { class: "muted" },
      "Add, change and remove them on the gateway, with ",
      h("code", {}, "bal-gateway user"),
      " or in the site file.",
    );
    if (!session.administrator) return;
    const accounts = h("div");
    root.append(card("Users, tokens and certificates", accounts, how));
    page.every(5, async () => patch(accounts, table(ACCOUNT_COLUMNS, await get("/accounts"))));
  },
};
