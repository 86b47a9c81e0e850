// What surrounds every page: the navigation, the site's state, and whether the connection is alive.

import { reloadConsole, remove, session } from "./api.js";
import { stateChip } from "./battery.js";
import { stopAny } from "./controls.js";
import { dropSecretDrafts, hasSecretDrafts } from "./drafts.js";
import { fill, h, icon, patch } from "./dom.js";
import * as format from "./format.js";
import { lastHeardS, live, subscribe } from "./live.js";
import { mayEver } from "./roles.js";
import { button, chip, confirm } from "./ui.js";

const GROUPS = ["Operate", "Plan", "Commission"];
const MENU_ICON = "M4 6h16M4 12h16M4 18h16";

function navigation(pages, current) {
  const link = (page) =>
    h(
      "a",
      { href: `#/${page.name}`, "aria-current": page.name === (current?.under ?? current?.name) && "page" },
      icon(page.icon ?? "M5 5h14v14H5z"),
      h("span", {}, page.title),
      page.badge?.(live) || null,
    );
  return GROUPS.map((group) => {
    const members = pages.filter((page) => !page.under && (page.group ?? GROUPS[0]) === group);
    return members.length > 0 && h("div", {}, h("h2", {}, group), members.map(link));
  });
}

async function logOut() {
  const action = async () => {
    await remove("/session");
    dropSecretDrafts();
    reloadConsole();
  };
  if (!hasSecretDrafts()) return action();
  const body = h("p", {}, "Your edits of the site file have not been applied, and logging out discards them.");
  return confirm({ title: "Log out?", body, verb: "Log out", danger: true, action });
}

const account = () => [
  h(
    "span",
    { class: "who" },
    h("b", {}, session.name),
    h("small", {}, `${format.words(session.role)}, ${session.local ? "local" : "remote"}`),
  ),
  session.csrf_token && button("Log out", logOut, "quiet log-out"),
];

/** On a phone the navigation is out of sight, so what is urgent stays in the top bar. */
function shortcuts(pages) {
  const alarms = pages.find((page) => page.name === "alarms");
  const properties = { class: "button phone-only", href: "#/alarms", "aria-label": "Show the alarms" };
  return [
    alarms && h("a", properties, icon(alarms.icon), alarms.badge(live)),
    mayEver("stop") && button("Stop…", stopAny, "danger phone-only"),
  ];
}

function topBar() {
  const { site, connected } = live;
  return [
    h("strong", { class: "site-name" }, site.name),
    h("span", { class: "live-value" }, stateChip(site.state)),
    h("span", { class: "dry-run" }, site.dry_run && chip("Dry run: nothing is written to hardware", "warning")),
    h(
      "span",
      { class: `pulse ${connected ? "" : "lost"}`, title: site.timezone },
      connected ? `Live ${format.time(lastHeardS())}` : "Offline",
    ),
    account(),
  ];
}

/** Draws the shell. Returns the element for pages, and a function that marks the current one. */
export function drawShell(root, pages, version) {
  const links = h("nav", { "aria-label": "Pages" });
  const bar = h("header", { class: "top-bar" });
  const banner = h("div", { class: "lost-banner", role: "alert" });
  const main = h("main", { tabindex: -1 });
  const brand = h(
    "div",
    { class: "brand" },
    h("img", { src: "static/icon.svg", alt: "" }),
    h("span", {}, "bal-gateway"),
  );
  const skip = button("Skip to the page", () => main.focus(), "skip");
  const side = h(
    "aside",
    {},
    brand,
    links,
    h("div", { class: "phone-only" }, account()),
    h("small", { class: "muted" }, `Version ${version}`),
  );
  const content = h("div", { class: "content" }, h("div", { class: "pinned" }, bar, banner), main);
  const shell = h("div", { class: "shell" }, skip, side, content);
  const showMenu = (open) => {
    shell.classList.toggle("menu-open", open);
    menu.setAttribute("aria-expanded", open);
  };
  const menu = button(icon(MENU_ICON), () => showMenu(!shell.classList.contains("menu-open")), "quiet phone-only", {
    "aria-label": "Menu",
  });
  const barParts = h("div", { class: "top-bar-parts" });
  bar.append(menu, barParts);
  links.onclick = ({ target }) => (target.closest("a") ? showMenu(false) : undefined);
  fill(root, shell);
  let current;
  const refresh = () => {
    patch(links, navigation(pages, current));
    patch(barParts, topBar(), shortcuts(pages));
    patch(
      banner,
      !live.connected &&
        `Connection lost. What you see is from ${format.time(lastHeardS())} and may be wrong. Trying again…`,
    );
    document.body.classList.toggle("offline", !live.connected);
  };
  subscribe(refresh);
  const mark = (page) => {
    current = page;
    showMenu(false);
    document.title = `${page.title} · ${live.site.name}`;
    refresh();
  };
  return { main, mark };
}
