//! Dispatchers and several MSCs, with real BSSs and mobiles.

use crate::common::{Lab, ROOT, Run, ascibts, clip, text};

/// The share of a clip's frames that are, unchanged, among those in a file.
pub fn share_heard(heard: &[u8], name: &str) -> f64 {
    let mut reader = hound::WavReader::open(format!("{ROOT}/examples/speech/{name}.wav")).unwrap();
    let samples: Vec<i16> = reader.samples().map(Result::unwrap).collect();
    let mut encoder = ascibts_proto::speech::Encoder::default();
    let said: Vec<_> = samples.as_chunks().0.iter().map(|pcm| encoder.encode(pcm)).collect();
    let found = said.iter().filter(|frame| heard.chunks(33).any(|other| other == frame.octets()));
    found.count() as f64 / said.len() as f64
}

#[track_caller]
fn assert_hears(run: &Run, who: &str, clips: &[&str]) {
    for name in clips {
        let share = share_heard(&run.read(&format!("{who}.gsm")), name);
        assert!(share > 0.85, "{who} hears {share} of {name}");
    }
}

/// Cells `a`, `b` and `c` under MSCs of the same names, the first the anchor; `b` with these keys.
fn three_mscs(b: &str) -> Lab {
    let lab = ["a", "b", "c"]
        .iter()
        .fold(Lab::default(), |lab, name| lab.table("[[msc]]", &format!("name = '{name}'")));
    lab.cell("a", "msc = 'a'").cell("b", &format!("msc = 'b'; {b}")).cell("c", "msc = 'c'")
}

#[test]
fn every_listener_hears_an_emergency_talker_at_one_relay_take_over_from_the_other() {
    let run = three_mscs("")
        .group(299, "key = '000102030405060708090a0b0c0d0e0f'")
        .user("ann", "a")
        .user("bob", "b")
        .user("bea", "b")
        .user("cat", "c")
        .user_with("cid", "c", "talker_priority = 'emergency'", "")
        .at(5.0, "", "call; group = 299")
        .at(7.0, "bob", &format!("talk; {}", clip("reply")))
        .at(12.0, "cid", &format!("talk; priority = 'emergency'; {}", clip("stop")))
        .at(18.0, "", "hangup; group = 299")
        .run(21.0);
    run.assert_order(&[
        "talker_started who=bob",
        "talker_stopped who=bob cause=preempted",
        "talker_started who=cid",
        "emergency_set",
    ]);
    ["ann", "bea", "cat"].iter().for_each(|who| assert_hears(&run, who, &["reply", "stop"]));
    assert_hears(&run, "bob", &["stop"]);
    run.assert_none("dropped");
    run.assert_idle();
}

#[test]
fn subscriber_at_a_visited_msc_starts_calls_and_another_takes_the_uplink() {
    let run = three_mscs("visited_msc = 'c'")
        .group(299, "")
        .group(200, "service = 'vbs'")
        .user("ann", "a")
        .user("bob", "b")
        .user("bea", "b")
        .at(5.0, "bob", "call; group = 299")
        .at(8.0, "bob", &format!("say; {}", clip("reply")))
        .at(13.0, "bob", "listen")
        .at(14.0, "bea", "talk")
        .at(15.0, "bea", "listen")
        .at(16.0, "bob", "hangup")
        .at(19.0, "bea", "call; group = 200")
        .at(22.0, "bea", &format!("say; {}", clip("stop")))
        .at(27.0, "bea", "hangup")
        .run(30.0);
    run.assert_order(&[
        "talker_started who=bob",
        "talker_started who=bea group=299",
        "call_released who=bob",
        "call_released who=bea",
    ]);
    assert_hears(&run, "ann", &["reply", "stop"]);
    run.assert_none("dropped");
    run.assert_idle();
}

#[test]
fn standby_serves_the_cells_and_groups_of_a_failed_anchor() {
    let run = three_mscs("")
        .table("[[msc]]", "name = 'spare'; stands_by_for = 'a'")
        .group(299, "")
        .user("ann", "a")
        .user("bob", "b")
        .at(4.0, "bob", "call; group = 299")
        .at(7.0, "", "fail_msc; msc = 'a'")
        .at(11.0, "ann", "call; group = 299")
        .at(15.0, "ann", "hangup")
        .run(18.0);
    run.assert_order(&[
        "connected who=bob",
        "left who=bob",
        "connected who=ann",
        "joined who=bob",
        "call_released who=ann",
    ]);
    run.assert_idle();
}

