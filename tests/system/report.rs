//! What `report.html` holds. How it looks and behaves is tested in a browser, by `tests/browser`.

use crate::common::{Lab, ROOT, Run, ascibts, clip, text};
use ascibts_proto::{
    asci::VstkRand,
    keys::{Credentials, Key, short_term_key},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;

fn data(run: &Run) -> Value {
    let page = text(&run.read("report.html"));
    let (_, rest) = page.split_once(r#"id="data">"#).unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

fn messages<'a>(data: &'a Value, name: &'a str) -> impl Iterator<Item = &'a Value> {
    list(&data["ladder"]["messages"]["items"]).iter().filter(move |one| one["name"] == name)
}

fn octets(base64: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(base64.as_str().unwrap()).unwrap()
}

fn one_call() -> Lab {
    let lab = Lab::two_cells().user("ann", "north").user("bob", "south");
    lab.at(3.0, "ann", &format!("call; group = 299; {}", clip("clear")))
}

#[test]
fn one_seed_gives_one_report() {
    let report =
        |seed| one_call().on_samples().run_with(5.0, &["--seed", seed]).read("report.html");
    assert!(report("7") == report("7"));
}

#[test]
fn players_hold_every_sample_of_the_wavs() {
    let run = one_call().run(7.0);
    let bob = &data(&run)["run"]["heard"][1];
    let wav = run.read("bob.wav").split_off(44);
    let mut rebuilt = vec![0; wav.len()];
    for spurt in list(&bob["spurts"]) {
        let pcm = octets(&spurt["pcm"]);
        rebuilt[2 * spurt["start"].as_u64().unwrap() as usize..][..pcm.len()].copy_from_slice(&pcm);
    }
    assert!(rebuilt == wav && wav.iter().any(|&octet| octet != 0));
}

#[test]
fn ladder_has_the_bssmap_messages_that_wireshark_finds() {
    let run = one_call().at(5.0, "ann", "hangup").run(7.0);
    let data = data(&run);
    let letters = |name: &str| name.replace(|letter: char| !letter.is_alphanumeric(), "");
    let listed = list(&data["ladder"]["messages"]["items"]).iter();
    let ours: Vec<_> = listed.filter(|one| one["protocol"] == "BSSMAP").collect();
    let theirs = run.tshark(&["-Y", "gsm_a.bssmap.msgtype", "-e", "_ws.col.Info"]);
    assert!(ours.len() == theirs.len() && ours.len() > 20, "{theirs:#?}");
    for (ours, theirs) in ours.iter().zip(theirs) {
        let name = ours["name"].as_str().unwrap().to_lowercase();
        assert!(
            letters(&theirs.replace("/VBS", "")).to_lowercase().contains(&name),
            "{name}: {theirs}"
        );
    }
    assert_eq!(messages(&data, "UnknownMessage").count(), 0);
}

#[test]
fn waterfall_shows_the_carrier_and_the_talker() {
    let data = data(&one_call().on_samples().run(5.0));
    let waterfalls = &data["run"]["waterfalls"];
    let db = |carrier: usize, direction: &str, time: f64, bin: usize| {
        let column = (time / waterfalls["step"].as_f64().unwrap()) as usize;
        f64::from(octets(&waterfalls["carriers"][carrier][direction])[128 * column + bin]) / -2.0
    };
    // Bin 64 is the carrier, and bin 112 lies 406 kHz above it.
    assert!(db(0, "downlink", 2.8, 64) > db(0, "downlink", 2.8, 112) + 50.0);
    let loudest = |carrier| {
        [4.0, 4.1, 4.2]
            .map(|time| db(carrier, "uplink", time, 64))
            .into_iter()
            .fold(f64::MIN, f64::max)
    };
    assert!(loudest(0) > db(0, "uplink", 2.8, 64) + 10.0 && loudest(0) > loudest(1) + 10.0);
}

#[test]
fn no_key_reaches_the_report() {
    let run = Run::of(ascibts().arg("sim").arg(format!("{ROOT}/examples/ciphering.toml")));
    let (page, data) = (text(&run.read("report.html")), data(&run));
    let [master, k, opc] =
        [0, 0x10, 0x20].map(|first| Key(std::array::from_fn(|n| first + n as u8)));
    let challenge = messages(&data, "AuthenticationRequest").find_map(|one| one["hex"].as_str());
    let challenge = hex::decode(challenge.unwrap()).unwrap()[3..19].try_into().unwrap();
    let (_, kc) = Credentials { k, opc }.answer(&challenge);
    let assignment = messages(&data, "VgcsAssignmentRequest").next().unwrap()["fields"].to_string();
    let rand = assignment.split("VstkRand(").nth(1).unwrap().split(')').next().unwrap();
    let vstk = short_term_key(master, VstkRand(rand.parse().unwrap()));
    assert!(messages(&data, "CipherModeCommand").count() > 0);
    for key in [&master.0[..], &k.0, &opc.0, &vstk.0, &kc] {
        let decimal = format!("{key:?}");
        assert!(
            !page.contains(&hex::encode(key)) && !page.contains(decimal.trim_matches(['[', ']']))
        );
    }
}

#[test]
fn long_busy_run_is_cut_short_and_says_where() {
    let mut lab = Lab::two_cells().scenario("outputs = ['report', 'speech']");
    for number in 0..8 {
        lab = lab.user(&format!("user{number}"), ["north", "south"][number % 2]);
    }
    for start in (0..330).map(|call| f64::from(6 + 3 * call)) {
        lab = lab.at(start, "user0", "call; group = 299").at(start + 1.5, "user0", "hangup");
    }
    let run = lab.run(1000.0);
    let data = data(&run);
    for part in [&data["events"], &data["ladder"]["messages"], &data["run"]["heard"][1]] {
        assert!(part["cut_at"].as_f64().is_some_and(|time| time > 60.0), "{}", part["cut_at"]);
    }
    assert_eq!(data["run"]["totals"]["call_established"], run.count("call_established"));
    assert!(run.read("report.html").len() < 11 << 20);
}
