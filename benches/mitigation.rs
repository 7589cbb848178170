//! The time from a hijack's UPDATE being sent to our counter-announcement being read by an upstream.
//!
//! `cargo bench --bench mitigation`, as root or in a user namespace. The state folder is made under
//! `TMPDIR`, which should be on the kind of disk that the appliance will have.

mod defended;
#[expect(dead_code, reason = "shared with the tests, which use the rest")]
#[path = "../tests/it/support/mod.rs"]
mod support;
#[expect(dead_code, reason = "shared with the speaker's benchmark, which uses the rest")]
#[path = "speaker/table.rs"]
mod table;

use std::io::Write;
use std::net::Shutdown;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use defended::{ATTACKER, FIRST_HIJACKED, UPSTREAM, address, asn, establish};
use support::appliance::Appliance;
use support::bgp::{self, UPDATE, Update};
use support::namespace::Namespace;

const RUNS: usize = 5;
const ATTACKS_WHEN_IDLE: u32 = 50;
const MAX_ATTACKS: u32 = 1000;
const PAUSE: Duration = Duration::from_millis(20);

const FEEDER: u8 = 4;

const CONFIG: &str = "
    neighbor = [
        {address = '192.0.2.2', asn = 64502, passive = true, hold_time = '0s'},
        {address = '192.0.2.3', asn = 64503, passive = true, hold_time = '0s', export = 'all'},
        {address = '192.0.2.4', asn = 64504, passive = true, hold_time = '0s', import = 'all'},
    ]
    speaker = {asn = 64496, router_id = '192.0.2.1'}
    kernel = {install = 'all'}
    mitigation = {max_routes_per_client = 1000, max_announcements_per_minute = 1000}
    [[client]]
    name = 'acme'
    origins = [64500]
    prefixes = ['10.0.0.0/8']
    next_hops = ['192.0.2.5']
    mitigation = 'announce'
    approval = 'auto'
";

/// Attacks a fresh appliance one /24 after another: a fixed number of times or, if there is a
/// `table`, until all of that has reached the upstream.
fn run(table: Option<&[u8]>) -> Vec<Duration> {
    let (inside, outside) = defended::namespaces(5);
    let _appliance = Appliance::start_in(&inside, CONFIG);
    let [attacker, mut upstream, feeder] =
        [ATTACKER, UPSTREAM, FEEDER].map(|neighbor| establish(&outside, neighbor));
    let upstream_socket = upstream.stream().try_clone().unwrap();
    let relayed = &AtomicU32::new(0);
    let (report, answers) = mpsc::sync_channel(16);

    thread::scope(|scope| {
        scope.spawn(move || {
            while let Ok((kind, body)) = upstream.read() {
                let changes = (kind == UPDATE).then(|| Update::of(body));
                for (prefix, _) in changes.iter().flat_map(Update::changes) {
                    match prefix < table::FIRST {
                        true => report.send((prefix, Instant::now())).unwrap(),
                        false => drop(relayed.fetch_add(1, Ordering::Relaxed)),
                    }
                }
            }
        });
        scope.spawn(|| feeder.stream().write_all(table.unwrap_or_default()).unwrap());
        let goes_on = |&attack: &u32| match table {
            Some(_) => relayed.load(Ordering::Relaxed) < table::PREFIXES,
            None => attack < ATTACKS_WHEN_IDLE,
        };
        let attack = |number: u32| {
            thread::sleep(PAUSE);
            let prefix = FIRST_HIJACKED + number;
            let hijack = bgp::announcement(&[asn(ATTACKER)], address(ATTACKER), &[], &[prefix]);
            let sent = Instant::now();
            attacker.stream().write_all(&hijack).unwrap();
            let (answered, at) = answers.recv_timeout(Duration::from_secs(30)).expect("an answer");
            assert_eq!(answered, prefix);
            at - sent
        };
        let times = (0..MAX_ATTACKS).take_while(goes_on).map(attack).collect();
        upstream_socket.shutdown(Shutdown::Both).unwrap();
        times
    })
}

fn main() {
    assert!(Namespace::available());
    let table = table::updates(asn(FEEDER), address(FEEDER), table::PREFIXES, 0);
    println!("| The appliance is | Attacks | Median | 90th percentile | Slowest |");
    println!("|---|---|---|---|---|");
    for (name, table) in [("idle", None), ("loading a full table", Some(&table[..]))] {
        let mut times: Vec<Duration> = (0..RUNS).flat_map(|_| run(table)).collect();
        times.sort_unstable();
        let at = |percent: usize| times[(times.len() - 1) * percent / 100].as_secs_f64() * 1000.0;
        let (count, median, high, slowest) = (times.len(), at(50), at(90), at(100));
        println!("| {name} | {count} | {median:.1} ms | {high:.1} ms | {slowest:.1} ms |");
    }
}
