//! The outcome of a simulation, as text and as JSON.

use std::io::Write;

use serde_json::{Value, json};

use crate::mitigate::Reason;
use crate::route::{AsPath, Asn};
use crate::simulate::{Counts, Fate, Network, Outcome, Trace};
use crate::text::list;
use crate::topology::Node;

pub fn percent(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

/// The outcome of one attack.
pub struct Report<'a> {
    pub network: &'a Network,
    pub outcome: Outcome,
    pub counts: Counts,
    /// For each source: before the attack, during it, and under defence.
    pub traces: Vec<[Trace; 3]>,
    pub lists_ases: bool,
}

impl Report<'_> {
    fn is_defended(&self) -> bool {
        !self.outcome.setup.defences.is_empty()
    }

    fn ases_where(&self, test: fn(&Outcome, Node) -> bool) -> Vec<Asn> {
        let nodes = self.network.nodes().filter(|&node| test(&self.outcome, node));
        nodes.map(|node| self.network.asn(node)).collect()
    }

    fn attack_path(&self) -> AsPath {
        let setup = &self.outcome.setup;
        let attacker = self.network.asn(setup.parties.attacker);
        [attacker].into_iter().chain(setup.forged.iter().copied()).collect()
    }

    pub fn json(&self) -> Value {
        let (counts, is_defended) = (self.counts, self.is_defended());
        let plans = self.outcome.setup.defences.iter().map(|defence| {
            let measures = &defence.measures;
            let announcements = measures.announcements.iter();
            let announcements =
                announcements.map(|it| json!({"prefix": it.prefix, "path": it.path}));
            json!({
                "defender": self.network.asn(defence.defender),
                "announcements": Value::from_iter(announcements),
                "kernel_routes": measures.kernel_routes,
                "filter": measures.filter,
            })
        });
        let paths = self.traces.iter().map(|[before, during, after]| {
            let (from, after) = (before.hops[0], is_defended.then_some(after));
            json!({"from": from, "before": before, "during": during, "after": after})
        });
        json!({
            "ases": counts.ases,
            "polluted": counts.polluted,
            "recovered": is_defended.then_some(counts.recovered),
            "still_lost": is_defended.then_some(counts.still_lost),
            "looping": counts.looping,
            "correct": counts.correct,
            "unrouted": counts.unrouted,
            "attack_path": self.attack_path(),
            "plans": Value::from_iter(plans),
            "paths": Value::from_iter(paths),
            "polluted_ases": self.lists_ases.then(|| self.ases_where(Outcome::is_polluted)),
            "still_lost_ases": (self.lists_ases && is_defended).then(|| self.ases_where(Outcome::is_still_lost)),
        })
    }

    pub fn show(&self, out: &mut impl Write) -> std::io::Result<()> {
        let (counts, setup) = (self.counts, &self.outcome.setup);
        writeln!(
            out,
            "The attack is {} with the path {}.",
            setup.attack_prefix,
            self.attack_path()
        )?;
        for defence in &setup.defences {
            let (defender, measures) = (self.network.asn(defence.defender), &defence.measures);
            let mut actions = Vec::new();
            actions.extend(measures.filter.map(|filter| format!("filters {filter}")));
            actions.extend(measures.kernel_routes.first().map(|it| format!("redirects {it}")));
            actions.extend(measures.announcements.iter().map(|ours| {
                format!("announces {} ({})", ours.prefix, AsPath::from_iter(ours.path.clone()))
            }));
            let actions = if actions.is_empty() { "does nothing".into() } else { list(actions) };
            writeln!(out, "{defender} {actions}.")?;
            // A simulation makes up its next hop, so the reason that names it is left out.
            let is_real = |reason: &&Reason| !matches!(reason, Reason::Redirected { .. });
            for reason in measures.reasons.iter().filter(is_real) {
                writeln!(out, "  {reason}")?;
            }
        }
        writeln!(out, "\nASes        {:>6}", counts.ases)?;
        for (name, number, whole, of, is_shown) in [
            ("Polluted", counts.polluted, counts.ases, "all", true),
            ("Recovered", counts.recovered, counts.polluted, "the polluted", self.is_defended()),
            ("Still lost", counts.still_lost, counts.ases, "all", self.is_defended()),
            ("Looping", counts.looping, counts.ases, "all", counts.looping > 0),
            ("No route", counts.unrouted, counts.ases, "all", counts.unrouted > 0),
        ] {
            if is_shown {
                let share = percent(number as f64 / whole.max(1) as f64);
                writeln!(out, "{name:<11} {number:>6}  {share:>6} of {of}")?;
            }
        }
        if self.lists_ases {
            writeln!(out, "\nPolluted: {}", list(self.ases_where(Outcome::is_polluted)))?;
            if self.is_defended() && counts.still_lost > 0 {
                writeln!(out, "Still lost: {}", list(self.ases_where(Outcome::is_still_lost)))?;
            }
        }
        self.traces.iter().try_for_each(|traces| self.show_traces(out, traces))
    }

    fn show_traces(&self, out: &mut impl Write, traces: &[Trace; 3]) -> std::io::Result<()> {
        writeln!(out, "\nPackets from {}", traces[0].hops[0])?;
        let phases = ["before", "during", "after"].into_iter().zip(traces);
        for (phase, Trace { hops, fate }) in phases.take(if self.is_defended() { 3 } else { 2 }) {
            let mut hop_list = hops[0].0.to_string();
            for &[from, to] in hops.array_windows() {
                let is_link = self.network.graph.role(from, to).is_some();
                hop_list += &format!(" {}{}", if is_link { "" } else { "(tunnel) " }, to.0);
            }
            let fate = match fate {
                Fate::Arrives => "arrive",
                Fate::Captured => "captured",
                Fate::Loops => "loop",
                Fate::NoRoute => "no route",
            };
            writeln!(out, "  {phase:<7} {fate:<9} {hop_list}")?;
        }
        Ok(())
    }
}
