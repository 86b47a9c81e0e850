import { get, post, session } from "./api.js";
import { fill, h } from "./dom.js";
import { field, notice } from "./ui.js";

/** Resolves once there is a session, asking for a password if need be. */
export async function logIn(root) {
  Object.assign(session, await get("/session").catch(() => askForPassword(root)));
}

function askForPassword(root) {
  return new Promise((resolve) => {
    const name = h("input", { autocomplete: "username", autocapitalize: "none", required: true, maxlength: 64 });
    const password = h("input", { type: "password", autocomplete: "current-password", required: true });
    const problem = h("div", { role: "alert" });
    const submit = async (event) => {
      event.preventDefault();
      try {
        resolve(await post("/session", { name: name.value.trim(), password: password.value }));
      } catch (error) {
        fill(problem, notice("urgent", error.message));
        password.select();
      }
    };
    const form = h(
      "form",
      { class: "card stack", onsubmit: submit },
      h("div", { class: "brand" }, h("img", { src: "static/icon.svg", alt: "" }), h("h1", {}, "bal-gateway")),
      field("Name", name),
      field("Password", password),
      problem,
      h("button", { class: "primary" }, "Log in"),
    );
    const hint = h(
      "p",
      { class: "muted" },
      "No login yet? On the gateway, run ",
      h("code", {}, "bal-gateway user add"),
    );
    fill(root, h("main", { class: "login" }, form, hint));
    name.focus();
  });
}
