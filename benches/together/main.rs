//! Everything at once: a cluster, a mesh, BMP, OpenFlow and real receivers, under attacks and faults
//! that are drawn from a seed. It fails unless the laws hold throughout.
//!
//! `[MINUTES=30] [SEED=1] [ROUTEWARD=BINARY] cargo bench --bench together`, as root.

mod faults;
mod footprint;
mod lab;
mod members;
#[expect(dead_code, reason = "shared with the tests, which use the rest")]
#[path = "../../tests/it/mitigation/network.rs"]
mod network;
mod receivers;
#[expect(dead_code, reason = "shared with the tests, which use the rest")]
#[path = "../../tests/it/support/mod.rs"]
mod support;
mod targets;
mod topology;
mod watch;

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use faults::Faults;
use footprint::Footprint;
use lab::{Lab, Phase};
use targets::{Target, Targets};
use topology::Routers;
use watch::Watch;

/// Longer than a partner waits for a probe, or Alertmanager for a repeat.
const PATIENCE: Duration = Duration::from_secs(150);

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |it| it.parse().expect(name))
}

fn pause(random: &mut Rng, longest_ms: u64) {
    thread::sleep(Duration::from_millis(random.u64(..longest_ms)));
}

/// Starts or ends an attack, with one fault shortly before or after.
fn turn(lab: &mut Lab, faults: &mut Faults, random: &mut Rng, target: &Target, phase: Phase) {
    let (fault, fault_is_first) = (faults.draw(random), random.bool());
    let order = if fault_is_first { "after" } else { "before" };
    println!("{} {phase:?} on {}, {order} {fault:?}", jiff::Timestamp::now(), target.prefix);
    if !fault_is_first {
        lab.begin(target, phase);
        pause(random, 1500);
    }
    fault.inject(lab);
    if fault_is_first {
        pause(random, 1500);
        lab.begin(target, phase);
    }
    pause(random, 10_000);
    fault.mend(lab);

    let mended = Instant::now();
    while let Some(lack) = lab.lack(target, phase) {
        assert!(mended.elapsed() < PATIENCE, "{lack}");
        thread::sleep(Duration::from_millis(250));
    }
    println!("    settled {:.1} s after the fault", mended.elapsed().as_secs_f64());
}

fn main() {
    let (minutes, seed) = (setting("MINUTES", 30), setting("SEED", 1));
    let (mut random, targets) = (Rng::with_seed(seed), Targets::for_minutes(minutes));
    let network = topology::network();
    let routers = Routers::start(&network, &targets);
    let watch = Watch::new(&network, &routers.upstream, &targets);
    let mut lab = Lab::start(&network, &routers, &watch, &targets);
    let mut faults = Faults::new(&mut random);
    let mut footprint = Footprint::of(faults.spared());

    let ends = Instant::now() + Duration::from_secs(60 * minutes);
    let mut attacks = 0;
    thread::scope(|scope| {
        // Dropping the sender ends the watch, also in a panic.
        let (_running, ended) = mpsc::channel();
        scope.spawn(|| watch.run(ended));
        while Instant::now() < ends {
            let target = targets.draw(attacks, &mut random);
            for phase in [Phase::Attack, Phase::Retreat] {
                turn(&mut lab, &mut faults, &mut random, target, phase);
            }
            footprint.sample(&lab.members);
            attacks += 1;
        }
    });

    println!(
        "\nSeed {seed}: {attacks} attacks, each fought, told and undone; {} faults.",
        2 * attacks
    );
    let wolves = [lab.receivers.false_pages(), lab.false_accusations()].concat();
    let breaches = [watch.report(), wolves, footprint.report()].concat();
    assert!(breaches.is_empty(), "laws were broken:\n{}", breaches.join("\n"));
}
