//! A reload is in force at once, although much of what is seen is judged again only later.

use std::time::Duration;

use super::network::{APPLIANCE, AUTO, Attack, OWN_SESSION};
use super::rig::Rig;
use crate::testing::{prefix, rules};

#[test]
fn nothing_is_announced_against_an_origin_that_the_new_rules_allow() {
    let configured = |client: String| rules(&format!("{APPLIANCE}{client}"));
    let mut rig = Rig::new();
    rig.reload(&configured(AUTO.replace("\"announce\"", "\"alert\"")));
    // The oldest incidents get their plans first, and the lowest prefixes are judged first.
    for number in (1..=2000).rev() {
        let prefix = prefix(&format!("2001:db8:{number:x}::/48"));
        rig.internet.attack(Attack { prefix, vantage: OWN_SESSION, origin: 666 });
        if number == 1990 {
            rig.settle();
        }
    }
    rig.settle();
    rig.pass(Duration::from_secs(1));
    assert_eq!(rig.disk.durable.open_incidents().count(), 2000);

    let allowed = AUTO.replace("[64500]", "[64500, 666]").replace("::/32", "::/32^32-48");
    rig.reload(&configured(allowed));
    rig.settle();
    (0..100).for_each(|_| rig.pass(Duration::from_millis(100)));
    assert_eq!(rig.disk.durable.open_incidents().count(), 0);
    assert!(
        !rig.disk.durable.plans.is_empty(),
        "the engine was not behind, so this proves nothing"
    );
    assert_eq!(rig.announcements_made, 0);
}
