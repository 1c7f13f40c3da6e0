//! `/metrics`, in the text format of Prometheus. No label value needs escaping: a configuration
//! allows no quote, backslash or line break in a name.

use super::status::{Call, Status};
use crate::run::monitor;
use ascibts_proto::event::Kind;
use std::{collections::BTreeMap, fmt::Display};

const USAGES: [&str; 5] = ["free", "dedicated", "group", "closing", "failed"];

#[derive(Default)]
struct Page(String);

impl Page {
    /// A metric with its labelled values. One whose name ends in `_total` is a counter.
    fn family(
        &mut self,
        name: &str,
        help: &str,
        values: impl IntoIterator<Item = (String, impl Display)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP ascibts_{name} {help}\n# TYPE ascibts_{name} {kind}\n");
        for (labels, value) in values {
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            self.0 += &format!("ascibts_{name}{labels} {value}\n");
        }
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(String::new(), value)]);
    }

    fn radio(&mut self, radio: &monitor::Status) {
        self.single("frames_total", "TDMA frames that the sample path has made.", radio.frames);
        self.single(
            "lead_frames",
            "Frames by which the downlink is made ahead.",
            radio.lead_frames,
        );
        self.single(
            "receive_peak_ratio",
            "The greatest I or Q received, over full scale.",
            radio.receive_peak,
        );
        let time = &radio.frame_wall_time;
        let times =
            [("median", time.median_us), ("p999", time.p999_us), ("longest", time.longest_us)];
        let times = times.map(|(which, us)| (format!(r#"statistic="{which}""#), us as f64 / 1e6));
        self.family("frame_time_seconds", "The time that a frame took, since the start.", times);
        let faults =
            radio.counters.iter().map(|(fault, count)| (format!(r#"fault="{fault}""#), count));
        self.family("radio_faults_total", "Faults of the radio and the sample path.", faults);
    }

    fn network(&mut self, Status { cells, calls, mobiles, .. }: &Status) {
        let channels = cells.iter().flat_map(|cell| {
            USAGES.map(|usage| {
                let count = cell.channels.iter().filter(|channel| channel.usage == usage).count();
                (format!(r#"cell="{}",usage="{usage}""#, cell.name), count)
            })
        });
        self.family("channels", "Dedicated channels, by what they are used for.", channels);
        let accesses = cells.iter().flat_map(|cell| {
            let stages = cell.access.iter();
            stages.map(|(stage, count)| (format!(r#"cell="{}",stage="{stage}""#, cell.name), count))
        });
        self.family("access_total", "Accesses that have reached each stage.", accesses);
        let mut flag = |name, help, holds: fn(&Call) -> bool| {
            let value = |call: &Call| {
                (format!(r#"call="{}""#, call.group.reference), u8::from(holds(call)))
            };
            self.family(name, help, calls.iter().map(value));
        };
        flag("call_established", "Whether the call is going on.", |call| {
            call.state == "established"
        });
        flag("call_has_talker", "Whether someone has its uplink.", |call| call.talker.is_some());
        flag("call_emergency", "Whether it is in emergency mode.", |call| call.emergency);
        let attached = mobiles.iter().filter(|mobile| mobile.attached).count();
        self.single("mobiles_attached", "Subscribers that are attached.", attached);
    }
}

/// `status` is absent while the cell's clock stands still.
pub fn text(
    status: Option<&Status>,
    radio: &monitor::Status,
    events: &BTreeMap<&str, u64>,
) -> String {
    let mut page = Page::default();
    page.single("running", "Whether the cell's clock is running.", u8::from(status.is_some()));
    page.radio(radio);
    status.into_iter().for_each(|status| page.network(status));
    let count =
        |name: &&str| (format!(r#"event="{name}""#), events.get(name).copied().unwrap_or(0));
    page.family(
        "events_total",
        "Events, by their name in the event log.",
        Kind::NAMES.iter().map(count),
    );
    page.0
}
