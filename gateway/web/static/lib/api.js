// Calls to /api/v1. A refusal is thrown as an ApiError.

export class ApiError extends Error {
  /** `revision` comes with the cause "changed": it is that of what someone else saved. */
  constructor(status, { cause, message, revision }) {
    super(message);
    Object.assign(this, { status, cause, revision });
  }
}

const TIMEOUT_MS = 30_000;

/** Who is logged in, as /session gives it. */
export const session = {};

export function url(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([key, value]) => [value].flat().map((each) => [key, each]));
  const search = String(new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")));
  return `api/v1${path}${search && `?${search}`}`;
}

async function callOnce(method, address, body) {
  let response, text;
  try {
    response = await fetch(address, {
      method,
      headers: {
        "Content-Type": body instanceof Blob ? "text/csv" : "application/json",
        "X-CSRF-Token": session.csrf_token ?? "",
      },
      body: body instanceof Blob ? body : JSON.stringify(body),
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    text = await response.text();
  } catch {
    const doubt = method === "GET" ? "" : " It may or may not have acted: check before you try again.";
    throw new ApiError(0, { cause: "unreachable", message: `The gateway did not answer.${doubt}` });
  }
  const content = response.headers.get("Content-Type")?.includes("json") && text ? JSON.parse(text) : null;
  if (response.ok) return content;
  throw new ApiError(response.status, { message: `The gateway answered ${response.status}.`, ...content });
}

/** Starts the console afresh, without the question about unsaved drafts, which a reload keeps. */
export function reloadConsole() {
  delete session.name;
  location.reload();
}

const grantOf = ({ name, role, local, batteries, may }) => JSON.stringify([name, role, local, batteries, may]);

/** Takes up a login that another tab has renewed. Reloads, and resolves to false, if it has ended or its role differs. */
export async function renewSession() {
  const fresh = await callOnce("GET", url("/session")).catch((error) => {
    if (error.status !== 401) throw error;
    return {};
  });
  const same = grantOf(fresh) === grantOf(session);
  if (same) Object.assign(session, fresh);
  else reloadConsole();
  return same;
}

/** A request that was refused for its login has done nothing, so it is safe to send again. */
async function call(method, address, body) {
  try {
    return await callOnce(method, address, body);
  } catch (error) {
    const outdated = error.cause === "csrf" || (error.status === 401 && !address.endsWith("/password"));
    if (outdated && session.name && (await renewSession())) return callOnce(method, address, body);
    throw error;
  }
}

export const get = (path, query) => call("GET", url(path, query));
export const post = (path, body, query) => call("POST", url(path, query), body);
/** Sends a CSV file's bytes as they are, whatever its encoding. */
export const upload = post;
export const put = (path, body, query) => call("PUT", url(path, query), body);
export const remove = (path, query) => call("DELETE", url(path, query));

/** The values of a unit's signals, by name. */
export async function values(unit, ...prefix) {
  const readings = await get(`/units/${unit}/signals`, { prefix });
  return Object.fromEntries(Object.entries(readings).map(([name, reading]) => [name, reading.value]));
}
