// Clients, their rules, and what is seen for their prefixes.

import { get } from "./api.js";
import { html } from "./dom.js";
import { address, badge, code, count, hopText, link, pager, prefixLink, section, table } from "./parts.js";

const MAX_PREFIXES = 20;

/** @type {(filter: number[] | "any") => string} */
const ases = (filter) => (filter === "any" ? "any AS" : filter.map((asn) => `AS${asn}`).join(", "));

/** @type {(prefixes: string[], most: number) => Child} */
const some = (prefixes, most) => [
  code(prefixes.slice(0, most).join(", ")),
  prefixes.length > most && ` and ${(prefixes.length - most).toLocaleString("en")} more`,
];

/** @param {Client} client */
const defence = ({ mitigation, approval }) =>
  mitigation === "alert" ? "alert only" : `${mitigation}, ${approval === "auto" ? "automatically" : "on approval"}`;

/** @param {Client} client */
const health = ({ name, open_incidents }) =>
  open_incidents === 0
    ? badge("good", "quiet")
    : link(address(["incidents"], { client: name, state: "open,masked" }), badge("bad", count(open_incidents, "incident")));

/** @type {(place: Place) => Promise<Child>} */
async function list(place) {
  /** @type {Page<Client>} */
  const page = await get("clients", place.query);
  const rows = page.items.map((client) => [
    link(address(["clients", client.name]), client.name),
    health(client),
    ases(client.origins),
    some(client.prefixes, 3),
    defence(client),
  ]);
  const none = "Your token covers no client that is configured now.";
  return [html("h1", {}, "Clients"), table(["Name", "Now", "Origins", "Prefixes", "Defence"], rows, none), pager(place, page.next)];
}

/** @type {(place: Place) => Promise<Child>} */
async function one(place) {
  const path = `clients/${encodeURIComponent(place.parts[1])}`;
  /** @type {[Client, Page<Seen>]} */
  const [client, seen] = await Promise.all([get(path), get(`${path}/prefixes`, place.query)]);
  const seenRows = seen.items.map(({ prefix, routes }) => [
    prefixLink(prefix),
    routes.length === 0
      ? "No route has been heard."
      : routes.map(({ origin, kind, vantage_points }) =>
          html(
            "div",
            {},
            badge(kind ? "bad" : "good", kind ?? "fine"),
            ` from ${origin === null ? "inside" : `AS${hopText(origin)}`}, at ${count(vantage_points, "vantage point")}`,
          ),
        ),
  ]);
  const rules = [client, ...client.rules].filter(({ prefixes }) => prefixes.length > 0);
  /** @type {Child[][]} */
  const ruleRows = rules.map((rule) => [some(rule.prefixes, MAX_PREFIXES), ases(rule.origins), ases(rule.neighbors)]);
  if (client.unannounced.length > 0) ruleRows.push([some(client.unannounced, MAX_PREFIXES), "must never appear", "–"]);
  return [
    html("h1", {}, client.name),
    html("p", { class: "lead" }, health(client), ` Defence: ${defence(client)}.`),
    section("Seen now", table(["Prefix", "Routes"], seenRows, "There are no more prefixes."), pager(place, seen.next)),
    section("Rules", table(["Prefixes", "From", "Through"], ruleRows, "")),
  ];
}

/** @type {(place: Place) => Promise<Child>} */
export const clientsPage = (place) => (place.parts[1] ? one(place) : list(place));
