//! A plan: what it does now, and why.

use std::io::{self, Write};

use super::{Printable, row};
use crate::mitigate::{MeasuresView, Preview, State};
use crate::simulate::Estimated;
use crate::text::{count, list, printable};

impl Printable for Estimated {
    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let Estimated { plan, estimate, .. } = self;
        let (state, client) = (plan.state.to_string().to_uppercase(), printable(&plan.client));
        writeln!(out, "{state}: {} for {client}'s {}", plan.mode, plan.prefix)?;
        row(out, "Now", &plan.detail)?;
        if let Some(remedy) = &plan.remedy {
            row(out, "To do", remedy)?;
        }
        if self.reaches_a_router == Some(false) {
            row(out, "But", "no router holds its routes; see `routeward neighbors`")?;
        }
        write_measures(out, &plan.measures)?;
        if let Some(estimate) = estimate {
            row(out, "Recovery", &estimate.summary)?;
        }
        if let Some(effect) = plan.effect {
            let known = count(effect.vantage_points, "vantage point");
            let text = match (effect.share, effect.helps) {
                (None, _) => "unknown: no vantage point shows it".into(),
                (_, Some(false)) => {
                    format!("none: of {known}, none that saw the attack is rescued")
                }
                (_, _) => {
                    format!("the client is reached from {} of {known}", effect.reaching_client)
                }
            };
            row(out, "Effect", &text)?;
            if let Some((packets, bytes)) = effect.rescued_packets.zip(effect.rescued_bytes) {
                let [packets, bytes] =
                    [packets, bytes].map(|it| it.try_into().unwrap_or(usize::MAX));
                row(
                    out,
                    "Rescued",
                    &format!("{}, {}", count(packets, "packet"), count(bytes, "byte")),
                )?;
            }
            if effect.canaries > 0 {
                let text =
                    format!("{} of {} answering", effect.canaries_answering, effect.canaries);
                row(out, "Canaries", &text)?;
            }
        }
        for (label, time) in [
            ("Started", plan.life.started_at),
            ("Masked", plan.life.masked_since),
            ("Probe", plan.life.next_probe_at),
            ("Drain to", plan.life.drains_until.filter(|_| plan.state == State::Draining)),
            ("Ended", plan.life.ended_at),
        ] {
            if let Some(time) = time {
                row(out, label, &time.readable())?;
            }
        }
        if let Some(approval) = &plan.approval {
            row(out, "Approval", approval.by.as_deref().unwrap_or("automatic"))?;
        }
        if let Some(grounds) = &plan.on_word_of {
            row(out, "Acts on", &grounds.to_string())?;
        }
        row(out, "Incident", plan.incident.as_deref().unwrap_or("none; started by hand"))?;
        row(out, "Id", &plan.id)?;
        writeln!(out)
    }
}

impl Printable for Preview {
    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let Preview { client, prefix, mode, measures } = self;
        writeln!(out, "PREVIEW: {mode} for {}'s {prefix}", printable(client))?;
        write_measures(out, measures)
    }
}

fn write_measures(out: &mut dyn Write, measures: &MeasuresView) -> io::Result<()> {
    if let Some(next_hop) = measures.next_hop.filter(|_| !measures.kernel_routes.is_empty()) {
        row(out, "Route", &format!("{} via {next_hop}", list(&measures.kernel_routes)))?;
    }
    for ours in &measures.announcements {
        let own_as = ours.path.first();
        let prepended = std::iter::repeat_n(own_as, ours.prepend.into()).flatten();
        let hops: Vec<String> = prepended.chain(&ours.path).map(|asn| asn.0.to_string()).collect();
        let path = hops.join(" ");
        let standard = ours.communities.iter().map(ToString::to_string);
        let large = ours.large_communities.iter().map(ToString::to_string);
        let communities = list(standard.chain(large));
        let recipient = |neighbor| match ours.next_hops.get(neighbor) {
            Some(next_hop) => format!("{neighbor} (next hop {next_hop})"),
            None => format!("{neighbor}"),
        };
        let details = [
            Some(format!("{}, path {path}", ours.prefix)),
            ours.next_hop.filter(|_| !ours.follows()).map(|it| format!("next hop {it}")),
            ours.local_preference.map(|preference| format!("local preference {preference}")),
            (!communities.is_empty()).then(|| format!("tagged {communities}")),
            Some(format!("to {}", list(ours.to.iter().map(recipient)))),
        ];
        row(out, "Announce", &list(details.iter().flatten()))?;
    }
    for roa in &measures.roas_needed {
        row(out, "Needs ROA", &format!("{} maxLength {} {}", roa.prefix, roa.max_length, roa.asn))?;
    }
    if let Some(filter) = measures.filter {
        row(out, "Filter", &filter.to_string())?;
    }
    for (index, reason) in measures.reasons.iter().enumerate() {
        row(out, if index == 0 { "Why" } else { "" }, reason)?;
    }
    Ok(())
}
