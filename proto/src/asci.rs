//! What names and ranks a group call or broadcast on every interface (TS 43.068 and 43.069).

use crate::wire::{Bits, Coder, Layout, enumerated};
use serde::Serialize;
use std::fmt;

/// The largest call reference: area ID and group ID together have eight digits.
pub const MAX_REFERENCE: u32 = 99_999_999;

/// The most octets of additional information about a talker (TS 43.068 4.2.2.1).
pub const MAX_TALKER_INFO: usize = 17;

/// Which of the two teleservices a call is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Service {
    /// A broadcast: only the originator talks.
    Vbs = 0,
    /// A group call: members take turns.
    #[default]
    Vgcs = 1,
}
enumerated!(Service: Vbs, Vgcs);

/// An eMLPP level (TS 24.008 10.5.1.11). A greater value pre-empts a lesser one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub enum Priority {
    #[default]
    None = 0,
    Level4 = 1,
    Level3 = 2,
    Level2 = 3,
    Level1 = 4,
    Level0 = 5,
    B = 6,
    A = 7,
}
enumerated!(Priority: None, Level4, Level3, Level2, Level1, Level0, B, A);

impl Priority {
    /// Every level from the lowest, under its usual name.
    pub const NAMES: [(&str, Self); 8] = [
        ("none", Self::None),
        ("4", Self::Level4),
        ("3", Self::Level3),
        ("2", Self::Level2),
        ("1", Self::Level1),
        ("0", Self::Level0),
        ("B", Self::B),
        ("A", Self::A),
    ];
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].0)
    }
}

impl Serialize for Priority {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A talker's claim to the uplink (TS 43.068 4.2.1.1). A greater value displaces a lesser one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum TalkerPriority {
    #[default]
    Normal = 0,
    Privileged = 1,
    Emergency = 2,
}
enumerated!(TalkerPriority: Normal, Privileged, Emergency);

impl TalkerPriority {
    /// Every priority from the lowest, under its usual name.
    pub const NAMES: [(&str, Self); 3] = [
        ("normal", Self::Normal),
        ("privileged", Self::Privileged),
        ("emergency", Self::Emergency),
    ];
}

impl fmt::Display for TalkerPriority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].0)
    }
}

/// What tells one call from every other: the reduced call reference (TS 44.018 10.5.2.63).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId {
    /// The digits of the group call area ID, then those of the group ID.
    pub reference: u32,
    /// Group call or broadcast.
    pub service: Service,
}

impl CallId {
    /// The call of `group` in the group call area `area`, unless the two have too many digits.
    pub fn new(area: u32, group: u32, service: Service) -> Option<Self> {
        let reference =
            u64::from(area).checked_mul(decimal_span(group))?.checked_add(group.into())?;
        (reference <= MAX_REFERENCE.into()).then_some(Self { reference: reference as u32, service })
    }

    /// The longest of these group IDs that the reference ends with (TS 43.069 9.1).
    pub fn group_among(self, groups: impl IntoIterator<Item = u32>) -> Option<u32> {
        let ends_with =
            |&group: &u32| u64::from(self.reference) % decimal_span(group) == u64::from(group);
        groups.into_iter().filter(ends_with).max()
    }

    pub(crate) fn bits(c: &mut Coder, id: &mut Self) {
        c.int(27, &mut id.reference);
        c.int(1, &mut id.service);
    }
}

/// The least power of ten above `number`.
fn decimal_span(number: u32) -> u64 {
    10u64.pow(number.checked_ilog10().unwrap_or(0) + 1)
}

impl Layout for CallId {
    fn layout(&mut self, c: &mut Coder) {
        Self::bits(c, self);
        c.spare(4);
    }
}

/// The descriptive group or broadcast call reference (TS 24.008 10.5.1.9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallReference {
    /// The call.
    pub id: CallId,
    /// Whether mobiles are to acknowledge the call.
    pub acknowledge: bool,
    /// Its eMLPP level.
    pub priority: Priority,
    /// Which of the group's keys ciphers it; 0 for a clear call.
    pub key_number: u8,
}

impl CallReference {
    pub(crate) fn bits(c: &mut Coder, reference: &mut Self) {
        CallId::bits(c, &mut reference.id);
        c.int(1, &mut reference.acknowledge);
        c.int(3, &mut reference.priority);
        c.int(4, &mut reference.key_number);
    }
}

impl Layout for CallReference {
    fn layout(&mut self, c: &mut Coder) {
        Self::bits(c, self);
        c.spare(4);
    }
}

/// The operator's additional information about a talker (TS 44.018 10.5.2.65, TS 48.008 3.2.2.91).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TalkerIdentity(pub Vec<u8>);

impl Layout for TalkerIdentity {
    fn layout(&mut self, c: &mut Coder) {
        // The count of filler bits. We deal in whole octets.
        c.spare(8);
        c.v(&mut self.0);
    }
}

/// The 36 bits that make each call's short-term key new (TS 43.020 annex F).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VstkRand(pub u64);

impl Bits for VstkRand {
    fn to_bits(&self) -> u64 {
        self.0
    }

    fn from_bits(bits: u64) -> Option<Self> {
        Some(Self(bits))
    }
}

impl Layout for VstkRand {
    fn layout(&mut self, c: &mut Coder) {
        c.int(36, self);
        c.spare(4);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_group_id_that_ends_the_reference_wins() {
        let call = CallId::new(1345, 2678, Service::Vbs).unwrap();
        assert_eq!(call.reference, 13_452_678);
        assert_eq!(call.group_among([678, 2678, 42_678]), Some(2678));
        assert_eq!(call.group_among([345, 42_678]), None);
        assert_eq!(CallId::new(13_452, 2678, Service::Vbs), None);
    }
}
