//! Random networks, users, losses and failures at block level, held against what must always be so.
//!
//! `ASCIBTS_EVENTS=1000000` goes on with further seeds until that many events have been checked.

use crate::common::{Lab, Run, time};
use rand::{Rng, SeedableRng, seq::IndexedRandom};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

const CELLS: usize = 6;
const GROUPS: u32 = 7;
const USERS: usize = 24;

/// Seconds in which things happen, and seconds after that for everything to come to rest.
const BUSY: f64 = 120.0;
const REST: f64 = 40.0;

/// The longest that two mobiles may both believe that they have one call's uplink. A displaced
/// talker that is out of reach learns of it only when its radio link times out.
const SETTLING: f64 = 7.0;

fn pick<'a>(rng: &mut Random, choices: &[&'a str]) -> &'a str {
    choices.choose(rng).unwrap()
}

fn network(rng: &mut Random, mscs: usize) -> Lab {
    let features = ["circuit_sharing", "link_sharing", "reestablishment", "dedicated_talker"];
    let mut features: Vec<&str> = features.into_iter().filter(|_| rng.random_ratio(1, 3)).collect();
    features.extend(rng.random_ratio(7, 8).then_some("talker_priority"));
    let options = ["early_grant", "priority_on_rach", "early_assignment"]
        .map(|key| format!("{key} = {}", rng.random::<bool>()));
    let (loss, delay) = (pick(rng, &["0", "0.03", "0.12"]), pick(rng, &["0", "0.02", "0.1"]));
    let mut lab = Lab::default()
        .scenario(&format!(
            "outputs = []; seed = {}; block_loss = {loss}; a_delay = {delay}",
            rng.random::<u32>()
        ))
        .table("[network]", &format!("features = {features:?}; ciphers = ['a5/3']"))
        .table("[bss]", &format!("queue_length = 2; {}", options.join("; ")));
    for msc in 0..mscs {
        lab = lab.table("[[msc]]", &format!("name = 'm{msc}'"));
    }
    for cell in 0..CELLS {
        let control = pick(rng, &["'ccch', 'sdcch8'", "'ccch+sdcch4'"]);
        let traffic = pick(
            rng,
            &["'tchf', 'tchh'", "'tchf', 'tchf', 'tchh'", "'tchf', 'tchf', 'tchf', 'tchh'"],
        );
        let place = match mscs {
            1 => format!("bss = 'b{}'; lac = {}", cell / 4, 1 + cell / 5),
            _ => format!("msc = 'm{}'", cell * mscs / CELLS),
        };
        lab =
            lab.cell(&format!("c{cell}"), &format!("timeslots = [{control}, {traffic}]; {place}"));
    }
    for id in 1..=GROUPS {
        let first = rng.random_range(0..CELLS - 2);
        let cells: Vec<String> =
            (first..rng.random_range(first + 2..=CELLS)).map(|cell| format!("c{cell}")).collect();
        let keys = [
            ("service", pick(rng, &["'vgcs'", "'vgcs'", "'vgcs'", "'vbs'"])),
            ("priority", pick(rng, &["'none'", "'4'", "'3'", "'1'", "'0'", "'A'"])),
            ("assignment", pick(rng, &["'immediate'", "'immediate'", "'delayed'", "'on_demand'"])),
            ("codec", pick(rng, &["'fr'", "'fr'", "'efr'", "'hr'"])),
            ("may_queue", pick(rng, &["true", "false"])),
        ];
        let keys = keys.map(|(key, value)| format!("{key} = {value}")).join("; ");
        let key = pick(rng, &["", "", "key = '000102030405060708090a0b0c0d0e0f'"]);
        lab = lab.group(id, &format!("cells = {cells:?}; no_activity = 12; {keys}; {key}"));
    }
    lab
}

fn scenario(rng: &mut Random, mscs: usize) -> Lab {
    let mut lab = network(rng, mscs);
    let cell = |rng: &mut Random| format!("c{}", rng.random_range(0..CELLS));
    let priorities = ["normal", "normal", "privileged", "emergency"];
    for user in (0..USERS).map(|user| format!("u{user}")) {
        let groups: BTreeSet<u32> = (0..3).map(|_| rng.random_range(1..=GROUPS)).collect();
        let groups: Vec<u32> = groups.into_iter().collect();
        let secret = "'101112131415161718191a1b1c1d1e1f'";
        let keys = if rng.random_ratio(1, 4) {
            format!("k = {secret}; opc = {secret}")
        } else {
            String::new()
        };
        let rights = format!(
            "groups = {groups:?}; talker_priority = '{}'; may_reset_emergency = true; {keys}",
            pick(rng, &priorities)
        );
        let phone = format!(
            "sim = {{ talker_priority = 'emergency' }}; immediate_setup = {}",
            rng.random::<bool>()
        );
        lab = lab.user_with(&user, &cell(rng), &rights, &phone);
        let mut at = rng.random_range(2.0..8.0);
        while at < BUSY {
            let action = match rng.random_range(0..20) {
                0..3 => format!(
                    "call; group = {}; priority = '{}'",
                    groups.choose(rng).unwrap(),
                    pick(rng, &priorities)
                ),
                3..10 => format!("talk; priority = '{}'", pick(rng, &priorities)),
                10 | 11 => format!(
                    "move; cell = '{}'; path = {{ distance_km = {} }}",
                    cell(rng),
                    rng.random_range(0..30)
                ),
                _ => pick(
                    rng,
                    &[
                        "listen",
                        "listen",
                        "listen",
                        "hangup",
                        "rejoin",
                        "reset_emergency",
                        "off",
                        "on",
                        "on",
                    ],
                )
                .into(),
            };
            lab = lab.at(at, &user, &action);
            // Whole seconds make users act in the same frame.
            at = (at + rng.random_range(0.0..8.0f64)).round()
                + pick(rng, &["0", "0.1"]).parse::<f64>().unwrap();
        }
        lab = lab.at(BUSY + 1.0, &user, "off");
    }
    for _ in 0..4 {
        let (at, cell) = (rng.random_range(5.0..BUSY - 10.0), cell(rng));
        let (fault, repair) = *[
            ("fail_cell", "repair_cell"),
            ("cut_link", "restore_link"),
            ("fail_circuits", "repair_cell"),
        ]
        .choose(rng)
        .unwrap();
        lab = lab.at(at, "", &format!("{fault}; cell = '{cell}'"));
        lab = lab.at(at + rng.random_range(0.1..8.0), "", &format!("{repair}; cell = '{cell}'"));
    }
    lab
}

