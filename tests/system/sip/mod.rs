//! `run` with real SIP clients on loopback, and its reload on SIGHUP. These go by the wall clock,
//! so each waits for events and never for a time.

use crate::common::{Lab, ROOT, ascibts, clip, output_of};
use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::mpsc::{Receiver, Sender, channel},
    time::{Duration, Instant},
};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(90);

/// A program, and what it has printed. It is killed if the test ends first.
struct Running {
    child: Child,
    lines: Receiver<String>,
    seen: Vec<String>,
}

fn forward(stream: impl Read + Send + 'static, lines: Sender<String>) {
    let each = BufReader::new(stream).split(b'\n').map_while(Result::ok);
    std::thread::spawn(move || {
        each.map(|line| String::from_utf8_lossy(&line).into()).try_for_each(|line| lines.send(line))
    });
}

impl Running {
    fn start(command: &mut Command) -> Self {
        let piped = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child =
            piped.spawn().unwrap_or_else(|error| panic!("{error}; tools/test installs it"));
        let (sender, lines) = channel();
        forward(child.stdout.take().unwrap(), sender.clone());
        forward(child.stderr.take().unwrap(), sender);
        Self { child, lines, seen: Vec::new() }
    }

    /// The rest of a line with these words, once there is one. Each line is found only once.
    #[track_caller]
    fn says(&mut self, words: &str) -> String {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(place) = self.seen.iter().position(|line| line.contains(words)) {
                return self.seen.remove(place).split_once(words).unwrap().1.trim().into();
            }
            let line = self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            let line = line.unwrap_or_else(|_| panic!("nothing said `{words}`"));
            println!("{line}");
            self.seen.push(line);
        }
    }

    fn signal(&self, name: &str) {
        output_of(Command::new("sh").arg("-c").arg(format!("kill -{name} {}", self.child.id())));
    }

    fn stop(&mut self) -> bool {
        self.signal("TERM");
        self.child.wait().unwrap().success()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// One cell in real time, with a group that `desk` may dial and `clerk` may not.
struct Site {
    run: Running,
    folder: TempDir,
    address: String,
}

fn lab(group: &str) -> Lab {
    Lab::default()
        .table("[radio]", "backend = 'blocks'")
        .table("[sip]", "listen = '127.0.0.1:0'")
        .table("[[dispatcher]]", "name = 'desk'; number = 1001; password = 'right'")
        .table("[[dispatcher]]", "name = 'clerk'; number = 1002; password = 'other'")
        .cell("north", "timeslots = ['ccch', 'sdcch8', 'tchf', 'tchf']")
        .group(299, &format!("dispatchers = ['desk']; {group}"))
}

impl Site {
    fn start(lab: &Lab) -> Self {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("site.toml");
        std::fs::write(&file, lab.text(600.0)).unwrap();
        let mut run =
            Running::start(ascibts().arg("run").arg(file).arg("--out").arg(folder.path()));
        Self { address: run.says("SIP listens on UDP"), run, folder }
    }

    fn reload(&self, text: &str) {
        std::fs::write(self.folder.path().join("site.toml"), text).unwrap();
        self.run.signal("HUP");
    }

    fn stop(&mut self) {
        assert!(self.run.stop());
        self.run.says("the run ends with 0 channels in use");
    }

    fn sipp(&self, number: &str, password: &str) -> bool {
        let mut sipp = Command::new("sipp");
        sipp.current_dir(self.folder.path())
            .arg(&self.address)
            .args(["-sf", &format!("{ROOT}/tests/system/sip/info.xml")]);
        sipp.args([
            "-i",
            "127.0.0.1",
            "-ci",
            "127.0.0.1",
            "-mi",
            "127.0.0.1",
            "-m",
            "1",
            "-nostdin",
            "-timeout",
            "60",
        ]);
        let output = sipp.args(["-s", "50299", "-au", number, "-ap", password]).output();
        output.expect("tools/test installs sipp").status.success()
    }
}

fn samples(path: impl AsRef<Path>) -> Vec<f32> {
    hound::WavReader::open(path)
        .unwrap()
        .samples::<i16>()
        .map_while(Result::ok)
        .map(f32::from)
        .collect()
}

/// Whether most of the six loudest 40 ms of a clip are somewhere in `heard`, with an error at least
/// 5 dB below them.
fn holds(heard: &[f32], name: &str) -> bool {
    const MOMENT: usize = 320;
    let energy = |part: &[f32]| part.iter().map(|x| f64::from(x * x)).sum::<f64>();
    let said = samples(format!("{ROOT}/examples/speech/{name}.wav"));
    let mut moments: Vec<_> = said.chunks_exact(MOMENT).map(|part| (energy(part), part)).collect();
    moments.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut sums = vec![0.0];
    heard.iter().for_each(|x| sums.push(sums[sums.len() - 1] + f64::from(x * x)));
    let is_heard = |&&(own, moment): &&(f64, &[f32])| {
        let as_loud = |&at: &usize| (0.6..1.4).contains(&((sums[at + MOMENT] - sums[at]) / own));
        (0..heard.len() - MOMENT).filter(as_loud).any(|at| {
            let mut error = 0.0;
            moment.iter().zip(&heard[at..]).all(|(a, b)| {
                error += f64::from((a - b) * (a - b));
                error < 0.3 * own
            })
        })
    };
    moments[..6].iter().filter(is_heard).count() >= 4
}

/// baresip, saying one clip over and over and recording what it hears.
struct Telephone {
    program: Running,
    control: TcpStream,
    folder: TempDir,
}

impl Telephone {
    fn start(site: &Site, number: &str, password: &str, codec: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let (path, port) =
            (folder.path(), TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
        let said = samples(format!("{ROOT}/examples/speech/stop.wav"));
        let spec = hound::WavSpec {
            channels: 1,
            sample_rate: 8000,
            bits_per_sample: 16,
            sample_format: hound::SampleFormat::Int,
        };
        let mut wav = hound::WavWriter::create(path.join("say.wav"), spec).unwrap();
        said.iter()
            .cycle()
            .take(8000 * 120)
            .for_each(|&sample| wav.write_sample(sample as i16).unwrap());
        wav.finalize().unwrap();
        let modules = ["g711", "gsm", "aufile", "aubridge", "sndfile"]
            .map(|name| format!("module {name}.so\n"))
            .concat();
        let apps = ["account", "contact", "menu", "ctrl_tcp"]
            .map(|name| format!("module_app {name}.so\n"))
            .concat();
        let config = format!(
            "sip_listen 127.0.0.1:0\nnet_interface 127.0.0.1\ndns_server 127.0.0.1:9\nctrl_tcp_listen {port}\n\
             audio_source aufile,{0}/say.wav\naudio_player aubridge,ear\naudio_alert aubridge,bell\nsnd_path {0}\n\
             module_path /usr/lib/baresip/modules\n{modules}{apps}",
            path.display()
        );
        let account = format!(
            "<sip:{number}@{}>;auth_pass={password};answermode=auto;audio_codecs={codec}\n",
            site.address
        );
        for (name, content) in
            [("config", config), ("accounts", account), ("contacts", String::new())]
        {
            std::fs::write(path.join(name), content).unwrap();
        }
        let mut program = Running::start(
            Command::new("stdbuf").args(["-oL", "baresip", "-4", "-s", "-f"]).arg(path),
        );
        program.says("baresip is ready");
        Self { program, control: TcpStream::connect(port).unwrap(), folder }
    }

    fn command(&mut self, name: &str, parameters: &str) {
        let json = serde_json::json!({"command": name, "params": parameters}).to_string();
        self.control.write_all(format!("{}:{json},", json.len()).as_bytes()).unwrap();
    }

    /// Stops it, and returns what it heard.
    fn heard(mut self) -> Vec<f32> {
        self.program.stop();
        let mut files =
            std::fs::read_dir(self.folder.path()).unwrap().map(|entry| entry.unwrap().path());
        samples(files.find(|file: &PathBuf| file.to_string_lossy().ends_with("dec.wav")).unwrap())
    }
}

#[test]
fn baresip_starts_a_call_is_heard_hears_the_talker_and_ends_it_by_dtmf() {
    const TALKS_AT: usize = 12;
    let mut site = Site::start(
        &lab("called_dispatchers = ['clerk']")
            .user_with("ann", "north", "info = 'train 4711'", "")
            .at(TALKS_AT as f64, "ann", &format!("talk; {}", clip("reply")))
            .at(16.0, "ann", "listen"),
    );
    let mut desk = Telephone::start(&site, "1001", "right", "GSM");
    let mut clerk = Telephone::start(&site, "1002", "other", "PCMA");
    for who in ["desk", "clerk", "ann"] {
        site.run.says(&format!("{who} is attached"));
    }
    desk.command("dial", "50299");
    site.run.says("dispatcher clerk is in group 299");
    clerk.program.says("Call established");
    clerk.command("mute", "");
    desk.program.says("train 4711");
    site.run.says("ann stops talking");
    clerk.command("hangup", "");
    site.run.says("dispatcher clerk is out of group 299: normal call clearing");
    desk.command("sndcode", "***");
    site.run.says("ends: ended by a dispatcher");
    desk.program.says("terminated");
    let (desk, clerk) = (desk.heard(), clerk.heard());
    site.run.says("desk is detached");
    site.stop();
    assert!(holds(&samples(site.folder.path().join("ann.wav"))[..8000 * TALKS_AT], "stop"));

    assert!(holds(&desk, "reply") && !holds(&desk, "clear"));
    assert!(holds(&clerk, "stop"));
}

#[test]
fn wrong_password_and_unlisted_number_are_refused_and_sipp_ends_a_call_by_info() {
    let mut site = Site::start(&lab(""));
    let mut impostor = Telephone::start(&site, "1001", "wrong", "PCMU");
    site.run.says("desk is not let in: wrong password");
    impostor.program.says("403 Forbidden");
    for (number, password, cause) in [
        ("1001", "wrong", "wrong password"),
        ("1002", "other", "not on the list of dispatchers"),
        ("1009", "right", "no dispatcher has this number"),
    ] {
        assert!(!site.sipp(number, password));
        site.run.says(&format!("is refused: {cause}"));
    }
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for junk in
        [&b"\xff\xfe"[..], b"INVITE sip:1@x SIP/2.0\r\n\r\n", b"SIP/2.0 200 OK\r\nl: 99\r\n\r\n"]
    {
        socket.send_to(junk, &site.address).unwrap();
        site.run.says("on the SIP interface is dropped");
    }
    assert!(site.sipp("1001", "right"));
    site.run.says("ends: ended by a dispatcher");
    site.stop();
}

#[test]
fn sighup_reloads_without_dropping_a_call_and_a_bad_file_changes_nothing() {
    let first = lab("").group(200, "").at(0.5, "", "call; group = 200");
    let mut site = Site::start(&first);
    site.run.says("has set up a call in group 200");
    let second = first.text(600.0).replace("['desk']", "['clerk']");
    site.reload(&second);
    site.run.says("the configuration is reloaded");
    site.reload(&format!("{}\n[[group]]\nid = 7\ncels = []", first.text(600.0)));
    site.run.says("the old one stays in force");
    site.reload(&first.cell("south", "").text(600.0));
    site.run.says("needs a restart");
    assert!(!site.sipp("1001", "right") && site.sipp("1002", "other"));
    site.stop();
    assert_eq!(site.run.says("the call of group 200 ends:"), "shutting down");
}
