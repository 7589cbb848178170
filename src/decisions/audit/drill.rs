//! Puts simulated attacks through the real rules and the real planner.

use super::delivery::{is_exported, not_running, obstacles};
use super::forwarding::silent_canaries;
use super::mesh;
use super::report::{Attack, Check, Drill, Finding, Outcome, Readiness, Severity, Status};
use super::rpki::{has_valid_origin, loose_roas, rpki_objections};
use super::subject::Subject;
use crate::config::{Approval, AsFilter, Import, Mode};
use crate::detect::Offence;
use crate::mitigate::{Measures, MeasuresView, Planner, Refusal, Threat, is_delegated};
use crate::route::{AsPath, Asn, Prefix, Route, Source};
use crate::rpki::Table;
use crate::text::count;

/// The last of the AS numbers for documentation (RFC 5398).
const FIRST_ATTACKER_ASN: u32 = 64_511;

/// The whole report except its checklist.
pub(super) fn examine(subject: &Subject) -> Readiness {
    let mut findings = Vec::new();
    let run = |(attack, prefix, path)| drill(subject, attack, prefix, path, &mut findings);
    let mut attacks = Vec::from_iter(attacks(subject).into_iter().map(run));
    let partners = mesh::partners(subject);
    attacks.iter_mut().for_each(|drill| mesh::add_request(subject, &partners, drill));
    findings.extend(mesh::findings(subject));
    findings.extend(loose_roas(subject));
    findings.extend(cannot_split(subject, partners.len()));
    findings.extend(not_running(subject));
    // These say the same, and more exactly.
    if !findings.iter().any(|it| matches!(it.check, Check::Blind | Check::NoClientRoute)) {
        findings.extend(not_seen(subject));
    }
    findings.extend(silent_canaries(subject));

    // Several attacks meet the same fault, and one fix mends it for all.
    findings.sort_by_key(|finding| finding.severity);
    let mut distinct: Vec<Finding> = Vec::new();
    for finding in findings {
        let is_same = |known: &Finding| {
            known.check == finding.check
                && known.objects == finding.objects
                && (known.fix == finding.fix || !known.objects.is_empty())
        };
        if !distinct.iter().any(is_same) {
            distinct.push(finding);
        }
    }
    Readiness {
        client: subject.client.name.clone(),
        prefix: subject.prefix,
        status: distinct.first().map_or(Status::Ready, Finding::status),
        partners,
        attacks,
        findings: distinct,
        checklist: Vec::new(),
    }
}

fn attacks(subject: &Subject) -> Vec<(Attack, Prefix, AsPath)> {
    let is_known = |asn: Asn| {
        let lists = |filter: &AsFilter| filter.listed().contains(&asn);
        subject.rules.rules_for(subject.prefix).any(|rule| {
            lists(rule.origins) || lists(rule.neighbors) || rule.client.defenders.contains(&asn)
        })
    };
    let mut strangers = (FIRST_ATTACKER_ASN..).map(Asn).filter(|&asn| !is_known(asn));
    let attacker = strangers.next().unwrap_or(Asn(0));
    let stranger = strangers.next().unwrap_or(Asn(0));
    let origin = subject.rule.origins.listed().first().copied().unwrap_or(stranger);
    let own = AsPath::from_iter([attacker]);
    let length = subject.prefix.length();
    [
        (Attack::Exact, Some(subject.prefix), own.clone()),
        (Attack::Subprefix, weakest_part(subject, length + 1), own.clone()),
        (Attack::Longest, weakest_part(subject, length.max(subject.limit())), own),
        (Attack::ForgedOrigin, Some(subject.prefix), AsPath::from_iter([attacker, origin])),
    ]
    .into_iter()
    .filter_map(|(attack, prefix, path)| Some((attack, prefix?, path)))
    .collect()
}

/// An attacker would choose a part that we cannot answer, if there is one.
fn weakest_part(subject: &Subject, length: u8) -> Option<Prefix> {
    let first = subject.parts(subject.prefix, length).next()?;
    if subject.mode() != Mode::Announce || length > subject.limit() {
        return Some(first);
    }
    let is_weak = |&part: &Prefix| {
        let answers = part.halves().filter(|_| length < subject.limit()).unwrap_or([part; 2]);
        answers.iter().any(|&ours| !has_valid_origin(subject, ours) || !is_exported(subject, ours))
    };
    // A ROA for a small part may slip through the sample.
    let roas = subject.rpki.into_iter().flat_map(|rpki| rpki.within(subject.prefix));
    let attested = roas.filter_map(|roa| Prefix::new(roa.prefix.address(), length));
    let mut parts =
        subject.parts(subject.prefix, length).chain(attested.filter(|&it| subject.governs(it)));
    Some(parts.find(is_weak).unwrap_or(first))
}

