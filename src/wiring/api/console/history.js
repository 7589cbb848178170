// Every incident, to search and to export.

import { download, get } from "./api.js";
import { html } from "./dom.js";
import { action, address, ago, badge, field, link, pager, searchForm, table, textField } from "./parts.js";

const KINDS = ["origin", "path", "leak", "unexpected", "visibility", "rpki", "misconfiguration"];
export const SEVERITIES = ["critical", "warning", "info"];

/** @type {Record<Severity, Tone>} */
const TONES = { critical: "bad", warning: "warn", info: "plain" };

/** @type {(severity: Severity) => HTMLElement} */
export const severityBadge = (severity) => badge(TONES[severity], severity);

/** @type {(incident: Incident) => boolean} */
const isAttack = ({ severity }) => severity === "critical";

/** @param {Incident} incident */
export function stateBadge(incident) {
  if (incident.state === "ended") return badge("good", "ended");
  if (incident.ignored_until) return badge("plain", "ignored");
  const isHiddenAttack = incident.state === "masked" && isAttack(incident);
  return badge(isHiddenAttack ? "warn" : TONES[incident.severity], incident.state);
}

/** @type {(incidents: Incident[], whenEmpty: Child) => HTMLElement} */
export function incidentTable(incidents, whenEmpty) {
  const rows = incidents.map((incident) => [
    stateBadge(incident),
    link(address(["incidents", incident.id]), incident.summary),
    ago(incident.first_seen),
    html("span", { class: "together" }, `${incident.vantage_points_now} now, ${incident.vantage_points} ever`),
  ]);
  return table(["State", "What happened", "Began", "Vantage points"], rows, whenEmpty);
}

/** @type {(place: Place, label: string, name: string, values: string[]) => HTMLElement} */
export function choice({ query }, label, name, values) {
  /** @param {string} value */
  const option = (value) =>
    html("option", { value: value || " ", selected: value === (query.get(name) ?? "") }, value.replace(",", " or ") || "any");
  return field(label, html("select", { name }, ["", ...values].map(option)));
}

/** @type {(place: Place) => Promise<Child>} */
export async function historyPage(place) {
  /** @type {Page<Incident>} */
  const page = await get("incidents", place.query);
  /** @param {string} format */
  const save = (format) => () => {
    const query = new URLSearchParams(place.query);
    query.delete("cursor");
    query.set("format", format);
    return download("incidents/export", query, `incidents.${format}`);
  };
  const isFiltered = String(place.query) !== "";
  return [
    html("h1", {}, "Incidents"),
    searchForm(
      place,
      "Search",
      textField(place, "Text", "q", "AS64500, a prefix, an id"),
      textField(place, "Client", "client", "any"),
      textField(place, "Group", "group", "any"),
      choice(place, "State", "state", ["open,masked", "ended"]),
      choice(place, "Severity", "severity", SEVERITIES),
      choice(place, "Kind", "kind", KINDS),
    ),
    incidentTable(page.items, isFiltered ? "Nothing matches. Try fewer filters." : "There has been no incident."),
    pager(place, page.next),
    page.items.length > 0 &&
      html("p", { class: "row" }, action("Export CSV", "", save("csv")), action("Export JSON", "", save("json"))),
  ];
}
