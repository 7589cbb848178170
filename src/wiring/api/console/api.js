// Talks to the appliance. The token lives in this tab only, and travels in a header: there is no
// cookie that another site could ride on.

const TOKEN = "routeward-token";
/** The appliance sends a keep-alive every five seconds. */
const IDLE_TIMEOUT_MS = 12000;

export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const session = {
  /** @type {Grant | null} */
  grant: null,
  hasToken: () => sessionStorage.getItem(TOKEN) !== null,
  /** @param {string | null} token */
  setToken: (token) => (token ? sessionStorage.setItem(TOKEN, token) : sessionStorage.removeItem(TOKEN)),
  /** @param {string} action */
  may: (action) => Boolean(session.grant?.actions.includes(action)),
  /** Whether the appliance itself, and not only some clients, may be seen. */
  isGlobal: () => session.grant?.clients === null,
};

/** @type {(path: string, options?: RequestInit) => Promise<Response>} */
async function request(path, options = {}) {
  const token = sessionStorage.getItem(TOKEN);
  const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
  const response = await fetch(`api/v1/${path}`, { ...options, headers });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `status ${response.status}`);
}

/** @typedef {URLSearchParams | Record<string, string>} Query */

/** @type {(path: string, query?: Query) => Promise<any>} */
export const get = async (path, query = {}) =>
  (await request(`${path}?${new URLSearchParams(query)}`)).json();

/**
 * Gives `null` if what is asked for does not exist.
 * @type {(path: string, query?: Query) => Promise<any>}
 */
export const getIfAny = (path, query) =>
  get(path, query).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

/** @type {(path: string, body?: object) => Promise<any>} */
export const post = async (path, body = {}) =>
  (await request(path, { method: "POST", body: JSON.stringify(body) })).json();

/** @type {(path: string, query: URLSearchParams, name: string) => Promise<void>} */
export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await request(`${path}?${query}`)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/**
 * Follows the event stream until it ends, falls silent, or `stop` is aborted.
 * @param {AbortController} stop
 * @param {() => void} onNews Called for any bytes: what changed is then asked for.
 */
export async function follow(stop, onNews) {
  const arm = () => setTimeout(() => stop.abort(), IDLE_TIMEOUT_MS);
  let watchdog = arm();
  try {
    const reader = (await request("events", { signal: stop.signal })).body?.getReader();
    while (reader && !(await reader.read()).done) {
      clearTimeout(watchdog);
      watchdog = arm();
      onNews();
    }
  } finally {
    clearTimeout(watchdog);
  }
}