fn drill(
    subject: &Subject,
    attack: Attack,
    prefix: Prefix,
    path: AsPath,
    all: &mut Vec<Finding>,
) -> Drill {
    let attacker = path.asns().next().unwrap_or(Asn(0));
    let verdict =
        subject.rules.judge(prefix, &Route::from(path.clone()), Source::Collector, attacker);
    let offence = verdict.as_ref().and_then(|it| it.offence());
    let severity = verdict.and_then(|it| it.first_severity());
    let mut drill = Drill {
        attack,
        prefix,
        path,
        seen: false,
        severity: None,
        outcome: Outcome::Unseen,
        response: "Nobody would be told.".into(),
        plan: None,
    };
    let blindness = blindness(subject);
    let (Some(offence), None) = (offence, &blindness) else {
        all.extend(blindness);
        // Report the plan's faults too, so that one audit names everything.
        match offence {
            Some(offence) => all.extend(answer(subject, prefix, offence).1),
            None => all.push(unchecked_hop(subject)),
        }
        return drill;
    };
    let (plan, findings) = answer(subject, prefix, offence);
    let failure = findings.iter().find(|finding| finding.severity == Severity::Failure);
    let pages = severity == Some(crate::route::Severity::Critical);
    (drill.outcome, drill.response) = match (failure, &plan) {
        (Some(failure), _) => {
            (Outcome::Broken, format!("The plan would fail: see {}.", failure.check))
        }
        (None, Ok(plan)) => {
            let when = when_we_act(subject, plan, offence, pages);
            (outcome(subject, prefix, plan), format!("{when} would {plan}."))
        }
        (None, Err(why)) if pages => (Outcome::Alerted, format!("We would only alert. {why}")),
        (None, Err(why)) => (Outcome::Alerted, format!("We would only warn at first. {why}")),
    };
    all.extend(findings);
    Drill { seen: true, severity, plan: plan.as_ref().ok().map(MeasuresView::from), ..drill }
}

/// The start of a sentence that says what we would do.
fn when_we_act(subject: &Subject, plan: &Measures, offence: Offence, pages: bool) -> &'static str {
    let is_inferred = offence.depth.is_none_or(|depth| depth >= 2);
    let client = subject.client;
    let needs_approval = client.approval == Approval::Manual
        || is_inferred && !client.mitigate_inferred
        || plan.next_hop.is_some() && is_delegated(subject.rules, client, subject.prefix);
    if needs_approval {
        "Once approved, we"
    } else if pages || is_inferred {
        "We"
    } else {
        "Once it is widespread or our own routers carry it, we"
    }
}

/// The plan or why there is none, and what stands in its way.
fn answer(
    subject: &Subject,
    prefix: Prefix,
    offence: Offence,
) -> (Result<Measures, Refusal>, Vec<Finding>) {
    let plan = plan_for(subject, prefix, offence, subject.rpki);
    if subject.mode() == Mode::Alert {
        return (plan, Vec::new());
    }
    let nothing = Measures::default();
    let actual = plan.as_ref().unwrap_or(&nothing);
    // A plan made without the RPKI shows which announcements the RPKI withholds.
    let without_rpki = subject.rpki.and_then(|_| plan_for(subject, prefix, offence, None).ok());
    let wanted = without_rpki.as_ref().unwrap_or(actual);
    let mut findings = obstacles(subject, prefix, wanted);
    findings.extend(rpki_objections(subject, wanted, actual));
    (plan, findings)
}

fn plan_for(
    subject: &Subject,
    prefix: Prefix,
    offence: Offence,
    rpki: Option<&Table>,
) -> Result<Measures, Refusal> {
    let threat = Threat {
        prefix,
        client: subject.client,
        mitigation: subject.client.mitigation,
        offence: Some(offence),
        client_announces: &|part| {
            let mut ranges = subject.rules.rules_for(part).filter_map(|rule| rule.range);
            ranges.any(|range| range.prefix() == part && range.matches(part))
        },
    };
    Planner { rules: subject.rules, rpki }.plan(threat)
}

