//! `routeward check`

use std::io::Write;

use super::options::ConfigFile;
use crate::config::{Approval, AsFilter, Client, Mitigation, Mode, RpkiSource};
use crate::mesh::Membership;
use crate::mesh::link::check_addresses;
use crate::notify::Receivers;
use crate::route::{PrefixRange, format_duration};
use crate::text::{count, list, printable};
use crate::topology::Relationships;

#[derive(clap::Args)]
pub struct Check {
    #[command(flatten)]
    config: ConfigFile,
}

impl Check {
    pub fn run(self) -> anyhow::Result<()> {
        let config = self.config.load_with_api_clients()?;
        let mut out = std::io::BufWriter::new(std::io::stdout().lock());
        for client in &config.clients {
            show_client(&mut out, client)?;
        }
        if let Some(file) = &config.topology.relationships {
            let links = Relationships::open(file)?.link_count();
            writeln!(out, "Relationships: {} in {}.", count(links, "link"), file.display())?;
        }
        if let Some(file) = &config.topology.as_names {
            let names = crate::topology::AsNames::open(file)?.count();
            writeln!(out, "AS names: {} in {}.", count(names, "name"), file.display())?;
        }
        for source in config.rpki.iter().flat_map(|rpki| &rpki.sources) {
            match source {
                RpkiSource::File(file) if file.exists() => {
                    let table = crate::rpki::export::open(file)?;
                    let (vrps, aspas) =
                        (count(table.len(), "VRP"), count(table.aspas.len(), "ASPA"));
                    writeln!(out, "RPKI: {vrps} and {aspas} in {source}.")?;
                }
                _ => writeln!(out, "RPKI: {source}, not tried.")?,
            }
        }
        if let Some(membership) = Membership::load(&config)? {
            let Membership { settings, manifest, warnings, .. } = &membership;
            // Only a warning, since a file may be checked on another host.
            if let Err(error) = check_addresses(&membership.addresses(manifest.manifest())) {
                eprintln!("warning: it cannot run on this host: {error:#}");
            }
            warnings.iter().for_each(|warning| eprintln!("warning: {}", printable(warning)));
            let (node, manifest) = (&settings.node, manifest.manifest());
            let neighbors = count(manifest.neighbors(node).count(), "neighbour");
            let (nodes, serial) = (count(manifest.nodes.len(), "node"), manifest.serial);
            writeln!(out, "Mesh: {node}, with {neighbors} among {nodes}, at serial {serial}.")?;
        }
        for path in config.openflow.iter().flat_map(|openflow| &openflow.paths) {
            let hops = path.hops.iter().map(|hop| format!("switch {} port {}", hop.dpid, hop.port));
            writeln!(out, "Path to {} at {}: {}.", path.next_hop, path.mac, list(hops))?;
        }
        for receiver in &config.receivers {
            let (name, severity) = (receiver.name(), receiver.min_severity());
            writeln!(out, "Receiver {}: {}, from {severity} up.", printable(&name), receiver.kind)?;
        }
        out.flush()?;
        // Only a warning, since a file may be checked where its secrets are not.
        let switches = crate::openflow::Prepared::of(&config).err();
        let api = crate::api::Tls::load(&config.api).err();
        for error in [Receivers::prepare(&config).err(), switches, api].into_iter().flatten() {
            eprintln!("warning: it cannot run like this: {error:#}");
        }
        for gap in config.checks_off() {
            eprintln!("note: {gap}");
        }
        eprintln!(
            "{} is valid: {}, {}.",
            self.config.config.display(),
            count(config.clients.len(), "client"),
            count(config.clients.iter().flat_map(Client::owned).count(), "prefix"),
        );
        Ok(())
    }
}

fn show_client(out: &mut impl Write, client: &Client) -> std::io::Result<()> {
    let source = if client.definition.is_some() { " (made through the API)" } else { "" };
    writeln!(out, "{}{source}", client.name)?;
    show_rule(out, &client.prefixes, &client.origins, &client.neighbors)?;
    if client.no_export {
        writeln!(out, "    no-export")?;
    }
    for rule in &client.rules {
        show_rule(out, &rule.prefixes, &rule.origins, &rule.neighbors)?;
        for hops in &rule.via {
            writeln!(out, "    via {}", list(hops))?;
        }
        if rule.no_export {
            writeln!(out, "    no-export")?;
        }
    }
    for prefix in &client.unannounced {
        writeln!(out, "  {prefix:<28} must never appear")?;
    }
    if client.strict_neighbors {
        writeln!(out, "  Any other neighbour pages at once.")?;
    }
    if client.trust_rpki {
        writeln!(out, "  Any origin that a ROA authorises is right too.")?;
    }
    writeln!(
        out,
        "  An incident opens at {}, and ends after {} of quiet.",
        count(client.min_vantage_points, "vantage point"),
        format_duration(client.hold_down),
    )?;
    let Mitigation { mode, filter } = client.mitigation;
    write!(out, "  Mitigation: {mode}")?;
    if filter && mode != Mode::Filter {
        write!(out, " and filter")?;
    }
    if mode >= Mode::Redirect {
        write!(out, ", towards {}", list(&client.next_hops))?;
    }
    match client.approval {
        _ if mode == Mode::Alert => writeln!(out, "."),
        Approval::Auto => writeln!(out, ", at once."),
        Approval::Manual => writeln!(out, ", once approved."),
    }
}

fn show_rule(
    out: &mut impl Write,
    ranges: &[PrefixRange],
    origins: &AsFilter,
    neighbors: &AsFilter,
) -> std::io::Result<()> {
    for range in ranges {
        writeln!(out, "  {:<28} from {origins}, through {neighbors}", range.to_string())?;
    }
    Ok(())
}
