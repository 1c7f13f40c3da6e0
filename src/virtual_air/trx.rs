//! The transceiver that one `trxcon` talks to: commands in text (TRXC), and bursts (TRXD version
//! 0), as in the OsmoTRX manual.

use ascibts_dsp::Burst;
use ascibts_proto::time::{FrameNumber, HYPERFRAME, Timeslot};

const NORMAL_BITS: usize = 148;
const ACCESS_BITS: usize = 88;

/// The level of a carrier that nothing is sent on.
pub const SILENCE_DBM: i16 = -110;

/// What the mobile has set. Frequencies are in kHz.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub powered: bool,
    pub receive: u32,
    pub transmit: u32,
    pub timing_advance: i8,
}

impl Settings {
    /// Obeys a command. Gives the response, if it is a command at all, and whether it was in order.
    pub fn command(
        &mut self,
        octets: &[u8],
        level_dbm: impl Fn(u32) -> i16,
    ) -> Option<(String, bool)> {
        let text = str::from_utf8(octets).ok()?.trim_end_matches('\0').strip_prefix("CMD ")?;
        let (name, arguments) = text.split_once(' ').unwrap_or((text, ""));
        let result = self.obey(name, arguments, level_dbm);
        let response = format!(
            "RSP {name} {} {}",
            u8::from(result.is_none()),
            result.as_deref().unwrap_or(arguments)
        );
        Some((format!("{}\0", response.trim_end()), result.is_some()))
    }

    fn obey(
        &mut self,
        name: &str,
        arguments: &str,
        level_dbm: impl Fn(u32) -> i16,
    ) -> Option<String> {
        match name {
            "POWERON" | "POWEROFF" => self.powered = name == "POWERON",
            "RXTUNE" => self.receive = arguments.parse().ok()?,
            "TXTUNE" => self.transmit = arguments.parse().ok()?,
            "SETTA" => self.timing_advance = arguments.parse().ok()?,
            "MEASURE" => {
                return Some(format!("{arguments} {}", level_dbm(arguments.parse().ok()?)));
            }
            // Every timeslot is always sent. The status of SETFORMAT is the version that we speak.
            "ECHO" | "SETSLOT" | "SETFORMAT" => {}
            _ => return None,
        }
        Some(arguments.into())
    }
}

/// A downlink burst. Silence is sent too, since the mobile has no other clock.
pub fn downlink(
    frame: FrameNumber,
    timeslot: Timeslot,
    burst: Option<&Burst>,
    level_dbm: i16,
) -> Vec<u8> {
    let level = burst.map_or(SILENCE_DBM, |_| level_dbm).unsigned_abs() as u8;
    let mut octets = [&[timeslot.get()][..], &frame.get().to_be_bytes(), &[level, 0, 0]].concat();
    match burst {
        Some(burst) => octets.extend(burst.bits().map(|bit| 254 * bit)),
        None => octets.extend([127; NORMAL_BITS]),
    }
    octets
}

/// The mobile's answer to a downlink burst.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uplink {
    pub frame: FrameNumber,
    pub timeslot: Timeslot,
    pub attenuation_db: u8,
    /// Those of a normal or an access burst, or none if it sends nothing.
    pub bits: Vec<u8>,
}

impl Uplink {
    pub fn parse(octets: &[u8]) -> Result<Self, &'static str> {
        let &[timeslot, a, b, c, d, attenuation_db, ref bits @ ..] = octets else {
            return Err("a burst's header is cut short");
        };
        let timeslot = Timeslot::new(timeslot).ok_or("a burst is not in TRXD version 0")?;
        let frame = Some(u32::from_be_bytes([a, b, c, d])).filter(|&frame| frame < HYPERFRAME);
        let frame = FrameNumber::new(frame.ok_or("a burst's frame number is out of range")?);
        let bits = match (bits.len(), bits) {
            _ if bits.iter().any(|&bit| bit > 1) => return Err("a burst's bits are not 0 or 1"),
            // An access burst is padded, and known by its tail bits.
            (0, _) | (NORMAL_BITS, [0, 0, 0, ..]) => bits,
            (ACCESS_BITS | NORMAL_BITS, _) => &bits[..ACCESS_BITS],
            _ => return Err("a burst has the wrong length"),
        };
        Ok(Self { frame, timeslot, attenuation_db, bits: bits.to_vec() })
    }

    pub fn is_access(&self) -> bool {
        self.bits.len() == ACCESS_BITS
    }
}