fn outcome(subject: &Subject, attacked: Prefix, plan: &Measures) -> Outcome {
    let size = |part: Prefix| 0.5f64.powi(i32::from(part.length() - attacked.length()));
    let is_partial = !subject.client.announce.subprefixes.is_empty()
        && plan.announced().map(size).sum::<f64>() < 1.0;
    match (&plan.announcements[..], &plan.kernel_routes[..]) {
        _ if !plan.awaited.is_empty() => Outcome::Delayed,
        ([], []) => Outcome::Filtered,
        ([], _) => Outcome::Redirected,
        _ if plan.announces(attacked) || is_partial => Outcome::Contested,
        _ => Outcome::Outbid,
    }
}

fn blindness(subject: &Subject) -> Option<Finding> {
    let mut neighbors = subject.config.neighbors.iter();
    let listens = neighbors.any(|it| it.import != Import::None && it.shutdown.is_none());
    if subject.config.feeds.is_empty() && !listens {
        let summary = "There is no feed, and no neighbour whose routes we import.";
        let fix = "Add a feed, or import a neighbour's routes.";
        let finding = Finding::failure(Check::Blind, summary, fix);
        return Some(finding.with(["[[feed]]\ntype = \"ris-live\"".into()]));
    }
    subject.facts.running().filter(|running| !running.seeing).map(|_| {
        let fix = "Bring one up; the console's overview says why each is down.";
        Finding::failure(Check::Blind, "No feed and no BGP session works.", fix)
    })
}

fn not_seen(subject: &Subject) -> Option<Finding> {
    let prefix = subject.prefix;
    let is_unseen = subject.facts.running()?.unseen.contains(&prefix);
    (is_unseen && subject.rule.range.is_some()).then(|| {
        Finding::failure(
            Check::NotSeen,
            format!(
                "No source shows a route to {prefix}, so nothing proves that a hijack would show."
            ),
            "Have a router export it to the appliance, or add a `ripestat` or `archive` feed: a \
             stream shows a route only when it changes. If it is not announced, list it under \
             `unannounced`.",
        )
    })
}

/// Why the rules let an attack pass.
fn unchecked_hop(subject: &Subject) -> Finding {
    if subject.rules.rules_for(subject.prefix).any(|rule| *rule.origins == AsFilter::Any) {
        let summary = "A rule allows any origin, so a hijack would pass for the client's route.";
        let fix = "List the client's ASes under `origins`, in place of \"any\".";
        return Finding::failure(Check::OriginsUnchecked, summary, fix);
    }
    Finding::warning(
        Check::NeighborsUnchecked,
        "A rule allows any AS next to the origin, so a forged origin goes unseen unless learned \
         links expose it.",
        "List the client's upstreams and peers under `neighbors`; `routeward init` finds them.",
    )
}

fn cannot_split(subject: &Subject, partners: usize) -> Option<Finding> {
    let (prefix, limit) = (subject.prefix, subject.limit());
    if subject.mode() != Mode::Announce || prefix.length() < limit {
        return None;
    }
    let consequence = match prefix.length() == limit {
        true => "We can only announce the same prefix, which wins where our path is preferred",
        false => "We cannot announce it at all",
    };
    let mut summary = format!(
        "{prefix} cannot be split, as networks filter what is longer than /{limit}. {consequence}."
    );
    let fix = "Have more ASes defend it, which `routeward place` chooses, or give the client a \
               shorter prefix. Where all networks that matter agree to take longer prefixes, \
               raise the limit under [client.announce].";
    let key = format!("longest_{}", prefix.family()).to_lowercase();
    let raised = prefix.halves().map(|[half, _]| format!("{key} = {}", half.length()));
    // More defenders are the fix, and the client has them.
    let is_helped = partners > 0 && prefix.length() == limit;
    if is_helped {
        summary += &format!(" {} would contest it from elsewhere.", count(partners, "partner"));
    }
    let severity = if is_helped { Severity::Note } else { Severity::Warning };
    Some(Finding { severity, ..Finding::warning(Check::CannotSplit, summary, fix).with(raised) })
}
