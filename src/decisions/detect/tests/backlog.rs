//! Changes cost what they touch, and work that is done in slices gives what it would give at once.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::detect::budget::Budget;
use crate::detect::verdict::Cause;
use crate::route::Prefix;
use crate::rpki::{Snapshot, export};
use crate::testing::seeded;
use crate::topology::Relationships;

/// One step of a job at a time.
const TINY_SLICE: Budget = Budget(1);
const PREFIXES: [&str; 7] = [
    "10.0.0.0/16",
    "10.0.0.0/22",
    "10.0.1.0/24",
    "10.0.8.0/24",
    "11.0.0.0/16",
    "2001:db8::/32",
    "2001:db8:1::/48",
];
/// No two origins share a neighbour, so the routes of one `path` or `leak` incident have one origin.
const PATHS: [&str; 5] = ["9 11 1", "9 12 1", "9 8 7 11 1", "9 21 2", "9 666"];

fn reload(engine: &mut Engine, rulebook: Arc<Rulebook>) {
    let table = engine.rpki().map(|table| &**table);
    engine.reload(RulesChange::between(engine.rulebook(), rulebook, table));
}

fn set_rpki(engine: &mut Engine, snapshot: Option<Snapshot>) {
    engine.set_rpki(RpkiChange::between(engine.rulebook(), engine.rpki_snapshot(), snapshot));
    engine.work_off_backlog();
}

/// A new relationship file touches everything, even one that is empty.
fn judge_everything_again(engine: &mut Engine) {
    engine.set_relationships(Some(Arc::new(Relationships::default())));
    engine.finish_backlog();
}

#[derive(Debug, Clone, Copy)]
struct Roa {
    prefix: &'static str,
    asn: u32,
    is_expiring: bool,
}

fn snapshot(roas: &[Roa], has_aspas: bool) -> Snapshot {
    let to_json = |roa: &Roa| {
        let expires = at(if roa.is_expiring { 60 } else { 1_000_000 }).seconds() as i64;
        serde_json::json!({"prefix": roa.prefix, "asn": roa.asn, "expires": expires})
    };
    let roas: Vec<_> = roas.iter().map(to_json).collect();
    let aspa = |customer| serde_json::json!({"customer": customer, "providers": [0]});
    let aspas = if has_aspas { vec![aspa(11), aspa(8)] } else { Vec::new() };
    let text = serde_json::json!({"metadata": {"buildtime": at(0)}, "roas": roas, "aspas": aspas});
    Snapshot { table: Arc::new(export::read(text.to_string().as_bytes()).unwrap()), series: 1 }
}

const SETTINGS: [&str; 6] = [
    "",
    "neighbors = [11, 21]",
    "trust_rpki = true",
    "warn_unlisted = true",
    "no_export = true",
    "defenders = [666]",
];

/// The choices that make a configuration: where each prefix is listed, and each client's setting.
#[derive(Debug, Clone, Copy)]
struct Layout {
    places: [usize; PREFIXES.len()],
    settings: [usize; 2],
}

const PLACES: usize = 7;

impl Layout {
    fn rulebook(self) -> Arc<Rulebook> {
        let listed = |place, suffix| -> Vec<String> {
            let here = PREFIXES.iter().zip(self.places).filter(|&(_, chosen)| chosen == place);
            here.map(|(prefix, _)| format!("{prefix}{suffix}")).collect()
        };
        let [first, second] = self.settings.map(|index| SETTINGS[index]);
        let spare = |prefix: &str| vec![prefix.to_owned()];
        let exact_or_longer = [listed(0, ""), listed(1, "^+"), spare("12.0.0.0/8")].concat();
        let unannounced = listed(2, "");
        let delegated = [listed(3, ""), spare("13.0.0.0/8")].concat();
        let others = [listed(4, ""), listed(1, ""), spare("14.0.0.0/8")].concat();
        rules(&format!(
            "[rpki]\nsources = ['vrps.json']\n\
             [[client]]\nname = 'one'\norigins = [1]\n{first}\n\
             prefixes = {exact_or_longer:?}\nunannounced = {unannounced:?}\n\
             [[client.rule]]\norigins = [2]\nprefixes = {delegated:?}\n\
             [[client]]\nname = 'two'\norigins = [2]\n{second}\nprefixes = {others:?}"
        ))
    }
}

#[derive(Debug, Clone)]
enum Input {
    Sighting(u8, Change),
    MovePrefix { index: usize, place: usize },
    SetClient { index: usize, setting: usize },
    ToggleRoa(Roa),
    ToggleAspas,
    LoseTable,
    Work(usize),
}

