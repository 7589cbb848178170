//! An intruder with a valid key can neither grow our memory nor keep us checking signatures.

use super::super::limits::{MAX_PAYLOAD, WINDOW, WINDOW_BYTES};
use super::super::seen::{Seen, first_number_at};
use super::support::*;
use crate::testing::at;

/// Node 2 takes next to nothing, so what is for it piles up at node 1.
fn clogged() -> Network {
    let mut network = Network::new(&line(3));
    network.join(1, 2, Quality { bytes_per_second: 1_000, ..Quality::default() });
    network.run(5 * SECOND);
    network
}

/// The bytes that node 1 would still send to node 2.
fn backlog(network: &mut Network) -> usize {
    network.with(1, |overlay, now| {
        std::iter::from_fn(|| overlay.poll_frame("n2", now)).map(|frame| frame.len()).sum()
    })
}

#[test]
fn a_flood_of_long_messages_fills_one_lane_and_no_more() {
    let mut network = clogged();
    for _ in 0..100 {
        network.inject(0, 1, network.sign_flood((0, 0), 0, &[0; MAX_PAYLOAD]));
        network.run(20 * MILLISECOND);
    }
    assert!((400 << 10..570 << 10).contains(&backlog(&mut network)));
}

#[test]
fn a_reliable_flow_that_is_never_acknowledged_holds_one_window() {
    for (bytes, keeps_window) in [(4, true), (MAX_PAYLOAD, true), (MAX_PAYLOAD, false)] {
        let mut network = clogged();
        let payload = &vec![0; bytes];
        for seq in 1..100u64 {
            let acked = if keeps_window { seq.saturating_sub(WINDOW) } else { 0 };
            let body = Body::Reliable { to: "n2", to_epoch: 11, acked, payload };
            network.inject(0, 1, network.sign((0, 0), seq, &body));
            network.run(20 * MILLISECOND);
        }
        let held = network.overlay(1).roster[0].run.flows[&2].held.len();
        assert_eq!(held, (WINDOW as usize).min(WINDOW_BYTES / bytes));
        assert!(backlog(&mut network) < (held + 2) * (bytes + 250));
    }
}

#[test]
fn a_message_that_never_ends_is_given_up() {
    let mut network = Network::new(&line(2));
    for count in 0..28 {
        let (is_first, bytes) = (count == 0, &[0; 2_000]);
        assert_eq!(network.named_by(1), []);
        network.inject(
            0,
            1,
            Frame::Fragment { stream: 7, is_first, is_last: false, bytes }.encode(),
        );
    }
    assert_eq!(network.named_by(1), [(name(0), Misdeed::Malformed)]);
}

#[test]
fn messages_are_remembered_for_a_lifetime_and_no_longer() {
    let (mut seen, number) = (Seen::default(), |second| first_number_at(at(second)));
    let signature = key(0).sign("test", b"");
    (0..=200).for_each(|second| seen.insert(number(second), signature, 0, at(second)));
    assert_eq!([134, 135].map(|second| seen.numbers.has(number(second))), [false, true]);
    assert_eq!(seen.recent.keys().next(), Some(&number(135)));
}

#[test]
fn a_forger_costs_fifty_checks_a_second_and_uses_up_nothing_of_its_victim() {
    let mut network = Network::new(&Plan::new(4, &DIAMOND));
    for _ in 0..1_000 {
        let forgery = network.sign_flood((1, 0), 0, b"fake");
        (0..2).for_each(|_| network.inject(1, 3, forgery.clone()));
        network.run(MILLISECOND);
    }
    assert_eq!(network.view(3, 1).misdeeds[&Misdeed::Forgery], 100);
    network.send((0, 3), 0, Flood, numbered(1, 4)).unwrap();
    network.run(11 * MILLISECOND);
    assert_eq!(network.numbers((0, 3)), [1]);
}

#[test]
fn a_source_costs_a_bounded_number_of_checks_through_however_many_neighbours() {
    let mut network = Network::new(&Plan::new(4, &DIAMOND));
    let before = network.view(3, 0).messages;
    // It dates its messages back, to use the numbers of the last minute.
    let mut sent_at = network.now - 50 * SECOND;
    for _ in 0..500 {
        for relay in [1, 2, 1, 2] {
            sent_at = sent_at + MILLISECOND;
            let header = Header { source: "n0", epoch: 10, seq: first_number_at(sent_at), sent_at };
            let message = Message { priority: 0, expires_at: sent_at + 60 * SECOND, payload: &[] };
            network.inject(
                relay,
                3,
                Body::Flooded { to: Some("n3"), message }.seal(header, &key(0)),
            );
        }
        network.run(MILLISECOND);
    }
    let checked = network.view(3, 0).messages - before;
    assert!((1_350..=1_655).contains(&checked), "{checked}");
}

#[test]
fn a_member_cannot_restart_faster_than_once_a_second() {
    let mut network = Network::new(&line(2));
    network.events(1).clear();
    for epoch in 11..500 {
        let header = Header { source: "n0", epoch, seq: 1, sent_at: network.now };
        network.inject(0, 1, Body::Acks(Vec::new()).seal(header, &key(0)));
    }
    assert!((7..=9).contains(&network.events(1).len()));
}

#[test]
fn a_destination_that_keeps_restarting_costs_its_source_one_window_a_second() {
    let mut network = Network::new(&Plan::complete(6));
    network.filter(5, |_, _| false);
    while network.send_reliably((0, 5), numbered(1, 4)).is_ok() {}
    // Each of the source's five links brings it as many new epochs as it may.
    for step in 0..40 {
        let header = Header { source: "n5", epoch: 11 + step, seq: 1, sent_at: network.now };
        network.inject(5, step as usize % 5, Body::Acks(Vec::new()).seal(header, &key(5)));
        network.run(50 * MILLISECOND);
    }
    let windows = network.overlay(0).reliable_count / WINDOW;
    assert!((3..=7).contains(&windows), "{windows}");
    network.filter(5, |_, _| true);
    network.start_at_epoch(5, 100);
    network.run(3 * SECOND);
    assert_eq!(network.overlay(0).unacknowledged("n5"), 0);
}

#[test]
fn events_that_nobody_takes_hold_messages_back() {
    let mut network = Network::new(&line(2));
    let frames = Vec::from_iter((0..1_200).map(|_| {
        network.run(MILLISECOND);
        (network.sign_flood((0, 0), 0, b"more"), network.now)
    }));
    network.with(1, |overlay, _| {
        frames.into_iter().for_each(|(frame, now)| overlay.receive("n0", frame, now));
        assert_eq!((overlay.events.len(), overlay.dropped.over_budget), (1_024, 176));
    });
}