#[test]
fn dispatchers_at_a_desk_and_on_a_mobile_hear_each_other_and_the_talker_unchanged() {
    let run = three_mscs("")
        .table("[[dispatcher]]", "name = 'desk'; number = 1001")
        .group(299, "dispatchers = ['max']; called_dispatchers = ['desk']")
        .user("ann", "a")
        .user("cat", "c")
        .user_with("max", "b", "groups = []; number = 1003", "")
        .at(4.0, "max", "dial; group = 299")
        .at(8.0, "max", &format!("say; {}", clip("stop")))
        .at(13.0, "desk", &format!("say; {}", clip("clear")))
        .at(18.0, "cat", &format!("talk; {}", clip("reply")))
        .at(23.0, "desk", "press; keys = '***'")
        .at(23.5, "desk", "hangup")
        .at(24.0, "max", "press; keys = '***'")
        .run(29.0);
    assert_hears(&run, "ann", &["stop", "clear", "reply"]);
    assert_hears(&run, "desk", &["stop", "reply"]);
    assert_hears(&run, "max", &["clear", "reply"]);
    assert!(share_heard(&run.read("max.gsm"), "stop") < 0.2);
    run.assert_order(&[
        "command_refused who=desk",
        "dispatcher_left who=desk",
        "call_released who=max",
    ]);
    run.assert_none("dropped");
    run.assert_idle();
}

#[test]
fn reserved_channel_is_kept_for_an_emergency_call() {
    let run = Lab::default()
        .cell("a", "timeslots = ['ccch', 'sdcch8', 'tchf', 'tchf']; reserved_channels = 1")
        .group(1, "priority = '1'; preemptable = false")
        .group(2, "priority = '1'; preemptable = false")
        .group(299, "priority = '0'")
        .at(1.0, "", "call; group = 1")
        .at(1.5, "", "call; group = 2")
        .at(2.0, "", "call; group = 299")
        .run(3.0);
    run.assert_order(&[
        "call_established group=1",
        "assignment_failed group=2",
        "call_established group=299",
    ]);
    run.assert_none("call_established group=2");
}

#[test]
fn tshark_reads_map_and_isup_in_the_trace_with_no_settings_and_finds_no_key() {
    let run = three_mscs("")
        .group(299, "priority = '1'; key = '000102030405060708090a0b0c0d0e0f'")
        .user("bob", "b")
        .at(4.0, "bob", "call; group = 299")
        .at(7.0, "bob", "hangup")
        .run(9.0);
    let fields = |filter: &str, names: &[&str]| {
        let names = names.iter().flat_map(|name| ["-e", name]);
        run.tshark(&["-Y", filter].into_iter().chain(names).collect::<Vec<_>>())
    };
    let dialled =
        fields("isup.message_type == 1", &["isup.called", "isup.calling", "isup.generic_number"]);
    assert_eq!(dialled, ["50299\t50299\t999002", "999002000\t50299\t", "999003000\t50299\t"]);
    let prepared = fields(
        "gsm_map.gr.vstk",
        &["gsm_map.gr.asciCallReference", "gsm_map.gr.priority", "gsm_map.gr.vstk"],
    );
    assert_eq!(prepared, vec![format!("92f9\t1\t{:032}", 0); 2]);
    assert_eq!(
        fields("gsm_old.localValue == 40 && e212.imsi", &["e212.imsi"]),
        ["001010000000001"]
    );
    assert_eq!(fields("(isup || tcap) && _ws.malformed", &["frame.number"]), [""; 0]);
}

#[test]
fn contradictions_about_mscs_and_dispatchers_are_named() {
    let desk = || Lab::default().cell("a", "").table("[[dispatcher]]", "name = 'desk'; number = 1");
    for (lab, cause) in [
        (desk().group(1, "dispatchers = ['dsk']"), "did you mean `desk`"),
        (desk().group(1, "dispatchers = ['desk']; codec = 'efr'"), "dispatchers need the codec"),
        (desk().user_with("max", "a", "number = 1", ""), "another dispatcher has this number"),
        (desk().user("desk", "a"), "there is already a"),
        (desk().group(1, "anchor = 'west'"), "unknown msc `west`"),
        (desk().table("[dialling]", "mute = '**'"), "part of another"),
        (desk().table("[dialling]", "vbs_prefix = 5"), "neither prefix"),
        (three_mscs("").table("[[msc]]", "name = 'far'; remote = true"), "each needs `rtp`"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, lab.text(1.0)).unwrap();
        let output = ascibts().arg("check").arg(file.path()).output().unwrap();
        assert!(
            output.status.code() == Some(2) && text(&output.stderr).contains(cause),
            "{}",
            text(&output.stderr)
        );
    }
}
