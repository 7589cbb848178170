// Groups: each is one real event, with its incidents and what can be done to all of them.

import { get, post, session } from "./api.js";
import { html } from "./dom.js";
import { SEVERITIES, choice, incidentTable, severityBadge } from "./history.js";
import * as parts from "./parts.js";
import { planCard } from "./plan.js";

const { action, address, ago, badge, count, facts, link, section, when } = parts;
const MAX_SHOWN = 25;

/** @param {Group} group */
function groupBadge({ state, severity, notified }) {
  if (state === "ended") return badge("good", "ended");
  if (!notified) return badge("plain", "ignored");
  return state === "quiet" ? badge("plain", "quiet") : severityBadge(severity);
}

/**
 * The page of a group's only incident says more than the group's own.
 * @type {(group: Group) => string}
 */
const addressOf = ({ id, incidents, lead_incident }) =>
  address(incidents === 1 && lead_incident ? ["incidents", lead_incident] : ["groups", id]);

/** @type {(groups: Group[], whenEmpty: Child) => HTMLElement} */
export function groupTable(groups, whenEmpty) {
  const rows = groups.map((group) => [
    groupBadge(group),
    link(addressOf(group), group.summary),
    ago(group.first_seen),
    html("span", { class: "together" }, `${group.open_incidents} open, ${group.incidents} ever`),
  ]);
  return parts.table(["State", "What happened", "Began", "Incidents"], rows, whenEmpty);
}

/** @param {Group} group */
function operations({ id, state, acknowledged, ignored_until }) {
  if (state === "ended" || !session.may("operate")) return null;
  const acknowledge = () => post(`groups/${id}/acknowledge`).then(() => "Acknowledged.");
  const ignore = () => post(`groups/${id}/ignore`, { for: "4h" }).then(() => "Ignored for 4 hours.");
  return html(
    "p",
    { class: "row" },
    !acknowledged && action("Acknowledge all", "", acknowledge),
    !ignored_until && action("Ignore all for 4 hours", "", ignore),
  );
}

/**
 * Only the plans that are shown are approved.
 * @type {(group: Group, proposed: Page<Plan>) => Child}
 */
function approval({ id }, { items, next }) {
  if (items.length === 0) return null;
  const approve = async () => {
    /** @type {Approvals} */
    const { approved, denied } = await post(`groups/${id}/approve`, { plans: items.map((plan) => plan.id) });
    if (denied.length > 0) throw new Error(`${count(denied.length, "plan")} could not start: ${denied[0].error}`);
    return `Approved ${count(approved.length, "plan")}.`;
  };
  return section(
    "Plans that await approval",
    html("p", {}, session.may("mitigate") && action(`Approve ${count(items.length, "plan")}`, "primary", approve)),
    html("div", {}, next !== null && parts.quiet("More follow once these are approved.")),
    parts.folded("What they would do", items.map(planCard)),
  );
}

/** @type {(id: string) => Promise<Child>} */
async function groupPage(id) {
  /** @type {[Group, Page<Incident>, Page<Plan>]} */
  const [group, incidents, proposed] = await Promise.all([
    get(`groups/${encodeURIComponent(id)}`),
    get("incidents", { group: id, limit: String(MAX_SHOWN) }),
    get("plans", { group: id, state: "proposed" }),
  ]);
  return [
    html("h1", {}, group.summary),
    html("p", { class: "lead" }, groupBadge(group), ` ${group.open_incidents} of ${count(group.incidents, "incident")} open.`),
    html("div", {}, operations(group)),
    facts([
      ["Client", link(address(["clients", group.client]), group.client)],
      ["Severity", group.severity],
      ["Offenders", group.offenders.map((asn) => `AS${asn}`).join(", ")],
      ["Seen by", `up to ${count(group.vantage_points, "vantage point")}`],
      ["Began", when(group.first_seen)],
      ["Quiet since", group.quiet_since && when(group.quiet_since)],
      ["Taken by", group.acknowledged?.by],
      ["Ignored until", group.ignored_until && when(group.ignored_until)],
    ]),
    html("div", {}, approval(group, proposed)),
    section(
      "Incidents",
      incidentTable(incidents.items, "None is kept."),
      incidents.next !== null && html("p", {}, link(address(["incidents"], { group: id }), "All its incidents →")),
    ),
  ];
}

/** @type {(place: Place) => Promise<Child>} */
export async function groupsPage(place) {
  if (place.parts[1]) return groupPage(place.parts[1]);
  /** @type {Page<Group>} */
  const page = await get("groups", place.query);
  return [
    html("h1", {}, "Groups"),
    parts.searchForm(
      place,
      "Search",
      parts.textField(place, "Client", "client", "any"),
      choice(place, "State", "state", ["open,quiet", "ended"]),
      choice(place, "Severity", "severity", SEVERITIES),
    ),
    groupTable(page.items, String(place.query) ? "Nothing matches. Try fewer filters." : "Nothing has happened."),
    parts.pager(place, page.next),
  ];
}
