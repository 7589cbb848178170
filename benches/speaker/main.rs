//! BIRD and routeward in turn: N feeders send a full table each, and a sink gets the best routes.
//!
//! `cargo bench --bench speaker [-- [bird] [routeward] [N...]]`, as root or in a user namespace.

#[expect(dead_code, reason = "shared with the tests, which use the rest")]
#[path = "../../tests/it/support/mod.rs"]
mod support;
mod table;

use std::io::Write;
use std::net::{Ipv4Addr, Shutdown};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fs, thread};

use support::appliance::Appliance;
use support::bgp::{self, KEEPALIVE, NOTIFICATION, Neighbor, UPDATE, Update};
use support::bird::Bird;
use support::namespace::Namespace;
use support::wait_for;
use table::{FIRST, PREFIXES};

/// Beyond ten feeders the tables get smaller, so that only the number of sessions grows.
const MAX_ROUTES: u32 = 10 * PREFIXES;
const HOLD_SECONDS: u16 = 3;
const ROUTER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
/// Neighbour 0 is the sink.
const SINK: u32 = 0;

fn address(neighbor: u32) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, 10 + neighbor as u8)
}

fn asn(neighbor: u32) -> u32 {
    64_600 + neighbor
}

fn table_size(feeders: u32) -> u32 {
    PREFIXES.min(MAX_ROUTES / feeders)
}

struct Load {
    /// What each feeder sends. Its last prefix is its own, and shows that all before it was read.
    tables: Vec<Vec<u8>>,
    /// The feeder whose route the sink must end up with, by prefix.
    winners: Vec<u32>,
}

impl Load {
    fn new(feeders: u32) -> Load {
        let size = table_size(feeders);
        let table = |feeder| {
            let last = bgp::announcement(
                &[asn(feeder)],
                address(feeder),
                &[],
                &[FIRST + size + feeder - 1],
            );
            [table::updates(asn(feeder), address(feeder), size, 0), last].concat()
        };
        let asns: Vec<u32> = (1..=feeders).map(asn).collect();
        Load {
            tables: (1..=feeders).map(table).collect(),
            winners: [table::winners(&asns, size), asns].concat(),
        }
    }

    fn feeders(&self) -> u32 {
        self.tables.len() as u32
    }
}

fn bird_config(feeders: u32) -> String {
    let session = |n| {
        let doors = if n == SINK { "import none; export all" } else { "import all; export none" };
        format!(
            "protocol bgp {{ local as 64496; neighbor {} as {}; passive; hold time {HOLD_SECONDS};
             keepalive time 1; ipv4 {{ {doors}; }}; }}\n",
            address(n),
            asn(n),
        )
    };
    format!("router id {ROUTER};\n{}", String::from_iter((0..=feeders).map(session)))
}

/// A hundred clients' prefixes are in the table, and the first one's origin is wrong.
fn routeward_config(feeders: u32) -> String {
    let client = |n: u32| {
        let prefix = FIRST + n * (table_size(feeders) / 100);
        let origin = if n == 0 { 64_500 } else { table::origin(prefix) };
        let network = Ipv4Addr::from_bits(prefix << 8);
        format!(
            "[[client]]\nname = 'client-{n}'\norigins = [{origin}]\nprefixes = ['{network}/24']\n"
        )
    };
    let session = |n| {
        let doors = if n == SINK { "export = 'all'" } else { "import = 'all'" };
        format!(
            "[[neighbor]]\naddress = '{}'\nasn = {}\npassive = true\nhold_time = '{HOLD_SECONDS}s'\n{doors}\n",
            address(n),
            asn(n),
        )
    };
    let sections = (0..100).map(client).chain((0..=feeders).map(session));
    format!("[speaker]\nasn = 64496\nrouter_id = '{ROUTER}'\n{}", String::from_iter(sections))
}

/// Reads until the sink holds exactly the expected routes.
fn converge(sink: &mut Neighbor, winners: &[u32]) {
    let mut is_right = vec![false; winners.len()];
    let mut wrong = winners.len();
    while wrong > 0 {
        let (kind, body) = sink.read().expect("the sink's session");
        assert_ne!(kind, NOTIFICATION, "{body:?}");
        if kind == UPDATE {
            let update = Update::of(body);
            let feeder = update.path().nth(1);
            for (prefix, is_announced) in update.changes() {
                let index = (prefix - FIRST) as usize;
                let right = is_announced && feeder == Some(winners[index]);
                wrong = wrong + usize::from(is_right[index]) - usize::from(right);
                is_right[index] = right;
            }
        }
    }
}

