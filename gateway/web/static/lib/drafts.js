// Unsaved work, kept in the browser so that it survives leaving the page, a reload and a new login.

import { session } from "./api.js";

const SECRET = "secret draft";

/**
 * The place for one draft of this user, such as `draftStore("curve/container")`. `keep` takes anything that JSON holds.
 * A `secret` one stays in this tab and ends with it, so closing the tab asks first.
 */
export function draftStore(name, { secret = false } = {}) {
  const key = JSON.stringify([secret ? SECRET : "draft", session.name, name]);
  const storage = () => (secret ? sessionStorage : localStorage);
  // A browser may refuse storage, or be full. The editor must work all the same.
  const attempt = (action) => {
    try {
      return action();
    } catch {
      return null;
    }
  };
  return {
    read: () => attempt(() => JSON.parse(storage().getItem(key))),
    keep: (content) => attempt(() => storage().setItem(key, JSON.stringify(content))),
    drop: () => attempt(() => storage().removeItem(key)),
  };
}

const secretKeys = () => Object.keys(sessionStorage).filter((key) => key.startsWith(`["${SECRET}"`));
export const hasSecretDrafts = () => secretKeys().length > 0;
export const dropSecretDrafts = () => secretKeys().forEach((key) => sessionStorage.removeItem(key));

addEventListener("beforeunload", (event) => session.name && hasSecretDrafts() && event.preventDefault());
