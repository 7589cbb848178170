// One incident: what happened, what can be done, and the evidence.

import { get, getIfAny, post, session } from "./api.js";
import { html } from "./dom.js";
import { pathGraph } from "./graph.js";
import { severityBadge, stateBadge } from "./history.js";
import * as parts from "./parts.js";
import { planCard } from "./plan.js";
import { spreadPlot } from "./plot.js";

const { action, address, badge, count, facts, folded, link, quiet, section, when } = parts;
const MAX_WITNESSES = 200;
const MAX_ASES = 30;

/** @param {Incident} incident */
function standing(incident) {
  const { ended_at, first_seen, vantage_points, vantage_points_now } = incident;
  const lasted = parts.span((ended_at ? Date.parse(ended_at) : Date.now()) - Date.parse(first_seen));
  const ever = count(vantage_points, "vantage point");
  if (ended_at) return `It lasted ${lasted}, and reached ${ever}.`;
  if (incident.state === "masked") return `It began ${lasted} ago. Our own route hides whether it goes on.`;
  return `It began ${lasted} ago. Seen now at ${vantage_points_now} of the ${ever} that it has reached.`;
}

/** @param {Incident} incident */
function operations({ id, state, acknowledged, ignored_until }) {
  if (state === "ended" || !session.may("operate")) return null;
  /** @type {(verb: string, done: string, body?: object) => () => Promise<string>} */
  const act = (verb, done, body) => () => post(`incidents/${id}/${verb}`, body).then(() => done);
  const resolve = async () =>
    confirm("End this incident now? Its mitigation will be undone.") ? act("resolve", "Resolved.")() : undefined;
  return html(
    "p",
    { class: "row" },
    !acknowledged && action("Acknowledge", "", act("acknowledge", "Acknowledged.")),
    !ignored_until && action("Ignore for 4 hours", "", act("ignore", "Ignored for 4 hours.", { for: "4h" })),
    action("Resolve", "", resolve),
  );
}

/** @param {string | null} validity */
function rpkiState(validity) {
  if (!validity) return "Unknown: no RPKI source is in use.";
  /** @type {Record<string, string>} */
  const meaning = {
    valid: "A ROA allows this origin, so RPKI filters will not stop it.",
    invalid: "Networks that filter by RPKI drop this route.",
  };
  return [badge("plain", validity), " ", meaning[validity] ?? "No ROA covers it, so RPKI filters will not stop it."];
}

/** @param {Incident} incident */
function evidence(incident) {
  const { reason, reasons, rule, polluted_ases, allow_with, severity, suspects } = incident.evidence;
  const depth = incident.depth === null ? "" : ` at depth ${incident.depth}`;
  const polluted = polluted_ases.slice(0, MAX_ASES).map((asn) => `AS${asn}`).join(", ");
  const witnesses = incident.witnesses ?? [];
  const rows = witnesses.slice(0, MAX_WITNESSES).map((witness) => [
    `${witness.peer} at ${witness.collector}`,
    parts.pathCode(witness.path),
    witness.dropped_at ? badge("good", "dropped") : badge("bad", "carrying"),
  ]);
  return [
    facts([
      ["Why", [reason, parts.bullets(reasons)]],
      ["Severity", [severityBadge(incident.severity), " ", severity]],
      ["Suspects", suspects.map((asn) => `AS${asn}`).join(", ")],
      ["Rule", rule],
      ["Kind", `${incident.kind}${depth}, ${incident.scope}; ${incident.confidence} confidence`],
      ["RPKI", rpkiState(incident.rpki)],
      ["Prefix", [parts.prefixLink(incident.prefix), " of ", link(address(["clients", incident.client]), incident.client)]],
      ["Group", incident.group && link(address(["groups", incident.group]), incident.group)],
      ["Polluted", polluted + (polluted_ases.length > MAX_ASES ? ` and ${polluted_ases.length - MAX_ASES} more` : "")],
      ["Began", when(incident.first_seen)],
      ["Ended", incident.ended_at && when(incident.ended_at)],
      ["Taken by", incident.acknowledged?.by],
      ["Ignored until", incident.ignored_until && when(incident.ignored_until)],
    ]),
    folded(
      witnesses.length > rows.length ? `The first ${rows.length} vantage points` : "Each vantage point",
      parts.table(["Vantage point", "Path", "Now"], rows, "None."),
    ),
    allow_with && folded("A false alarm?", quiet("Add this to the client, and reload."), parts.snippet(allow_with)),
  ];
}

/**
 * The client's own routes or, where none is seen, just its origin.
 * @type {(incident: Incident) => Promise<Hop[][]>}
 */
async function rightfulPaths({ client, configured_prefix }) {
  /** @type {Page<SeenRoute> | null} */
  const seen = await getIfAny("seen", { prefix: configured_prefix });
  const paths = (seen?.items ?? []).filter(({ kind, path }) => !kind && path.length > 0).map(({ path }) => path);
  if (paths.length > 0 || !seen) return paths;
  /** @type {Client | null} */
  const settings = await getIfAny(`clients/${encodeURIComponent(client)}`);
  return Array.isArray(settings?.origins) ? [settings?.origins.slice(0, 1) ?? []] : [];
}

/** @param {Entry[]} entries */
const timeline = (entries) =>
  html(
    "ol",
    { class: "timeline" },
    entries
      .filter(({ step }) => step !== "progress")
      .reverse()
      .map(({ time, text, by }) => html("li", {}, when(time), html("span", {}, text, by && ` (${by})`))),
  );

/** @type {(place: Place) => Promise<Child>} */
export async function incidentPage({ parts: [, id] }) {
  const path = `incidents/${encodeURIComponent(id)}`;
  /** @type {[Incident, Page<Entry>, Page<Plan>]} */
  const [incident, entries, plans] = await Promise.all([get(path), get(`${path}/timeline`), get("plans", { incident: id })]);
  const rightful = await rightfulPaths(incident);
  const noPlan = "There is no plan: this client is set only to alert, or routing cannot help here.";
  return [
    html("h1", {}, incident.summary),
    html("p", { class: "lead" }, stateBadge(incident), " ", standing(incident)),
    html("div", {}, operations(incident)),
    section("Mitigation", plans.items.length > 0 ? planCard(plans.items[0]) : html("p", { class: "empty" }, noPlan)),
    html(
      "div",
      { class: "pair" },
      section("Paths", pathGraph(incident, rightful)),
      section("Vantage points", spreadPlot(incident, entries.items)),
    ),
    html("div", { class: "pair" }, section("Evidence", evidence(incident)), section("Timeline", timeline(entries.items))),
  ];
}
