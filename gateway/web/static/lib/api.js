// Calls to /api/v1. A refusal is thrown as an ApiError.

export class ApiError extends Error {
  constructor(status, cause, message) {
    super(message);
    Object.assign(this, { status, cause });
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

async function call(method, address, body) {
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
    throw new ApiError(0, "unreachable", `The gateway did not answer.${doubt}`);
  }
  const content = response.headers.get("Content-Type")?.includes("json") && text ? JSON.parse(text) : null;
  if (response.ok) return content;
  if (response.status === 401 && session.name && !address.endsWith("/password")) location.reload();
  throw new ApiError(response.status, content?.cause, content?.message ?? `The gateway answered ${response.status}.`);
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