/// The longest time between two messages, until the session ends.
fn longest_silence(feeder: &mut Neighbor) -> Duration {
    let (mut last, mut longest) = (Instant::now(), Duration::ZERO);
    loop {
        let is_over = feeder.read().is_err();
        longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed());
        if is_over {
            return longest;
        }
    }
}

/// Seconds of CPU, and megabytes at the peak.
fn usage(process: u32) -> (f64, f64) {
    let read = |file| fs::read_to_string(format!("/proc/{process}/{file}")).unwrap();
    let ticks: f64 =
        read("stat").split(' ').skip(13).take(2).map(|n| n.parse::<f64>().unwrap()).sum();
    let status = read("status");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    (ticks / 100.0, peak.unwrap().trim().parse::<f64>().unwrap() * 1024.0 / 1e6)
}

fn measure(name: &str, process: u32, outside: &Namespace, load: &Load) {
    let establish = |n| {
        let attempt = || {
            Neighbor::establish(address(n), asn(n) as u16, HOLD_SECONDS, (ROUTER, 179).into()).ok()
        };
        outside.enter(|| wait_for("a session", attempt))
    };
    let mut neighbors: Vec<Neighbor> = (0..=load.feeders()).map(establish).collect();
    let streams: Vec<_> =
        neighbors.iter().map(|neighbor| neighbor.stream().try_clone().unwrap()).collect();
    let (sink, feeders) = neighbors.split_first_mut().unwrap();
    let tables = [&[][..]].into_iter().chain(load.tables.iter().map(Vec::as_slice));
    let (is_done, started) = (&AtomicBool::new(false), Instant::now());
    thread::scope(|scope| {
        for (mut stream, table) in streams.iter().zip(tables) {
            scope.spawn(move || {
                stream.write_all(table).expect("a feeder's session");
                while !is_done.load(Ordering::Relaxed)
                    && stream.write_all(&bgp::message(KEEPALIVE, &[])).is_ok()
                {
                    thread::sleep(Duration::from_millis(500));
                }
            });
        }
        let listeners = Vec::from_iter(
            feeders.iter_mut().map(|feeder| scope.spawn(|| longest_silence(feeder))),
        );
        converge(sink, &load.winners);
        let seconds = started.elapsed().as_secs_f64();
        // Work that the router has put off counts towards its CPU time and memory.
        let mut used = usage(process);
        loop {
            thread::sleep(Duration::from_millis(500));
            if std::mem::replace(&mut used, usage(process)).0 + 0.025 > used.0 {
                break;
            }
        }
        is_done.store(true, Ordering::Relaxed);
        streams.iter().for_each(|stream| stream.shutdown(Shutdown::Both).unwrap());
        let silence = listeners.into_iter().map(|listener| listener.join().unwrap()).max().unwrap();
        let (feeders, (cpu, megabytes), silence) = (load.feeders(), used, silence.as_secs_f64());
        println!(
            "| {feeders} | {name} | {seconds:.2} s | {cpu:.2} s | {megabytes:.0} MB | {silence:.2} s |"
        );
    });
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let named = |name: &str| arguments.iter().any(|argument| argument == name);
    let sizes: Vec<u32> = arguments.iter().filter_map(|argument| argument.parse().ok()).collect();
    assert!(Namespace::available());
    println!("| Feeders | Router | Time | CPU | Peak memory | Longest gap between keepalives |");
    println!("|---|---|---|---|---|---|");
    for feeders in if sizes.is_empty() { vec![1, 4, 10, 100] } else { sizes } {
        let load = Load::new(feeders);
        let (inside, outside) = (Namespace::new(), Namespace::new());
        let addresses = String::from_iter((0..=feeders).map(|n| format!("{}/24 ", address(n))));
        inside.link("peers", &format!("{ROUTER}/24"), &outside, &addresses);
        if named("bird") || !named("routeward") {
            measure(
                "BIRD",
                Bird::start(&inside, &bird_config(feeders)).process.id(),
                &outside,
                &load,
            );
        }
        if named("routeward") || !named("bird") {
            let appliance = Appliance::start_in(&inside, &routeward_config(feeders));
            measure("routeward", appliance.process.id(), &outside, &load);
            let incidents = appliance.items("incidents?kind=origin");
            assert!(
                incidents.len() == 1 && incidents[0]["vantage_points"] == feeders,
                "{incidents:?}"
            );
        }
    }
}