fn rank(priority: &Value) -> usize {
    ["normal", "privileged", "emergency"].iter().position(|name| priority == name).unwrap()
}

/// The network's account: a call has one talker, displaced only by a higher priority.
fn check_talkers(events: &[Value]) {
    let (mut talkers, mut displaced) = (BTreeMap::new(), BTreeMap::new());
    for event in events {
        let call = event["call"].as_u64();
        match event["event"].as_str().unwrap() {
            "talker_started" => {
                let priority = rank(&event["priority"]);
                assert!(talkers.insert(call, priority).is_none(), "a second talker: {event}");
                if let Some((_, loser)) =
                    displaced.remove(&call).filter(|&(at, _)| at == time(event))
                {
                    assert!(priority > loser, "displaced by no higher a priority: {event}");
                }
            }
            "talker_stopped" => {
                let priority =
                    talkers.remove(&call).unwrap_or_else(|| panic!("no such talker: {event}"));
                displaced.insert(call, (time(event), priority));
            }
            // A reset makes an emergency talker a normal one.
            "emergency_reset" => {
                talkers.get_mut(&call).into_iter().for_each(|priority| *priority %= 2)
            }
            _ => {}
        }
    }
    assert!(talkers.is_empty());
}

/// The mobiles' account: two that transmit in one call do not do so for long.
fn check_contention(events: &[Value]) {
    let mut on_air: BTreeMap<&str, (Option<u64>, f64)> = BTreeMap::new();
    for event in events {
        let (who, now) = (event["who"].as_str().unwrap_or_default(), time(event));
        for (one, (call, since)) in &on_air {
            let rival = on_air.iter().find(|(other, (same, from))| {
                *other != one && same == call && now - since.max(*from) > SETTLING
            });
            assert!(rival.is_none(), "{one} and {rival:?} both talk at {now}");
        }
        match event["event"].as_str().unwrap() {
            "connected" | "uplink_gained" => on_air.insert(who, (event["call"].as_u64(), now)),
            "uplink_lost" | "left" => on_air.remove(who),
            _ => None,
        };
    }
}

/// A channel has one use at a time, and is taken only by a higher priority.
fn check_channels(events: &[Value]) {
    let mut in_use = BTreeMap::new();
    for event in events {
        let channel =
            || (event["cell"].as_str(), event["arfcn"].as_u64(), event["channel"].as_str());
        match event["event"].as_str().unwrap() {
            "channel_activated" => {
                let purpose = event["purpose"].as_str().unwrap();
                let before = in_use.insert(channel(), purpose);
                // An originator's own channel may become its group's.
                assert!(
                    before.is_none() || (before, purpose) == (Some("dedicated"), "group"),
                    "given twice: {event}"
                );
            }
            "channel_freed" => assert!(in_use.remove(&channel()).is_some(), "freed twice: {event}"),
            "channel_preempted" => {
                assert!(event["by_level"].as_u64() < event["level"].as_u64(), "{event}")
            }
            _ => {}
        }
    }
    assert!(in_use.is_empty(), "{in_use:?}");
}

pub fn check(run: &Run) {
    check_talkers(&run.events);
    check_contention(&run.events);
    check_channels(&run.events);
    run.assert_idle();
}

#[test]
fn random_runs_keep_the_invariants() {
    run_until_enough(1, 40_000);
}

#[test]
fn random_runs_keep_the_invariants_across_three_mscs() {
    run_until_enough(3, 20_000);
}

fn run_until_enough(mscs: usize, events: u64) {
    let number =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (wanted, mut seen) = (number("ASCIBTS_EVENTS", events), BTreeMap::<String, u64>::new());
    for seed in number("ASCIBTS_SEED", 0).. {
        eprintln!("ASCIBTS_SEED={seed}");
        let run =
            scenario(&mut Random::seed_from_u64(seed), mscs).run_with(BUSY + REST, &["--quiet"]);
        check(&run);
        run.events.iter().for_each(|event| {
            *seen.entry(event["event"].as_str().unwrap().into()).or_default() += 1
        });
        if seen.values().sum::<u64>() >= wanted {
            break;
        }
    }
    eprintln!("{} events: {seen:?}", seen.values().sum::<u64>());
    for kind in [
        "channel_preempted",
        "channel_queued",
        "emergency_reset",
        "handed_over",
        "no_listeners",
        "radio_link_failed",
    ] {
        assert!(seen.contains_key(kind), "the runs never had a {kind}");
    }
}
