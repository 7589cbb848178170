//! Holds the plans, and the client's exposure, against ROAs and ASPAs.

use std::collections::BTreeSet;

use super::Subject;
use super::facts::Facts;
use super::report::{Check, Finding, Severity};
use crate::config::{Mode, Origin};
use crate::mitigate::Measures;
use crate::route::{Asn, Prefix};
use crate::rpki::{Validity, Vrp};
use crate::text::list;

/// Other configured prefixes whose ROAs one finding spells out.
const MAX_DEPENDENTS: usize = 64;

fn roa_order(verb: &str, Vrp { prefix, max_length, asn }: Vrp) -> String {
    format!("{verb} ROA {prefix} maxLength {max_length} {asn}")
}

impl Subject<'_> {
    /// Those that our announcements may have, the preferred first.
    fn plan_origins(&self) -> impl Iterator<Item = Asn> {
        let choice = self.client.announce.origin;
        let is_own_first = choice != Origin::Client || self.clients_origins().next().is_none();
        let own = self.own_asn().filter(|_| is_own_first);
        own.into_iter().chain(self.clients_origins().filter(move |_| choice != Origin::Own))
    }

    pub(super) fn has_valid_origin(&self, part: Prefix) -> bool {
        self.rpki.is_none_or(|rpki| {
            self.plan_origins().any(|asn| rpki.validity(part, Some(asn)) != Validity::Invalid)
        })
    }

    /// The one that makes every announcement for this prefix valid.
    fn defence_roa(&self) -> Option<Vrp> {
        let (prefix, asn) = (self.prefix, self.plan_origins().next()?);
        let is_needed = self.mode() == Mode::Announce && prefix.length() <= self.limit();
        is_needed.then_some(Vrp { prefix, max_length: self.limit(), asn })
    }

    /// A first ROA for us alone would turn every other route within it invalid, so theirs lead.
    pub(super) fn roas_to_create(&self) -> Vec<String> {
        let ours = self.defence_roa();
        let is_missing = |roa: &Vrp| {
            ours.is_none_or(|ours| ours.asn != roa.asn)
                && self
                    .rpki
                    .is_none_or(|it| it.validity(roa.prefix, Some(roa.asn)) != Validity::Valid)
        };
        let mut within = self.rules.configured_within(self.prefix);
        let others = within.by_ref().take(MAX_DEPENDENTS).flat_map(|it| self.minimal_roas(it));
        let mut orders =
            Vec::from_iter(others.filter(is_missing).map(|it| roa_order("create", it)));
        orders.extend(within.next().map(|next| {
            format!(
                "and before any of these, one for each further configured prefix from {next} on"
            )
        }));
        orders.extend(ours.map(|roa| roa_order("create", roa)));
        orders
    }

    /// For what the rules let each listed origin announce of a configured prefix.
    fn minimal_roas(&self, prefix: Prefix) -> impl Iterator<Item = Vrp> {
        let rules = self.rules.rules_for(prefix);
        let origins: BTreeSet<Asn> =
            rules.flat_map(|rule| rule.origins.listed()).copied().collect();
        origins.into_iter().filter_map(move |asn| self.minimal_roa(prefix, asn))
    }

    fn minimal_roa(&self, prefix: Prefix, asn: Asn) -> Option<Vrp> {
        let rules = self.rules.rules_for(prefix).filter(|rule| rule.origins.allows(asn));
        let longest = rules.filter_map(|rule| rule.range).map(|range| range.longest()).max()?;
        Some(Vrp { prefix, max_length: longest.min(self.limit()).max(prefix.length()), asn })
    }

    /// `wanted` is the plan that would be made if there were no RPKI.
    pub(super) fn rpki_objections(&self, wanted: &Measures, actual: &Measures) -> Vec<Finding> {
        let Some(rpki) = self.rpki else {
            let has_failed = self.config.rpki.is_some() && *self.facts != Facts::Offline;
            let finding = (has_failed && !wanted.announcements.is_empty()).then(|| {
                Finding::failure(
                    Check::RpkiUnavailable,
                    "No RPKI source has usable data, so we would choose the origin blindly.",
                    "Mend a source under [rpki], or add a second one.",
                )
            });
            return Vec::from_iter(finding);
        };
        let invalid = wanted.announcements.iter().find_map(|wanted| {
            let sent = actual.announcements.iter().find(|it| it.prefix == wanted.prefix);
            let (part, origin) = (wanted.prefix, *sent.unwrap_or(wanted).path.last()?);
            (rpki.validity(part, Some(origin)) == Validity::Invalid).then(|| {
                let fate = if sent.is_some() { "dropped wherever routes are validated" } else { "withheld" };
                let grounds = rpki.validate(part, Some(origin));
                let summary = format!("{part} would be {fate}: from {origin} it is {grounds}.");
                let fix = "Have the holder of the prefix create this. It also serves whoever forges \
                           that AS as origin, which is the price of a defence that is ready.";
                Finding::failure(Check::RpkiInvalid, summary, fix).with(self.roas_to_create())
            })
        });
        let omissions =
            self.clients_origins().filter_map(|origin| self.aspa_omission(origin, actual));
        invalid.into_iter().chain(omissions).collect()
    }

    fn aspa_omission(&self, origin: Asn, plan: &Measures) -> Option<Finding> {
        let (own, providers) = (self.own_asn()?, self.rpki?.aspas.providers(origin)?);
        if providers.contains(&own) || self.mode() < Mode::Redirect {
            return None;
        }
        let omission = format!("The ASPA of {origin} does not list {own} as a provider");
        let fix = format!("Have {origin} replace its ASPA.");
        let finding = if plan.announcements.iter().any(|ours| ours.path == [own, origin]) {
            let summary = format!("{omission}, so networks that verify paths would drop ours.");
            Finding::failure(Check::AspaOmitsUs, summary, fix)
        } else {
            let summary = format!(
                "{omission}. That breaks any route of the client's that we relay, and any plan that \
                 has to keep it as origin."
            );
            Finding::warning(Check::AspaOmitsUs, summary, fix)
        };
        let mut providers = Vec::from_iter(providers.iter().copied().filter(|asn| asn.0 != 0));
        providers.insert(providers.partition_point(|&asn| asn < own), own);
        Some(finding.with([format!("create ASPA {origin} providers {}", list(providers))]))
    }

    /// ROAs that allow a more-specific which the client does not announce (RFC 9319).
    pub(super) fn loose_roas(&self) -> Vec<Finding> {
        let Some(rpki) = self.rpki else { return Vec::new() };
        let inner = rpki.within(self.prefix).filter(|roa| roa.prefix != self.prefix);
        let roas = rpki.covering(self.prefix).chain(inner.filter(|roa| self.governs(roa.prefix)));
        // A defender's ROA is meant for what is not announced in peace.
        let is_a_defenders = |asn: Asn| {
            (Some(asn) == self.own_asn() && !self.rule.origins.listed().contains(&asn))
                || self.client.defenders.contains(&asn)
        };
        let suspects = roas.filter(|roa| {
            roa.max_length > roa.prefix.length() && roa.asn.0 != 0 && !is_a_defenders(roa.asn)
        });
        suspects.filter_map(|roa| self.looseness(roa)).collect()
    }

    fn looseness(&self, roa: Vrp) -> Option<Finding> {
        let outer = if roa.prefix.covers(self.prefix) { self.prefix } else { roa.prefix };
        let length = roa.max_length.min(self.limit());
        if length < outer.length() {
            return None;
        }
        let is_announced = |part: Prefix| {
            self.rules.rules_for(part).any(|rule| rule.range.is_some_and(|it| it.matches(part)))
        };
        let opening = self.parts(outer, length).find(|&part| !is_announced(part))?;
        let summary = format!(
            "The ROA of {} for {} has maxLength {}, but the client does not announce {opening}. \
             Whoever forges that origin for it is RPKI-valid, and draws all of its traffic.",
            roa.asn, roa.prefix, roa.max_length
        );
        let ours = self.defence_roa();
        if ours.is_some_and(|ours| ours.asn == roa.asn) {
            let fix = "Our announcements need it. The alternative is to create the ROA only during an \
                       attack, and to wait until it has spread.";
            let finding = Finding::warning(Check::LooseMaxLength, summary, fix);
            return Some(Finding { severity: Severity::Note, ..finding });
        }
        let exact = Vrp { max_length: roa.prefix.length(), ..roa };
        let minimal = self
            .minimal_roa(self.prefix, roa.asn)
            .filter(|it| it.max_length < roa.max_length || it.prefix != roa.prefix);
        let kept = [exact].into_iter().filter(|_| minimal.is_none_or(|it| it.prefix != roa.prefix));
        let is_new =
            |new: &Vrp| !self.rpki.is_some_and(|it| it.covering(new.prefix).any(|old| old == *new));
        let within = || self.rules.configured_within(roa.prefix);
        let dependents = (within().take(MAX_DEPENDENTS))
            .filter(|&other| other != self.prefix && roa.authorises(other, roa.asn))
            .filter_map(|other| self.minimal_roa(other, roa.asn));
        let created = kept.chain(minimal).chain(dependents).chain(ours).filter(is_new);
        let fix = "Give each prefix that is really announced a ROA of its own, also any that is not \
                   configured here, and only then remove this one.";
        let removal = within().nth(MAX_DEPENDENTS).is_none().then(|| roa_order("remove", roa));
        let orders = created.map(|it| roa_order("create", it)).chain(removal);
        Some(Finding::warning(Check::LooseMaxLength, summary, fix).with(orders))
    }
}
