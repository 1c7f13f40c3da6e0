//! `init`, and `run` on the back ends that need no radio.

use crate::common::{Lab, Run, ascibts, output_of, text};
use std::{
    collections::BTreeSet,
    fs,
    io::{BufRead, BufReader},
    net::UdpSocket,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};
use tempfile::TempDir;

/// A folder for configurations, with a minute of speech in which no two frames are alike.
pub struct Desk(pub TempDir);

fn numbered_frame(number: u16) -> Vec<u8> {
    [0xd5].into_iter().chain(number.to_be_bytes().repeat(16)).collect()
}

impl Desk {
    pub fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        desk.write("count.gsm", (0..3000).flat_map(numbered_frame).collect::<Vec<_>>());
        desk
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        fs::write(&path, content).unwrap();
        path
    }

    /// A command on `lab` with these keys under `[radio]`.
    pub fn command(&self, name: &str, lab: &Lab, seconds: f64, radio: &str) -> Command {
        let file =
            self.write(&format!("{name}.toml"), lab.clone().table("[radio]", radio).text(seconds));
        let mut command = ascibts();
        command.current_dir(self.0.path()).arg(name).arg(file);
        command
    }

    /// Asserts that a run's uplink, replayed with no other hint, gives the same downlink.
    pub fn assert_replays(&self, lab: &Lab, recorded: &Run) {
        let radio = format!("backend = 'file'; replay = '{}'", recorded.folder.path().display());
        let replayed = Run::of(self.command("run", lab, 1000.0, &radio).arg("--iq"));
        let [first, second] =
            [recorded, &replayed].map(|run| run.read("north-downlink.sigmf-data"));
        assert!(
            first.len() > 1000 * 40_000 && first == second,
            "{} and {} bytes",
            first.len(),
            second.len()
        );
        assert_eq!(replayed.all("talker_started"), recorded.all("talker_started"));
    }
}

/// The numbers of the frames of `count.gsm` that a listener heard bit for bit.
pub fn heard(run: &Run, who: &str) -> BTreeSet<u16> {
    let frames = run.read(&format!("{who}.gsm"));
    let number = |frame: &[u8]| {
        Some(u16::from_be_bytes([frame[1], frame[2]])).filter(|&n| frame == numbered_frame(n))
    };
    frames.chunks(33).filter_map(number).collect()
}

pub fn two_users() -> Lab {
    Lab::default().cell("north", "").group(299, "").user("ann", "north").user("bob", "north")
}

pub fn ann_calls() -> Lab {
    two_users().at(2.5, "ann", "call; group = 299; say = 'count.gsm'")
}

#[test]
fn a_new_configuration_is_valid_and_does_not_transmit() {
    let desk = Desk::new();
    let run = |arguments: &[&str]| {
        let output = ascibts().current_dir(desk.0.path()).args(arguments).output().unwrap();
        (output.status.code().unwrap(), text(&output.stderr))
    };
    assert_eq!(run(&["init", "--profile", "LimeSDR"]).0, 0);
    assert_eq!(run(&["check", "ascibts.toml"]).0, 0);
    for command in ["run", "mobile", "selftest"] {
        let (status, message) = run(&[command, "ascibts.toml"]);
        assert!(
            status == 2 && message.contains("transmit = true") && message.contains("trains"),
            "{message}"
        );
    }
    assert!(run(&["init"]).1.contains("--force"));
    let written = fs::read_to_string(desk.0.path().join("ascibts.toml")).unwrap();
    let is_setting = |line: &&str| line.starts_with("[[") || line.split(' ').nth(1) == Some("=");
    let lines =
        written.lines().map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line));
    desk.write("all.toml", lines.collect::<Vec<_>>().join("\n"));
    assert_eq!(run(&["check", "all.toml"]), (0, String::new()));
}

#[test]
fn a_recorded_uplink_gives_the_same_downlink_again() {
    let (desk, lab) = (Desk::new(), ann_calls());
    let radio = "backend = 'simulated'; lead_frames = 5; first_frame = 2714900";
    let recorded = Run::of(desk.command("run", &lab, 5.0, radio).args(["--fast", "--iq"]));
    recorded.assert_order(&["talker_started who=ann", "speech_heard who=bob", "call_released"]);
    assert!(heard(&recorded, "bob").len() > 50);
    assert!(!recorded.tshark(&["-Y", "gsm_a.dtap.msg_gcc_type", "-e", "frame.number"]).is_empty());
    desk.assert_replays(&lab, &recorded);
}

#[test]
fn a_full_or_stuck_disk_stops_only_the_recording() {
    let full: fn(&Path) = |path| symlink("/dev/full", path).unwrap();
    let stuck: fn(&Path) = |path| drop(output_of(Command::new("mkfifo").arg(path)));
    for (spoil, complaint) in [(full, "stopped writing"), (stuck, "gave up waiting")] {
        let desk = Desk::new();
        for name in ["north-uplink.sigmf-data", "trace.pcap"] {
            spoil(&desk.0.path().join(name));
        }
        let mut command = desk.command("run", &ann_calls(), 4.0, "backend = 'simulated'");
        let output = command.args(["--fast", "--iq", "--force", "--out", "."]).output().unwrap();
        let (story, log) = (text(&output.stdout), text(&output.stderr));
        assert!(output.status.success() && story.contains("bob hears speech"), "{story}{log}");
        assert_eq!(log.matches(complaint).count(), 2, "{log}");
    }
}

#[test]
fn a_signal_releases_the_calls() {
    for signal in ["INT", "TERM"] {
        let (desk, lab) = (
            Desk::new(),
            Lab::default().cell("north", "").group(200, "no_activity = 3600").at(
                0.5,
                "",
                "call; group = 200",
            ),
        );
        let mut command = desk.command("run", &lab, 3600.0, "backend = 'simulated'");
        let mut child = command.arg("--fast").stdout(Stdio::piped()).spawn().unwrap();
        let mut story = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert!(story.any(|line| line.contains("has set up a call")));
        output_of(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]));
        let rest = story.collect::<Vec<_>>().join("\n");
        assert!(child.wait().unwrap().success());
        assert!(rest.contains("ends: shutting down") && rest.contains("with 0 channels"), "{rest}");
    }
}

#[test]
fn blocks_go_out_live_as_gsmtap() {
    let (desk, socket) = (Desk::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let mut command = desk.command("run", &two_users(), 0.1, "backend = 'simulated'");
    output_of(command.args(["--fast", "--gsmtap", &socket.local_addr().unwrap().to_string()]));
    socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let mut datagram = [0; 100];
    let len = socket.recv(&mut datagram).unwrap();
    // Version 2, Um, ARFCN 4, and SYSTEM INFORMATION TYPE 1.
    assert_eq!((len, datagram[0], datagram[2], datagram[5], datagram[18]), (39, 2, 1, 4, 0x19));
}