fn any_input() -> impl Strategy<Value = Input> {
    let target = || prop::sample::select(&PREFIXES[..]);
    let change = prop_oneof![
        12 => (target(), prop::sample::select(&PATHS[..])).prop_map(|(to, hops)| announce(to, hops)),
        2 => target().prop_map(withdraw),
        1 => Just(Change::PeerDown),
    ];
    let roa = (target(), prop::sample::select(&[1, 2, 666][..]), any::<bool>())
        .prop_map(|(prefix, asn, is_expiring)| Roa { prefix, asn, is_expiring });
    prop_oneof![
        12 => (1..4u8, change).prop_map(|(peer, change)| Input::Sighting(peer, change)),
        3 => (0..PREFIXES.len(), 0..PLACES).prop_map(|(index, place)| Input::MovePrefix { index, place }),
        2 => (0..2usize, 0..SETTINGS.len()).prop_map(|(index, setting)| Input::SetClient { index, setting }),
        6 => roa.prop_map(Input::ToggleRoa),
        1 => Just(Input::ToggleAspas),
        1 => Just(Input::LoseTable),
        3 => (0..20usize).prop_map(Input::Work),
    ]
}

/// The incidents that some vantage point carries, without their history.
fn carried(engine: &Engine) -> Vec<String> {
    let describe = |it: &Incident| {
        // Without an offender, an incident can mix origins, and any of its routes may describe it.
        let has_one_origin = it.offence.offender.is_some();
        let validity = it.rpki.filter(|_| has_one_origin);
        let is_shared =
            engine.rulebook().rules_for(it.prefix).any(|rule| rule.client.name != it.client);
        let client = (has_one_origin || !is_shared).then_some(&it.client);
        let rule = (client, it.configured_prefix, it.scope, it.confidence);
        format!("{:?} {rule:?} {validity:?} {}", it.key(), it.vantage_points_now)
    };
    engine.incidents().filter(|it| it.vantage_points_now > 0).map(describe).collect()
}

/// Holds every configured prefix against every ROA.
fn naively_expiring(rulebook: &Rulebook, roas: &[Roa]) -> BTreeSet<Prefix> {
    let relies_on = |configured: Prefix, roa: &Roa| {
        let target = prefix(roa.prefix);
        let bears =
            target.covers(configured) || rulebook.longest_configured(target) == Some(configured);
        let allows = |rule: Rule| rule.range.is_some() && rule.origins.allows(Asn(roa.asn));
        bears && rulebook.rules_for(configured).any(allows)
    };
    let configured = rulebook.config().clients.iter().flat_map(|client| client.owned());
    configured.filter(|&it| roas.iter().any(|roa| roa.is_expiring && relies_on(it, roa))).collect()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn judging_what_a_change_touches_gives_what_judging_everything_gives(
        places in prop::array::uniform7(0..PLACES),
        inputs in prop::collection::vec(any_input(), 20..70),
    ) {
        let mut layout = Layout { places, settings: [0; 2] };
        let (mut roas, mut has_aspas) = (Vec::<Roa>::new(), false);
        let mut sliced = Engine::with_slice(layout.rulebook(), TINY_SLICE);
        let mut thorough = Engine::new(layout.rulebook());
        for (second, input) in (0..).zip(inputs) {
            match input {
                Input::Sighting(peer, change) => {
                    play(&mut sliced, [(second, peer, change.clone())]);
                    play(&mut thorough, [(second, peer, change)]);
                    continue;
                }
                Input::Work(slices) => {
                    (0..slices).for_each(|_| sliced.work_off_backlog());
                    continue;
                }
                Input::MovePrefix { index, place } => layout.places[index] = place,
                Input::SetClient { index, setting } => layout.settings[index] = setting,
                Input::ToggleRoa(roa) => {
                    match roas.iter().position(|it| (it.prefix, it.asn) == (roa.prefix, roa.asn)) {
                        Some(index) => drop(roas.remove(index)),
                        None => roas.push(roa),
                    }
                }
                Input::ToggleAspas => has_aspas = !has_aspas,
                Input::LoseTable => {}
            }
            if matches!(input, Input::MovePrefix { .. } | Input::SetClient { .. }) {
                // Otherwise a prefix could be removed and be back before its routes are forgotten.
                sliced.finish_backlog();
                prop_assert_eq!(carried(&sliced), carried(&thorough));
                let rulebook = layout.rulebook();
                reload(&mut sliced, rulebook.clone());
                thorough.reload_at_once(rulebook);
            } else {
                let table = (!matches!(input, Input::LoseTable)).then(|| snapshot(&roas, has_aspas));
                set_rpki(&mut sliced, table.clone());
                thorough.set_rpki_at_once(table);
            }
            judge_everything_again(&mut thorough);
        }
        sliced.finish_backlog();
        prop_assert_eq!(carried(&sliced), carried(&thorough));
        if sliced.rpki().is_some() {
            let warned = sliced.incidents().filter(|it| it.offence.cause == Some(Cause::RoaExpiring));
            let warned: BTreeSet<Prefix> = warned.map(|it| it.prefix).collect();
            prop_assert_eq!(warned, naively_expiring(sliced.rulebook(), &roas));
        }
    }
}

const MANY: usize = 600;

