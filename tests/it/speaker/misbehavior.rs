//! Neighbours and hosts that are not as they should be.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr};

use super::*;
use crate::support::bgp::{self, KEEPALIVE, Neighbor, UPDATE, Update};
use crate::support::{ROUTEWARD, fail};

const US: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 179);

fn host(n: u8) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 0, n)
}

/// Our networks are left out, since the scripted neighbours read only /24s.
fn passive(neighbors: &[(&str, u32, &str)]) -> String {
    config(neighbors)
        .replace("connect_retry", "passive = true\nconnect_retry")
        .replace("originate", "# originate")
}

#[test]
fn a_peer_that_never_reads_is_dropped_and_delays_no_other() {
    if !Namespace::available() {
        return;
    }
    const PREFIXES: u32 = 30_000;
    let namespace = Namespace::new();
    let deaf = "export = 'all'; hold_time = '0s'; send_hold_time = '2s'";
    let neighbors = [
        ("127.0.0.2", 2, "import = 'all'"),
        ("127.0.0.3", 3, deaf),
        ("127.0.0.4", 4, "export = 'all'"),
    ];
    let appliance = Appliance::start_in(&namespace, &passive(&neighbors));
    let [feeder, _deaf, mut reader] = [2, 3, 4]
        .map(|n| namespace.enter(|| Neighbor::establish(host(n), n.into(), 0, US)).unwrap());
    let route = |n| bgp::announcement(&[2, n + 100_000], host(2), &[1], &[(10 << 16) + n]);
    feeder.stream().write_all(&Vec::from_iter((0..PREFIXES).flat_map(route))).unwrap();
    let mut heard = 0;
    while heard < PREFIXES as usize {
        if let (UPDATE, body) = reader.read().unwrap() {
            let update = Update::of(body);
            for (prefix, _) in update.changes() {
                assert_eq!(
                    Vec::from_iter(update.path()),
                    [64496, 2, prefix - (10 << 16) + 100_000]
                );
                heard += 1;
            }
        }
    }
    wait_reason(&appliance, "127.0.0.3", "last_down", "send hold timer expired (8/0)");
    assert_eq!(neighbor(&appliance, "127.0.0.4")["state"], "established");
}

#[test]
fn strangers_and_garbage_cost_only_their_own_connections() {
    if !Namespace::available() {
        return;
    }
    let namespace = Namespace::new();
    let appliance = Appliance::start_in(
        &namespace,
        &passive(&[("127.0.0.2", 2, TRANSIT), ("127.0.0.3", 3, TRANSIT)]),
    );
    let establish = |n: u8| Neighbor::establish(host(n), n.into(), 0, US).unwrap();
    let _bystander = namespace.enter(|| establish(3));
    namespace.enter(|| {
        assert!(Neighbor::dial(host(9), US).unwrap().read().is_err());

        // The NOTIFICATION must get through although we leave input unread.
        let mut noisy = establish(2);
        noisy.stream().write_all(&[0x55; 200_000]).unwrap();
        assert_eq!(noisy.notification(), (1, 1));

        let mut random = fastrand::Rng::with_seed(7606);
        for _ in 0..100 {
            let mut damaged = establish(2);
            for _ in 0..20 {
                let mut update =
                    bgp::announcement(&[2, 64500], host(2), &[1], &[0xC6_1200, 0x0A_0000]);
                let place = random.usize(19..update.len());
                update[place] = random.u8(..);
                damaged.stream().write_all(&update).unwrap();
            }
            damaged.stream().write_all(&bgp::message(KEEPALIVE, &[0])).unwrap();
            assert!(matches!(damaged.notification(), (1, 2) | (3, _)));
        }

        let (slow, update) = (establish(2), bgp::announcement(&[2], host(2), &[], &[0x0B_0000]));
        update.iter().for_each(|octet| slow.stream().write_all(&[*octet]).unwrap());
        wait_route(&appliance, "11.0.0.0/24");
    });
    assert_eq!(neighbor(&appliance, "127.0.0.3")["last_down"], Value::Null);
    assert_eq!(appliance.metric("routeward_bgp_connections_refused_total"), Some(1.0));
}

