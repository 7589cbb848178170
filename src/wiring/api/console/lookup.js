// What is known about one prefix, and what a route to it would cause.

import { Refusal, get, getIfAny, session } from "./api.js";
import { html } from "./dom.js";
import * as parts from "./parts.js";

const { badge, pathCode, section, table, textField } = parts;
const MAX_ROUTES = 200;

/** @type {(prefix: string, path: string) => Promise<Child>} */
async function explanation(prefix, path) {
  /** @type {Explanation} */
  const { outcome, summary, reason, rules, allow_with } = await get("explain", { prefix, path });
  const tone = outcome === "incident" ? "bad" : outcome === "allowed" ? "good" : "plain";
  return section(
    "What that route would cause",
    html("p", { class: "lead" }, badge(tone, outcome), " ", summary),
    parts.facts([
      ["Why", reason],
      ["Rules", rules.length > 0 && rules.map((rule) => html("div", {}, rule))],
      ["To allow it", allow_with && parts.snippet(allow_with)],
    ]),
  );
}

/** @type {(prefix: string) => Promise<Child>} */
async function seen(prefix) {
  /** @type {Page<SeenRoute> | null} */
  const page = prefix.includes("/") ? await getIfAny("seen", { prefix }) : null;
  const routes = [...(page?.items ?? [])].sort((a, b) => Number(!a.kind) - Number(!b.kind));
  const rows = routes.slice(0, MAX_ROUTES).map((route) => [
    badge(route.kind ? "bad" : "good", route.kind ?? "fine"),
    `${route.peer} at ${route.collector}`,
    pathCode(route.path),
    parts.ago(route.time),
  ]);
  const none = page ? "No vantage point carries exactly this prefix." : "Only prefixes within the clients' space are watched.";
  return section(
    "Seen by vantage points",
    table(["Verdict", "Vantage point", "Path", "Heard"], rows, none),
    routes.length > rows.length && parts.quiet(`And ${routes.length - rows.length} more.`),
  );
}

/** @type {(prefix: string) => Promise<Child>} */
async function ownRoutes(prefix) {
  /** @type {Destination | null} */
  const found = await getIfAny("routes", { prefix });
  if (!found) return null;
  const rows = found.routes.map(({ best, refused, lost_on, neighbor, path, local_preference }) => [
    best ? badge("good", "best") : badge("plain", refused ? `refused: ${refused}` : `lost on ${lost_on}`),
    neighbor,
    pathCode(path),
    local_preference,
  ]);
  return section(
    `Our BGP routes to ${found.prefix}`,
    found.originated && html("p", {}, "We originate this prefix."),
    table(["Choice", "Neighbour", "Path", "Local preference"], rows, "No neighbour has sent a route."),
  );
}

/** @type {(place: Place) => Promise<Child>} */
async function results({ query }) {
  const [prefix, path] = [query.get("prefix"), query.get("path")];
  if (!prefix) {
    return html("p", { class: "empty" }, "Give a prefix to see who carries it. Add a path to learn whether that route would be an incident.");
  }
  try {
    return await Promise.all([path && explanation(prefix, path), seen(prefix), session.isGlobal() && ownRoutes(prefix)]);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return html("p", { class: "alarm" }, badge("bad", "refused"), html("span", {}, error.message));
  }
}

/** @type {(place: Place) => Promise<Child>} */
export async function lookupPage(place) {
  const fields = [textField(place, "Prefix", "prefix", "203.0.113.0/24"), textField(place, "AS path, origin last", "path", "optional")];
  return [html("h1", {}, "Look up a route"), parts.searchForm(place, "Look up", fields), await results(place)];
}
