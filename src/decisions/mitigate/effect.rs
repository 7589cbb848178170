//! What a plan achieves, as the vantage points show it.

use std::collections::BTreeSet;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::context::Context;
use super::evidence::is_attack;
use super::plan::Plan;
use crate::route::{Prefix, VantagePoint};

/// More-specifics that are looked at besides our own, however many an attacker floods.
const MAX_SPECIFICS: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Effect {
    /// Those of which we know where they send the prefix.
    pub vantage_points: usize,
    /// Those whose longest match leads to the client, for all of the prefix.
    pub reaching_client: usize,
    /// Those among them that still carry the attack.
    pub rescued: usize,
    /// `reaching_client` over `vantage_points`.
    pub share: Option<f64>,
    /// Whether any that carried the attack now reaches the client. `None` if none of them shows.
    pub helps: Option<bool>,
}

/// For each vantage point that shows it, whether traffic reaches the client.
type Outcomes<'a> = HashMap<&'a VantagePoint, bool>;

impl<'a> Context<'a> {
    pub(super) fn effect(&self, plan: &Plan) -> Effect {
        let incident = self.incident_of(plan);
        let witnesses = || incident.iter().flat_map(|it| &it.witnesses).map(|seen| &seen.vantage);
        let mut outcomes = Outcomes::default();
        for part in self.parts(plan) {
            for (point, arrives) in self.outcomes(plan, part) {
                *outcomes.entry(point).or_insert(true) &= arrives;
            }
        }
        // A neighbour does not send our own route back. If it has stopped sending the hijack of
        // that very prefix, it prefers ours.
        for point in witnesses().filter(|&point| is_sent(plan, plan.prefix, point)) {
            if self.around.established.contains(&point.peer) {
                outcomes.entry(point).or_insert(true);
            }
        }
        // The client reaches itself whatever we do.
        outcomes.retain(|point, _| Some(point.peer) != plan.measures.next_hop);
        let reaching_client = outcomes.values().filter(|&&arrives| arrives).count();
        let attacked = witnesses().filter_map(|point| outcomes.get(point).copied());
        let carriers =
            incident.iter().flat_map(|it| &it.witnesses).filter(|it| it.dropped_at.is_none());
        Effect {
            rescued: carriers.filter(|seen| outcomes.get(&seen.vantage) == Some(&true)).count(),
            vantage_points: outcomes.len(),
            reaching_client,
            share: (!outcomes.is_empty()).then(|| reaching_client as f64 / outcomes.len() as f64),
            helps: attacked.reduce(|one, other| one || other),
        }
    }

    /// The pieces of the hijacked prefix that may each go their own way.
    fn parts(&self, plan: &Plan) -> BTreeSet<Prefix> {
        let view = self.engine.rib();
        let is_carried = |&part: &Prefix| view.routes(part).next().is_some();
        let carried = view.prefixes_within(plan.prefix).filter(is_carried).take(MAX_SPECIFICS);
        let mut parts: BTreeSet<Prefix> = plan.measures.announced().chain(carried).collect();
        parts.remove(&plan.prefix);
        if !is_tiled(plan.prefix, &parts) {
            parts.insert(plan.prefix);
        }
        parts
    }

    fn outcomes(&self, plan: &Plan, part: Prefix) -> Outcomes<'a> {
        let view = self.engine.rib();
        let own_asn = self.engine.rulebook().config().speaker.as_ref().map(|speaker| speaker.asn);
        let mut longest: HashMap<&VantagePoint, (Prefix, bool)> = HashMap::default();
        for covering in view.prefixes_covering(part) {
            // What is drawn through us meets our kernel route, unless something longer is there.
            let is_redirected =
                covering.covers(plan.prefix) && !plan.measures.kernel_routes.is_empty();
            for (vantage, held, route) in view.routes(covering) {
                let arrives = !is_attack(held.offence)
                    || is_redirected && route.path.asns().any(|asn| Some(asn) == own_asn);
                let best = longest.entry(&vantage.point).or_insert((covering, arrives));
                *best = (covering, arrives && (best.0 != covering || best.1));
            }
        }
        // Whether a neighbour took a longer route from us, its session cannot show.
        let is_hidden = |point: &VantagePoint, shown: Prefix| {
            let mut longer = plan.measures.announced().filter(|it| it.length() > shown.length());
            longer.any(|ours| ours.covers(part) && is_sent(plan, ours, point))
        };
        let visible = longest.into_iter().filter(|&(point, (shown, _))| !is_hidden(point, shown));
        visible.map(|(point, (_, arrives))| (point, arrives)).collect()
    }
}

fn is_sent(plan: &Plan, prefix: Prefix, point: &VantagePoint) -> bool {
    &*point.collector == VantagePoint::SPEAKER
        && (plan.measures.announcements.iter())
            .any(|ours| ours.prefix == prefix && ours.to.contains(&point.peer))
}

/// Whether the parts leave nothing of the prefix uncovered.
fn is_tiled(prefix: Prefix, parts: &BTreeSet<Prefix>) -> bool {
    match parts.range(prefix..).next().filter(|&&first| prefix.covers(first)) {
        None => false,
        Some(&first) if first == prefix => true,
        Some(_) => prefix.halves().into_iter().flatten().all(|half| is_tiled(half, parts)),
    }
}