#[test]
fn a_reload_that_cannot_be_carried_out_changes_nothing() {
    if !Namespace::available() {
        return;
    }
    let namespace = Namespace::new();
    let running = passive(&[("127.0.0.2", 2, "")]);
    let appliance = Appliance::start_in(&namespace, &running);
    for (config, expected) in [
        (
            running.replace("[speaker]", "[speaker]\nlisten = ['192.0.2.77:179']"),
            "cannot listen for BGP on 192.0.2.77:179",
        ),
        (running.clone() + "[kernel]\ninstall = 'all'\n", "[kernel] needs a restart"),
        (ACME.into(), "[speaker] needs a restart"),
    ] {
        appliance.rewrite(&config);
        let refusal = appliance.post("reload", Value::Null).text;
        assert!(refusal.contains(expected), "{refusal}");
    }
    let _session = namespace.enter(|| Neighbor::establish(host(2), 2, 0, US)).unwrap();
    wait_established(&appliance, "127.0.0.2");
}

#[test]
fn a_missing_privilege_is_named() {
    if !Namespace::available() {
        return;
    }
    let (namespace, folder) = (Namespace::new(), tempfile::TempDir::new().unwrap());
    let file = folder.path().join("routeward.toml");
    for (sections, capability) in
        [(SPEAKER, "CAP_NET_BIND_SERVICE"), ("[kernel]\ninstall = 'mitigations'", "CAP_NET_ADMIN")]
    {
        std::fs::write(&file, format!("{ACME}{sections}")).unwrap();
        let mut command = namespace.command("setpriv");
        command
            .args(["--bounding-set=-all", "--inh-caps=-all", ROUTEWARD, "run", "--config"])
            .arg(&file);
        let said = fail(&mut command).stderr;
        assert!(said.contains(capability), "{said}");
    }
}

#[test]
fn ttl_security_judges_the_syn_and_a_flapping_session_raises_an_alarm() {
    if !Namespace::available() {
        return;
    }
    let namespace = Namespace::new();
    let appliance =
        Appliance::start_in(&namespace, &passive(&[("127.0.0.2", 2, "ttl_security = true")]));
    let establish = || namespace.enter(|| Neighbor::establish(host(2), 2, 0, US));
    assert!(establish().is_err());
    namespace.enter(|| std::fs::write("/proc/sys/net/ipv4/ip_default_ttl", "255")).unwrap();
    for flaps in 1..=4 {
        let session = establish().unwrap();
        wait_established(&appliance, "127.0.0.2");
        assert!(!appliance.has_alarm("RoutewardSessionDown"));
        drop(session);
        wait_neighbor(&appliance, "127.0.0.2", "a flap", |found| found["flaps"] == flaps);
    }
    crate::support::wait_until("the alarm", || appliance.has_alarm("RoutewardSessionDown"));
}

#[test]
fn a_hundred_sessions_each_hear_what_all_others_announce_and_withdraw() {
    if !Namespace::available() {
        return;
    }
    let (namespace, numbers) = (Namespace::new(), 2..102u8);
    let addresses = Vec::from_iter(numbers.clone().map(|n| host(n).to_string()));
    let neighbors = addresses.iter().zip(2..).map(|(address, asn)| (&address[..], asn, TRANSIT));
    let _appliance = Appliance::start_in(&namespace, &passive(&Vec::from_iter(neighbors)));
    let establish = |n| (n, Neighbor::establish(host(n), n.into(), 0, US).unwrap());
    let mut sessions = namespace.enter(|| Vec::from_iter(numbers.clone().map(establish)));
    let own = |n: u8| (11 << 16) + u32::from(n);
    for is_announced in [true, false] {
        for &(n, ref session) in &sessions {
            let update = match is_announced {
                true => bgp::announcement(&[n.into()], host(n), &[], &[own(n)]),
                false => bgp::withdrawal(&[own(n)]),
            };
            session.stream().write_all(&update).unwrap();
        }
        for &mut (n, ref mut session) in &mut sessions {
            let others = numbers.clone().filter(|&other| other != n);
            let mut expected = BTreeSet::from_iter(others.map(|it| (own(it), is_announced)));
            while !expected.is_empty() {
                if let (UPDATE, body) = session.read().unwrap() {
                    Update::of(body).changes().for_each(|change| assert!(expected.remove(&change)));
                }
            }
        }
    }
}
