//! The core's metrics. `docs/metrics.md` lists them.

use prometheus::Histogram;

use super::Core;
use crate::detect::Kind;
use crate::metrics::{Scrape, seconds_histogram};

/// Up to this many clients, each has its series from the start, so that `increase` sees the first
/// incident. Beyond it, only clients that have had one.
const MAX_ZEROED_CLIENTS: usize = 200;

pub(super) struct Measurements {
    pub sightings: u64,
    pub detection: Histogram,
}

impl Measurements {
    pub fn new() -> Measurements {
        let help = "From a route reaching the engine to its incident's event being stored.";
        Measurements { sightings: 0, detection: seconds_histogram("detection_seconds", help) }
    }
}

impl Core {
    pub fn measure(&self) -> Scrape {
        let scrape = Scrape::new();
        self.measure_appliance(&scrape);
        self.measure_incidents(&scrape);
        self.measure_engine(&scrape);
        self.measure_notifications(&scrape);
        self.feeds.measure(&scrape);
        self.knowledge.measure(&self.engine, &scrape);
        self.routing.measure(&scrape);
        self.measure_mitigation(&scrape);
        scrape
    }

    fn measure_appliance(&self, scrape: &Scrape) {
        let version = env!("CARGO_PKG_VERSION");
        scrape.gauge("build_info", "Always 1.", &["version"]).add(&[version], 1);
        for (name, help, value) in [
            ("seeing", "1 while any feed or BGP session works.", self.is_seeing()),
            ("store_durable", "0 while the store cannot write.", self.storage_trouble().is_none()),
            (
                "config_reload_successful",
                "0 if the last reload failed.",
                self.reload_error.is_none(),
            ),
        ] {
            scrape.gauge(name, help, &[]).add(&[], value);
        }
        let clients = self.config().clients.len();
        scrape.gauge("clients", "Configured clients.", &[]).add(&[], clients as f64);
        let alarms = scrape.gauge("alarms", "Alarms about the appliance, by name.", &["name"]);
        for alarm in self.current_alarms() {
            alarms.add(&[&alarm.name], 1);
        }
    }

    fn measure_incidents(&self, scrape: &Scrape) {
        let labels = ["client", "kind"];
        let open = scrape.gauge("incidents_open", "Incidents neither ended nor ignored.", &labels);
        let total = scrape.counter("incidents_total", "Incidents opened.", &labels);
        let clients = &self.config().clients;
        for client in clients.iter().filter(|_| clients.len() <= MAX_ZEROED_CLIENTS) {
            for kind in Kind::ALL {
                open.add(&[&client.name, &kind.to_string()], 0);
                total.add(&[&client.name, &kind.to_string()], 0);
            }
        }
        for incident in self.engine.alarming_incidents() {
            open.add(&[&incident.client, &incident.offence.kind.to_string()], 1);
        }
        for ((client, kind), &count) in &self.journal.opened {
            if self.engine.rulebook().client(client).is_some() {
                open.add(&[client, &kind.to_string()], 0);
                total.add(&[client, &kind.to_string()], count as f64);
            }
        }
        let help = "Offending announcements beyond a client's limit, in the current flood.";
        let flood = scrape.gauge("flood_announcements", help, &["client"]);
        for summary in self.engine.floods() {
            flood.add(&[&summary.client], summary.announcements as f64);
        }
    }

    fn measure_engine(&self, scrape: &Scrape) {
        let sightings =
            scrape.counter("sightings_total", "Sightings that reached the engine.", &[]);
        sightings.add(&[], self.measurements.sightings as f64);
        let help = "Sightings that changed nothing.";
        let series = scrape.counter("sightings_disregarded_total", help, &["reason"]);
        let disregarded = self.engine.disregarded();
        series.add(&["outdated"], disregarded.outdated as f64);
        series.add(&["over_limit"], disregarded.over_limit as f64);
        series.add(&["over_cap"], disregarded.over_cap as f64);
        series.add(&["not_remembered"], disregarded.not_remembered as f64);

        let view = self.engine.rib();
        let vantage_points = scrape.gauge("vantage_points", "Vantage points heard from.", &[]);
        vantage_points.add(&[], view.vantage_count() as f64);
        let prefixes = scrape.gauge("prefixes_seen", "Prefixes seen in the clients' space.", &[]);
        prefixes.add(&[], view.prefix_count() as f64);

        let length = scrape.gauge("queue_length", "Batches waiting for the engine.", &["queue"]);
        let capacity = scrape.gauge("queue_capacity", "Batches that may wait.", &["queue"]);
        for (name, queue) in [("sessions", &self.intake.urgent), ("feeds", &self.intake.bulk)] {
            length.add(&[name], (queue.max_capacity() - queue.capacity()) as f64);
            capacity.add(&[name], queue.max_capacity() as f64);
        }
        scrape.add(self.measurements.detection.clone());
    }

    fn measure_notifications(&self, scrape: &Scrape) {
        let waiting = scrape.gauge("notifications_waiting", "In the outbox.", &["receiver"]);
        let help = "Notifications delivered or abandoned, and attempts that failed.";
        let total = scrape.counter("notifications_total", help, &["receiver", "outcome"]);
        for status in self.journal.notifier.statuses() {
            waiting.add(&[&status.name], status.waiting);
            total.add(&[&status.name, "delivered"], status.delivered as f64);
            total.add(&[&status.name, "failed"], status.failures as f64);
            total.add(&[&status.name, "abandoned"], status.abandoned as f64);
        }
    }
}
