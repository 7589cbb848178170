//! The console in a real browser. Screenshots of every page are left in `target/tmp/console/`.

mod browser;

use std::fs;
use std::path::Path;

use serde_json::json;

use self::browser::Browser;
use crate::support::appliance::Appliance;
use crate::support::bird::Bird;
use crate::support::namespace::{Namespace, Process};
use crate::support::ris_live::RisLive;
use crate::support::{ROUTEWARD, succeed, wait_for, wait_until};

/// A name that would run, were it ever taken for markup.
const CLIENT: &str = "<img src=x onerror=alert(1)>";

const ROUTER: &str = "
    router id 192.0.2.2;
    protocol static { ipv4; route 198.18.0.0/22 unreachable; }
    protocol bgp appliance from quick {
        local as 64500; neighbor 192.0.2.1 as 64500; direct;
        ipv4 { import all; export where source = RTS_STATIC; next hop self; };
    }
";

fn config(ris: &RisLive) -> String {
    format!(
        r#"
        api = {{ listen = "127.0.0.1:0", require_token = true }} # [api]
        speaker = {{ asn = 64500, router_id = "192.0.2.1" }}
        neighbor = [{{ address = "192.0.2.2", asn = 64500, export = "mitigations", description = "edge-1" }}]

        [[client]]
        name = "{CLIENT}"
        origins = [64500]
        neighbors = [64501]
        strict_neighbors = true
        prefixes = ["198.18.0.0/22"]
        mitigation = "announce"
        next_hops = ["192.0.2.6"]
        hold_down = "0s"
        drain = "0s"

        {}silent_after = "1h""#,
        ris.config()
    )
}

/// Looks at the page as a desk and a phone would, and checks that it fits both.
fn photograph(browser: &Browser, name: &str) {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("console");
    fs::create_dir_all(&folder).unwrap();
    for (width, scheme) in [(390, "dark"), (1200, "light")] {
        browser.set_screen(width, scheme);
        let fits = format!("document.documentElement.scrollWidth <= {width}");
        wait_until(&format!("{name} to fit {width} pixels"), || browser.evaluate(&fits) == true);
        browser.save_screenshot(&folder.join(format!("{name}-{width}.png")));
    }
}

#[test]
fn an_engineer_signs_in_watches_a_hijack_approves_its_plan_and_sees_it_end() {
    if !Namespace::available() {
        return;
    }
    let (desk, router) = (Namespace::new(), Namespace::new());
    desk.link("core", "192.0.2.1/24", &router, "192.0.2.2/24");
    let bird = Bird::start(&router, ROUTER);
    desk.enter(|| {
        let ris = RisLive::start();
        let mut app = Appliance::start(&config(&ris));
        let browser = Browser::start();
        browser.open(&app.url);
        browser.wait_for_text("Sign in");
        photograph(&browser, "sign-in");
        browser.submit(
            "token",
            &app.create_token("night-shift --all-clients --actions view,operate,mitigate"),
        );
        browser.wait_for_text("No attack seen");
        browser.wait_for_text("2 of 2 sources working");
        photograph(&browser, "quiet");

        ris.announce("192.0.2.101", "198.18.0.0/22", &[64498, 64501, 64500]);
        ris.announce("192.0.2.102", "198.18.0.0/22", &[64496, 64505, 64511, 64500]);
        ris.announce("192.0.2.103", "198.18.0.0/22", &[64497, 64511, 64500]);
        browser.wait_for_text("Under attack");
        browser.wait_for_text("awaits approval");
        photograph(&browser, "overview");
        browser.click("AS64511 posed as a neighbour");
        for text in [CLIENT, "forged link", "198.18.2.0/23 with the path 64500", "2 hijacked"] {
            browser.wait_for_text(text);
        }
        photograph(&browser, "incident");

        assert_eq!(bird.path("198.18.2.0/23"), None);
        browser.click("Approve this plan");
        wait_until("the router to hear our half", || bird.path("198.18.2.0/23").is_some());
        ris.announce("192.0.2.102", "198.18.0.0/23", &[64496, 64501, 64500]);
        ris.announce("192.0.2.102", "198.18.2.0/23", &[64496, 64501, 64500]);
        for text in ["(night-shift)", "Stop and undo", "1 recovered"] {
            browser.wait_for_text(text);
        }
        photograph(&browser, "mitigating");

        ris.withdraw("192.0.2.102", 64496, "198.18.0.0/22");
        ris.withdraw("192.0.2.103", 64497, "198.18.0.0/22");
        browser.wait_for_text("It lasted");
        wait_until("our half to be withdrawn", || bird.path("198.18.2.0/23").is_none());

        visit_the_other_pages(&browser);
        assert_eq!(browser.complaints(), json!([]));

        succeed(&mut app.command("token revoke night-shift"));
        browser.wait_for_text("The first token is in");
        browser.submit("token", &app.admin_token());
        browser.wait_for_text("Sign out");
        app.process.kill();
        browser.wait_for_text("No connection to the appliance");
        photograph(&browser, "disconnected");
    });
}

fn visit_the_other_pages(browser: &Browser) {
    let visit = |link: &str, text: &str, name: &str| {
        browser.click(link);
        browser.wait_for_text(text);
        photograph(browser, name);
    };
    visit("Groups", "1 ever", "groups");
    browser.click("AS64511 posed as a neighbour");
    browser.wait_for_text("It lasted");
    browser.evaluate("document.querySelector('main a[href^=\"#/groups/\"]').click()");
    browser.wait_for_text("0 of 1 incident open");
    photograph(browser, "group");
    visit("Incidents", "Export CSV", "history");
    browser.click("Export CSV");
    browser.submit("q", "AS1234");
    browser.wait_for_text("Nothing matches");
    visit("Clients", "announce, on approval", "clients");
    visit(CLIENT, "Seen now", "client");
    visit("Neighbours", "edge-1", "neighbors");
    visit("Readiness", "Audited", "readiness");
    browser.click("Look-up");
    browser.submit("prefix", "198.18.0.0/22\t64496 64666");
    browser.wait_for_text("AS64666 posed as the origin");
    photograph(browser, "lookup");
}

#[test]
fn the_demo_needs_nothing_on_disk_and_its_plan_can_be_approved() {
    if !Namespace::available() {
        return;
    }
    let (desk, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    let mut command = desk.command(ROUTEWARD);
    command.arg("demo").current_dir(&folder).env("TMPDIR", folder.path());
    let mut demo = Process::spawn(&mut command, &folder.path().join("log"));
    let link = wait_for("the link", || {
        Some(demo.log().split_once("Open ")?.1.split_once('\n')?.0.to_owned())
    });
    desk.enter(|| {
        let browser = Browser::start();
        browser.open(&link);
        browser.click("AS17557 posed as the origin");
        browser.wait_for_text("8 hijacked");
        browser.wait_for_text("Approve this plan");
        photograph(&browser, "demo");
        browser.click("Approve this plan");
        browser.wait_for_text("active");
        assert_eq!(browser.evaluate("location.href.includes('rwd_')"), false);
        assert_eq!(browser.complaints(), json!([]));
    });
    demo.signal("INT");
    assert!(demo.wait().success());
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1, "only the log may be left");
}
