//! Puts imagined attacks through the real rules and the real planner.

use super::Subject;
use super::report::{Attack, Check, Drill, Finding, Outcome, Readiness, Severity, Status};
use crate::config::{Approval, AsFilter, Import, Mode};
use crate::detect::Offence;
use crate::mitigate::{Measures, MeasuresView, Planner, Refusal, Threat};
use crate::route::{AsPath, Asn, Prefix, Route, Source};
use crate::rpki::Table;

/// The last of the AS numbers for documentation (RFC 5398).
const IMAGINED_ATTACKER: u32 = 64_511;

impl Subject<'_> {
    /// All but the checklist.
    pub(super) fn examine(&self) -> Readiness {
        let mut findings = Vec::new();
        let drill = |(attack, prefix, path)| self.drill(attack, prefix, path, &mut findings);
        let attacks = self.attacks().into_iter().map(drill).collect();
        findings.extend(self.loose_roas());
        findings.extend(self.cannot_split());
        findings.extend(self.not_running());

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
            client: self.client.name.clone(),
            prefix: self.prefix,
            status: distinct.first().map_or(Status::Ready, Finding::status),
            attacks,
            findings: distinct,
            checklist: Vec::new(),
        }
    }

    fn attacks(&self) -> Vec<(Attack, Prefix, AsPath)> {
        let is_known = |asn: Asn| {
            let lists = |filter: &AsFilter| filter.listed().contains(&asn);
            self.rules.rules_for(self.prefix).any(|rule| {
                lists(rule.origins) || lists(rule.neighbors) || rule.client.defenders.contains(&asn)
            })
        };
        let mut strangers = (IMAGINED_ATTACKER..).map(Asn).filter(|&asn| !is_known(asn));
        let [attacker, stranger] = [(); 2].map(|()| strangers.next().unwrap_or(Asn(0)));
        let origin = self.rule.origins.listed().first().copied().unwrap_or(stranger);
        let own = AsPath::from_iter([attacker]);
        let length = self.prefix.length();
        [
            (Attack::Exact, Some(self.prefix), own.clone()),
            (Attack::Subprefix, self.weakest_part(length + 1), own.clone()),
            (Attack::Longest, self.weakest_part(length.max(self.limit())), own),
            (Attack::ForgedOrigin, Some(self.prefix), AsPath::from_iter([attacker, origin])),
        ]
        .into_iter()
        .filter_map(|(attack, prefix, path)| Some((attack, prefix?, path)))
        .collect()
    }

    /// An attacker would choose a part that we cannot answer, if there is one.
    fn weakest_part(&self, length: u8) -> Option<Prefix> {
        let first = self.parts(self.prefix, length).next()?;
        if self.mode() != Mode::Announce || length > self.limit() {
            return Some(first);
        }
        let is_weak = |&part: &Prefix| {
            let answers = part.halves().filter(|_| length < self.limit()).unwrap_or([part; 2]);
            answers.iter().any(|&ours| !self.has_valid_origin(ours) || !self.is_exported(ours))
        };
        // A ROA for a small part may slip through the sample.
        let roas = self.rpki.into_iter().flat_map(|rpki| rpki.within(self.prefix));
        let attested = roas.filter_map(|roa| Prefix::new(roa.prefix.address(), length));
        let mut parts =
            self.parts(self.prefix, length).chain(attested.filter(|&it| self.governs(it)));
        Some(parts.find(is_weak).unwrap_or(first))
    }

    fn drill(&self, attack: Attack, prefix: Prefix, path: AsPath, all: &mut Vec<Finding>) -> Drill {
        let attacker = path.asns().next().unwrap_or(Asn(0));
        let verdict =
            self.rules.judge(prefix, &Route::from(path.clone()), Source::Collector, attacker);
        let offence = verdict.and_then(|it| it.offence());
        let mut drill = Drill {
            attack,
            prefix,
            path,
            seen: false,
            outcome: Outcome::Unseen,
            response: "Nobody would be told.".into(),
            plan: None,
        };
        let blindness = self.blindness();
        let (Some(offence), None) = (offence, &blindness) else {
            all.extend(blindness);
            all.extend(offence.is_none().then(|| self.unchecked_hop()));
            // What else is wrong should not wait for the next audit to be named.
            all.extend(offence.into_iter().flat_map(|offence| self.answer(prefix, offence).1));
            return drill;
        };
        let (plan, findings) = self.answer(prefix, offence);
        let failure = findings.iter().find(|finding| finding.severity == Severity::Failure);
        (drill.outcome, drill.response) = match (failure, &plan) {
            (Some(failure), _) => {
                (Outcome::Broken, format!("The plan would fail: see {}.", failure.check))
            }
            (None, Ok(plan)) => {
                let is_inferred = !offence.rests_on_rules() && !self.client.mitigate_inferred;
                let waits = self.client.approval == Approval::Manual || is_inferred;
                let when = if waits { "Once approved, we" } else { "We" };
                (self.outcome(prefix, plan), format!("{when} would {plan}."))
            }
            (None, Err(why)) => (Outcome::Alerted, format!("We would only alert. {why}")),
        };
        all.extend(findings);
        Drill { seen: true, plan: plan.as_ref().ok().map(MeasuresView::from), ..drill }
    }

    /// The plan or why there is none, and what stands in its way.
    fn answer(
        &self,
        prefix: Prefix,
        offence: Offence,
    ) -> (Result<Measures, Refusal>, Vec<Finding>) {
        let plan = self.plan(prefix, offence, self.rpki);
        if self.mode() == Mode::Alert {
            return (plan, Vec::new());
        }
        let nothing = Measures::default();
        let actual = plan.as_ref().unwrap_or(&nothing);
        // Against the plan that the RPKI has no say in, what it withholds shows.
        let unbound = self.rpki.and_then(|_| self.plan(prefix, offence, None).ok());
        let wanted = unbound.as_ref().unwrap_or(actual);
        let mut findings = self.obstacles(prefix, wanted);
        findings.extend(self.rpki_objections(wanted, actual));
        (plan, findings)
    }

    fn plan(
        &self,
        prefix: Prefix,
        offence: Offence,
        rpki: Option<&Table>,
    ) -> Result<Measures, Refusal> {
        let threat = Threat {
            prefix,
            client: self.client,
            mitigation: self.client.mitigation,
            offence: Some(offence),
            client_announces: &|part| {
                let mut ranges = self.rules.rules_for(part).filter_map(|rule| rule.range);
                ranges.any(|range| range.prefix() == part && range.matches(part))
            },
        };
        Planner { rules: self.rules, rpki }.plan(threat)
    }

    fn outcome(&self, attacked: Prefix, plan: &Measures) -> Outcome {
        let size = |part: Prefix| 0.5f64.powi(i32::from(part.length() - attacked.length()));
        let is_partial = !self.client.announce.subprefixes.is_empty()
            && plan.announced().map(size).sum::<f64>() < 1.0;
        match (&plan.announcements[..], &plan.kernel_routes[..]) {
            ([], []) => Outcome::Filtered,
            ([], _) => Outcome::Redirected,
            _ if plan.announces(attacked) || is_partial => Outcome::Contested,
            _ => Outcome::Outbid,
        }
    }

    fn blindness(&self) -> Option<Finding> {
        let mut neighbors = self.config.neighbors.iter();
        let listens = neighbors.any(|it| it.import != Import::None && it.shutdown.is_none());
        if self.config.feeds.is_empty() && !listens {
            let summary = "There is no feed, and no neighbour whose routes we import.";
            let fix = "Add a feed, or import a neighbour's routes.";
            let finding = Finding::failure(Check::Blind, summary, fix);
            return Some(finding.with(["[[feed]]\ntype = \"ris-live\"".into()]));
        }
        self.facts.running().filter(|running| !running.seeing).map(|_| {
            let fix = "Bring one up; the console's overview says why each is down.";
            Finding::failure(Check::Blind, "No feed and no BGP session works.", fix)
        })
    }

    /// Why the rules let an attack pass.
    fn unchecked_hop(&self) -> Finding {
        if self.rules.rules_for(self.prefix).any(|rule| *rule.origins == AsFilter::Any) {
            let summary =
                "A rule allows any origin, so a hijack would pass for the client's route.";
            let fix = "List the client's ASes under `origins`, in place of \"any\".";
            return Finding::failure(Check::OriginsUnchecked, summary, fix);
        }
        Finding::warning(
            Check::NeighborsUnchecked,
            "A rule allows any AS next to the origin, so a forged origin would go unseen.",
            "List the client's upstreams and peers under `neighbors`; `routeward init` finds them.",
        )
    }

    fn cannot_split(&self) -> Option<Finding> {
        let (prefix, limit) = (self.prefix, self.limit());
        if self.mode() != Mode::Announce || prefix.length() < limit {
            return None;
        }
        let consequence = match prefix.length() == limit {
            true => "We can only announce the same prefix, which wins where our path is preferred",
            false => "We cannot announce it at all",
        };
        let summary = format!(
            "{prefix} cannot be split, as networks filter what is longer than /{limit}. {consequence}."
        );
        let fix = "Have more ASes defend it, which `routeward place` chooses, or give the client a \
                   shorter prefix. Where all networks that matter agree to take longer prefixes, \
                   raise the limit under [client.announce].";
        let key = format!("longest_{}", prefix.family()).to_lowercase();
        let raised = prefix.halves().map(|[half, _]| format!("{key} = {}", half.length()));
        Some(Finding::warning(Check::CannotSplit, summary, fix).with(raised))
    }
}
