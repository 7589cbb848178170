//! The running appliance behind a stand-in for RIS Live: `cargo bench --bench live`.
//! `ROUTEWARD` in the environment names another build to measure.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite;
use tokio_tungstenite::tungstenite::protocol::frame::Frame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};

const RECORDING: &str = "../shared/data/ris-live/2019-1000-frames.jsonl";
/// The flood repeats the recording so often, with a new hijack after every tenth time.
const REPEATS: u32 = 5000;
const QUIET_HIJACKS: u32 = 100;
const WAIT_TIMEOUT: Duration = Duration::from_secs(120);

struct Appliance {
    process: Child,
    api: String,
    agent: ureq::Agent,
}

impl Appliance {
    fn start(folder: &Path, feed: &TcpListener) -> Result<Appliance> {
        let config = format!(
            "[[client]]\nname = 'acme'\norigins = [64500]\nprefixes = ['198.18.0.0/15']\n\
             [[feed]]\ntype = 'ris-live'\nurl = 'ws://{}/'\n[api]\nlisten = '127.0.0.1:0'\n",
            feed.local_addr()?
        );
        std::fs::write(folder.join("routeward.toml"), config)?;
        let program = std::env::var("ROUTEWARD").unwrap_or(env!("CARGO_BIN_EXE_routeward").into());
        let mut command = Command::new(program);
        command.args(["run", "--config"]).arg(folder.join("routeward.toml"));
        let process = command.stderr(Stdio::null()).spawn()?;
        let agent = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let mut appliance = Appliance { process, api: String::new(), agent };
        wait(|| {
            appliance.api =
                std::fs::read_to_string(folder.join("state/api-url")).unwrap_or_default();
            Ok(appliance.api.ends_with('\n'))
        })?;
        Ok(appliance)
    }

    fn items(&self, path: &str) -> Result<Vec<Value>> {
        let answer = self.agent.get(format!("{}/api/v1/{path}", self.api.trim())).call()?;
        let mut page: Value = serde_json::from_str(&answer.into_body().read_to_string()?)?;
        Ok(std::mem::take(page["items"].as_array_mut().context("no items")?))
    }

    fn wait_for_hijack(&self, number: u32) -> Result<()> {
        wait(|| Ok(!self.items(&format!("incidents?offender={}", offender(number)))?.is_empty()))
    }

    fn peak_kilobytes(&self) -> Result<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let line =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("no VmHWM")?;
        Ok(line.trim_end_matches("kB").trim().parse()?)
    }
}

impl Drop for Appliance {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

fn wait(mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    let began = Instant::now();
    while !is_done()? {
        ensure!(began.elapsed() < WAIT_TIMEOUT, "the appliance did not get there");
        std::thread::sleep(Duration::from_micros(250));
    }
    Ok(())
}

/// As it goes over the wire, so that sending costs the server next to nothing.
fn framed(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    Frame::message(text.to_owned(), OpCode::Data(Data::Text), true).format(&mut bytes)?;
    Ok(bytes)
}

fn offender(number: u32) -> u32 {
    100_000 + number
}

fn hijack(number: u32) -> Result<Vec<u8>> {
    let prefix = format!("198.{}.{}.{}/25", 18 + number / 512, number / 2 % 256, number % 2 * 128);
    let data = json!({
        "timestamp": UNIX_EPOCH.elapsed()?.as_secs_f64(), "host": "rrc00", "type": "UPDATE",
        "peer": "192.0.2.2", "peer_asn": "64501", "path": [64501, offender(number)],
        "announcements": [{"next_hop": "192.0.2.2", "prefixes": [prefix]}],
    });
    framed(&json!({"type": "ris_message", "data": data}).to_string())
}

fn measure_latency(appliance: &Appliance, socket: &mut TcpStream) -> Result<()> {
    let mut delays = Vec::new();
    for number in 0..QUIET_HIJACKS {
        std::thread::sleep(Duration::from_millis(50));
        let (frame, sent) = (hijack(number)?, Instant::now());
        socket.write_all(&frame)?;
        appliance.wait_for_hijack(number)?;
        delays.push(sent.elapsed());
    }
    delays.sort();
    let (median, worst) = (delays[delays.len() / 2], delays[delays.len() - 1]);
    println!(
        "quiet feed: a hijack shows in the API after {median:.1?} (median), {worst:.1?} (worst)"
    );
    Ok(())
}

fn measure_flood(appliance: &Appliance, socket: &mut TcpStream) -> Result<()> {
    let recording = Path::new(env!("CARGO_MANIFEST_DIR")).join(RECORDING);
    let recording = std::fs::read_to_string(recording).context(RECORDING)?;
    let block = recording.lines().map(framed).collect::<Result<Vec<_>>>()?.concat();
    let (began, mut hijacks) = (Instant::now(), QUIET_HIJACKS);
    for repeat in 1..=REPEATS {
        socket.write_all(&block)?;
        if repeat % 10 == 0 {
            socket.write_all(&hijack(hijacks)?)?;
            hijacks += 1;
        }
    }
    appliance.wait_for_hijack(hijacks - 1)?;
    let (elapsed, frames) = (began.elapsed(), REPEATS * recording.lines().count() as u32);
    let found = appliance.items("incidents?limit=1000")?.len();
    let rate = f64::from(frames) / elapsed.as_secs_f64();
    println!("flood: {frames} frames in {elapsed:.2?}, {rate:.0} a second");
    println!("hijacks: {found} of {hijacks} found");
    ensure!(found == hijacks as usize, "hijacks were missed");
    wait(|| Ok(appliance.items("feeds")?[0]["messages"] == frames + hijacks))
}

fn main() -> Result<()> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return Ok(());
    }
    // Beside the build, since /tmp may be in memory, where a commit costs nothing.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let appliance = Appliance::start(folder.path(), &listener)?;
    let mut server = tungstenite::accept(listener.accept()?.0)?;
    let _subscription = server.read()?;
    let socket = server.get_mut();
    socket.set_nodelay(true)?;
    measure_latency(&appliance, socket)?;
    measure_flood(&appliance, socket)?;
    println!("memory: {:.1} MB at most", appliance.peak_kilobytes()? as f64 * 1024.0 / 1e6);
    Ok(())
}
