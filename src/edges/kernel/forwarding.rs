//! Whether this host passes packets on. It needs no privilege.

use std::fs;
use std::path::Path;

use crate::route::Family;

/// Those whose packets it drops.
pub fn families_not_forwarded() -> Vec<Family> {
    Family::ALL.into_iter().filter(|&family| !forwards(family)).collect()
}

/// IPv4 can also be forwarded from single interfaces. What cannot be read counts as on.
fn forwards(family: Family) -> bool {
    let is_on = |setting: &Path| !fs::read(setting).is_ok_and(|value| value.starts_with(b"0"));
    match family {
        Family::Ipv6 => is_on("/proc/sys/net/ipv6/conf/all/forwarding".as_ref()),
        Family::Ipv4 => {
            let interfaces =
                || fs::read_dir("/proc/sys/net/ipv4/conf").into_iter().flatten().flatten();
            is_on("/proc/sys/net/ipv4/ip_forward".as_ref())
                || interfaces()
                    .any(|it| it.file_name() != "default" && is_on(&it.path().join("forwarding")))
        }
    }
}