fn nth(n: usize) -> String {
    format!("10.{}.{}.0/24", n / 256, n % 256)
}

fn many_prefixes(count: usize, extra: &str) -> Arc<Rulebook> {
    let listed: Vec<String> = (0..count).map(nth).collect();
    rules(&format!("[[client]]\nname = 'acme'\norigins = [1]\nprefixes = {listed:?}\n{extra}"))
}

/// Peer 1 has a route to each of many prefixes, and the last of them is hijacked. A slice is
/// enough for a few dozen routes.
fn large_engine() -> Engine {
    let mut engine = Engine::with_slice(many_prefixes(MANY, ""), Budget(600));
    play(&mut engine, (0..MANY - 1).map(|n| (0, 1, announce(&nth(n), "1"))));
    play(&mut engine, [(0, 1, announce(&nth(MANY - 1), "666"))]);
    engine.finish_backlog();
    engine
}

fn routes_in_rib(engine: &Engine) -> usize {
    (0..MANY).map(|n| engine.rib().routes(prefix(&nth(n))).count()).sum()
}

#[test]
fn a_first_table_leaves_a_backlog_that_starts_with_the_incidents_and_one_roa_leaves_none() {
    let mut engine = large_engine();
    let roa = |prefix| Roa { prefix, asn: 1, is_expiring: false };
    set_rpki(&mut engine, Some(snapshot(&[roa("11.0.0.0/8")], false)));
    assert!(engine.has_backlog());
    assert!(engine.incidents().next().unwrap().rpki.is_some());
    engine.finish_backlog();

    set_rpki(&mut engine, Some(snapshot(&[roa("11.0.0.0/8"), roa("10.1.2.0/23")], false)));
    assert!(!engine.has_backlog());
    assert_eq!(engine.incidents().filter(|it| it.offence.kind == Kind::Rpki).count(), 2);
}

#[test]
fn a_reload_touches_what_differs() {
    let old = many_prefixes(3, "");
    let touched = |new| RulesChange::between(&old, new, None).touched().clone();
    assert!(touched(many_prefixes(3, "[api]\nlisten = '127.0.0.1:1'")).is_empty());
    assert_eq!(touched(many_prefixes(4, "")).prefixes(), [prefix(&nth(3))]);
    assert_eq!(touched(many_prefixes(2, "")).prefixes(), [prefix(&nth(2))]);
    assert_eq!(touched(many_prefixes(3, "drain = '1s'")).prefixes().len(), 3);
    assert!(touched(many_prefixes(3, "[topology]\nlearn = false")).is_everything());
    assert!(touched(many_prefixes(3, "warn_unlisted = true")).is_everything());
}

#[test]
fn a_large_peer_that_falls_loses_its_routes_at_once_and_keeps_those_that_it_sends_again() {
    for second in [10, 11] {
        let mut engine = large_engine();
        play(&mut engine, [(10, 1, Change::PeerDown)]);
        assert!(engine.has_backlog());
        assert_eq!(routes_in_rib(&engine), 0);
        assert_eq!(engine.incidents().next().unwrap().vantage_points_now, 0);
        play(&mut engine, [(second, 1, announce(&nth(MANY - 2), "1"))]);
        engine.finish_backlog();
        assert_eq!(routes_in_rib(&engine), 1);
    }
}

#[test]
fn a_small_peer_that_falls_leaves_no_backlog() {
    let mut engine = large_engine();
    play(&mut engine, [(1, 2, announce(&nth(7), "1")), (2, 2, Change::PeerDown)]);
    assert!(!engine.has_backlog());
    assert_eq!(routes_in_rib(&engine), MANY);
}

#[test]
fn old_withdrawals_are_forgotten_in_slices() {
    let mut engine = large_engine();
    play(&mut engine, (0..MANY).map(|n| (1, 1, withdraw(&nth(n)))));
    engine.advance(at(2) + WITHDRAWAL_MEMORY);
    assert!(engine.has_backlog() && engine.rib().prefix_count() > 0);
    engine.finish_backlog();
    assert_eq!(engine.rib().prefix_count(), 0);
}

#[test]
fn a_flood_stays_listed_through_a_reload_until_its_routes_have_room() {
    let capped = |cap| rules(&format!("[limits]\nincidents_per_client = {cap}\n{ACME}"));
    let mut engine = Engine::with_slice(capped(3), TINY_SLICE);
    play(&mut engine, (0..5).map(|n| (0, 1, announce(&format!("10.0.0.{n}/32"), "666"))));
    reload(&mut engine, capped(4));
    while engine.has_backlog() {
        assert_eq!(engine.floods().count(), 1);
        engine.work_off_backlog();
    }
    assert_eq!((engine.incidents().count(), engine.floods().next().unwrap().announcements), (4, 1));
    engine.reload_at_once(capped(5));
    assert_eq!((engine.incidents().count(), engine.floods().count()), (5, 0));
}
