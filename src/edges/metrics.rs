//! Prometheus metrics. Most are read off the appliance at each scrape, so that none can go stale,
//! and a client or feed that is removed takes its series with it.

use prometheus::core::Collector;
use prometheus::process_collector::ProcessCollector;
use prometheus::{CounterVec, GaugeVec, Histogram, HistogramOpts, Opts, Registry, TextEncoder};

const NAMESPACE: &str = "routeward";
/// Names, help texts and label names are all literals, which the tests scrape.
const LITERAL: &str = "a valid, unique metric";

/// The answer to one scrape.
pub struct Scrape(Registry);

impl Scrape {
    pub fn new() -> Scrape {
        let scrape = Scrape(Registry::new());
        scrape.add(ProcessCollector::new(std::process::id() as i32, NAMESPACE));
        scrape
    }

    pub fn add<C: Collector + 'static>(&self, collector: C) {
        self.0.register(Box::new(collector)).expect(LITERAL);
    }

    /// `name` is without `routeward_`.
    pub fn gauge(&self, name: &str, help: &str, labels: &[&str]) -> Series {
        let opts = Opts::new(name, help).namespace(NAMESPACE);
        let family = GaugeVec::new(opts, labels).expect(LITERAL);
        self.add(family.clone());
        Series::Gauge(family)
    }

    pub fn counter(&self, name: &str, help: &str, labels: &[&str]) -> Series {
        let opts = Opts::new(name, help).namespace(NAMESPACE);
        let family = CounterVec::new(opts, labels).expect(LITERAL);
        self.add(family.clone());
        Series::Counter(family)
    }

    pub fn text(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.0.gather())
    }
}

pub enum Series {
    Gauge(GaugeVec),
    Counter(CounterVec),
}

impl Series {
    /// Adds to the series with these label values, which starts at zero.
    pub fn add(&self, labels: &[&str], value: impl Into<f64>) {
        match self {
            Series::Gauge(family) => family.with_label_values(labels).add(value.into()),
            Series::Counter(family) => family.with_label_values(labels).inc_by(value.into()),
        }
    }
}

/// From a millisecond to about four minutes. The owner keeps it, and adds a clone to each scrape.
pub fn seconds_histogram(name: &str, help: &str) -> Histogram {
    let buckets = prometheus::exponential_buckets(0.001, 4.0, 10).expect(LITERAL);
    let opts = HistogramOpts::new(name, help).namespace(NAMESPACE).buckets(buckets);
    Histogram::with_opts(opts).expect(LITERAL)
}
