//! Wireshark reads our MAP, ISUP, call control and short messages as we meant them.

use super::*;
use ascibts_proto::{cc::Cc, keys::Key, phy::Algorithm};
use std::{
    io::Write,
    process::{Command as Process, Stdio},
};

/// tshark's full account of these messages, or `None` if it is not installed.
fn dissect<'a>(protocol: &str, messages: impl Iterator<Item = &'a [u8]>) -> Option<String> {
    const USER_LINK_TYPE: u32 = 147;
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let mut pcap = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, USER_LINK_TYPE]);
    for message in messages {
        pcap.extend(
            words(&[0, 0, message.len() as u32, message.len() as u32]).iter().chain(message),
        );
    }
    let table = format!(r#"uat:user_dlts:"User 0 (DLT=147)","{protocol}","0","","0","""#);
    let mut tshark = Process::new("tshark");
    tshark.args(["-r", "-", "-V", "-o", &table]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let Ok(mut child) = tshark.stderr(Stdio::null()).spawn() else {
        assert!(std::env::var("CI").is_err(), "tshark is not installed");
        eprintln!("skipped: tshark is not installed");
        return None;
    };
    child.stdin.take().unwrap().write_all(&pcap).unwrap();
    Some(String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap())
}

#[track_caller]
fn shows(account: Option<String>, fields: &[&str]) {
    let Some(account) = account else { return };
    for field in fields {
        assert!(account.contains(field), "no `{field}` in\n{account}");
    }
    assert!(!account.contains("Malformed") && !account.contains("BER Error"), "{account}");
}

/// A call that uses every operation between MSCs.
fn eventful_call() -> Bench {
    let mut config = several_mscs(4);
    config.groups[0].cipher =
        Some(GroupCipher { algorithm: Algorithm::A53, number: 2, key: Key([7; 16]) });
    let mut bench = Bench::new(config);
    bench.visited = Some(3);
    bench.call_at_once(2, DRIVER, GROUP, TalkerPriority::Privileged);
    bench.call(2, GUARD, GROUP);
    let dispatcher = bench.dial_from_mobile(1, GROUP);
    bench.talk(3, DRIVER, TalkerPriority::Emergency);
    bench.reset_emergency(2, CONTROLLER);
    bench.command(1, GROUP, Command::Message("Stop at 12".into())).unwrap();
    bench.press(dispatcher, "###");
    bench.wait(1.0);
    bench.let_go(3);
    bench.stations[2].reset();
    bench.mscs[2].shut_down(bench.now);
    bench.settle();
    bench.command(0, GROUP, Command::End).unwrap();
    bench
}

#[test]
fn tshark_reads_the_map_operations() {
    let bench = eventful_call();
    let tcap = bench
        .trunks
        .iter()
        .filter_map(|m| if let Trunk::Tcap(o) = m { Some(&o[..]) } else { None });
    shows(
        dissect("tcap", tcap),
        &[
            "groupCallInfoRetrievalContext-v3",
            "sendGroupCallInfo (84)",
            "anchorMSC-AddressAndASCI-CallReference (0)",
            "voiceGroupCall (145)",
            "IMSI: 001010000000001",
            "E.164 number (MSISDN): 999000",
            "ongoingGroupCall (22)",
            "groupCallControlContext-v3",
            "prepareGroupCall (39)",
            "asciCallReference: 92f9",
            "codec-Info: 0b03010801",
            "cipheringAlgorithm: 08",
            "groupKeyNumber-Vk-Id: 2",
            "priority: priorityLevel2 (2)",
            "vstk-rand: ",
            "E.164 number (MSISDN): 999001000",
            "sendGroupCallEndSignal (40)",
            "talkerPriority: privileged (1)",
            "additionalInfo: 747261696e2034373131",
            "processGroupCallSignalling (41)",
            "uplinkRequest\n",
            "forwardGroupCallSignalling (42)",
            "uplinkRequestAck",
            "uplinkSeizedCommand",
            "talkerPriority: emergency (2)",
            "emergencyModeResetCommandFlag",
            "downlinkAttached",
            "uplinkReleaseIndication",
            "mt-ForwardSM-VGCS (21)",
            "SMS text: Stop at 12",
            "ongoingCall",
            "abort-source: dialogue-service-user (0)",
        ],
    );
}

#[test]
fn tshark_reads_the_isup_messages() {
    let bench = eventful_call();
    let isup = bench
        .trunks
        .iter()
        .filter_map(|m| if let Trunk::Isup(o) = m { Some(&o[..]) } else { None });
    shows(
        dissect("isup", isup),
        &[
            "Initial address (1)",
            "Called Party Number: 50299\n",
            "Calling Party Number: 50299\n",
            "additional calling party number",
            "Generic number: 999001\n",
            "Called Party Number: 999001000\n",
            "Calling Party Number: 1003\n",
            "Precedence Level: Immediate",
            "Address complete (6)",
            "Answer (9)",
            "User-to-user information (45)",
            "Normal unspecified (31)",
            "Normal call clearing (16)",
            "Release complete (16)",
        ],
    );
}

#[test]
fn tshark_reads_the_call_control_of_a_mobile_dispatcher() {
    let bench = eventful_call();
    let control = bench.stations[0].layer3().filter(|octets| Cc::parse(octets).is_ok());
    let fields = [
        "Call Proceeding",
        "Number: 50299",
        "User Information",
        "Keypad information: '#'",
        "Cause: (16)",
    ];
    shows(dissect("gsm_a_dtap", control), &fields);
}
