//! How many frames ahead of the receiver the downlink is made.
//!
//! More lead rides out longer delays of the host, and makes every answer to a mobile that much
//! later. So it rises at each sign of trouble, and falls again after a calm.

use ascibts_dsp::FRAME_SAMPLES;
use ascibts_radio::Delivery;
use std::{collections::VecDeque, ops::RangeInclusive};

const FRAME: i64 = FRAME_SAMPLES as i64;

/// Frames for which a rise is given time to work.
const SETTLE: u64 = 26;

/// Frames of calm before the lead falls: about 5 s at first, and about 10 minutes at most.
const CALM: RangeInclusive<u64> = 1 << 10..=1 << 17;

pub enum Lead {
    Adaptive(Adaptive),
    /// As it was in a recorded run: the frames at which it changed, and to what.
    Replayed {
        frames: u32,
        changes: VecDeque<(u64, u32)>,
    },
}

pub struct Adaptive {
    frames: u32,
    limits: RangeInclusive<u32>,
    /// Frames sent since the last change or trouble, and the least margin among them.
    calm: u64,
    least_margin: i64,
    calm_needed: u64,
    since_rise: u64,
    has_fallen: bool,
}

impl Lead {
    pub fn within(limits: RangeInclusive<u32>) -> Self {
        Self::Adaptive(Adaptive {
            frames: *limits.start(),
            limits,
            calm: 0,
            least_margin: i64::MAX,
            calm_needed: *CALM.start(),
            since_rise: SETTLE,
            has_fallen: false,
        })
    }

    /// The lead once `received` frames have come in.
    pub fn at(&mut self, received: u64) -> u32 {
        match self {
            Self::Adaptive(lead) => lead.frames,
            Self::Replayed { frames, changes } => {
                while let Some(&(_, next)) = changes.front().filter(|&&(at, _)| at <= received) {
                    *frames = next;
                    changes.pop_front();
                }
                *frames
            }
        }
    }

    /// Learns from what became of a frame.
    pub fn observe(&mut self, delivery: Delivery) {
        match (self, delivery) {
            (Self::Adaptive(lead), Delivery::Ahead(margin)) => lead.observe(margin),
            (Self::Adaptive(lead), Delivery::Late) => lead.observe(0),
            _ => {}
        }
    }
}

impl Adaptive {
    fn observe(&mut self, margin: i64) {
        self.since_rise += 1;
        self.calm += 1;
        self.least_margin = self.least_margin.min(margin);
        if margin < FRAME / 2 {
            let could_help = margin > -FRAME * i64::from(self.limits.end() - self.frames);
            if could_help && self.since_rise >= SETTLE && self.frames < *self.limits.end() {
                self.rise();
            }
        } else if self.calm < self.calm_needed {
            return;
        } else if self.least_margin > 2 * FRAME && self.frames > *self.limits.start() {
            self.frames -= 1;
            self.has_fallen = true;
        }
        (self.calm, self.least_margin) = (0, i64::MAX);
    }

    fn rise(&mut self) {
        self.frames += 1;
        self.since_rise = 0;
        // The last fall was a mistake, so the next must wait longer.
        if std::mem::take(&mut self.has_fallen) {
            self.calm_needed = (2 * self.calm_needed).min(*CALM.end());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends frames through a link that needs `needed` frames of lead, and counts the late ones.
    fn send(lead: &mut Lead, frames: u64, needed: u32) -> usize {
        let late = |_: &u64| {
            let ahead = lead.at(0);
            let in_time = Delivery::Ahead(FRAME * i64::from(ahead));
            lead.observe(if ahead < needed { Delivery::Late } else { in_time });
            ahead < needed
        };
        (0..frames).filter(late).count()
    }

    #[test]
    fn lead_rises_to_what_the_link_needs_and_returns_when_it_recovers() {
        let mut lead = Lead::within(3..=12);
        send(&mut lead, 200, 6);
        assert_eq!(lead.at(0), 6);
        send(&mut lead, 4000, 0);
        assert_eq!(lead.at(0), 3);
        send(&mut lead, 1000, 99);
        assert_eq!(lead.at(0), 12);
    }

    #[test]
    fn a_link_that_always_needs_more_is_tried_ever_less_often() {
        let mut lead = Lead::within(3..=12);
        send(&mut lead, 200_000, 4);
        assert!(send(&mut lead, 400_000, 4) <= 4);
    }

    #[test]
    fn a_stall_that_no_lead_could_cover_changes_nothing() {
        let mut lead = Lead::within(3..=12);
        (20..400).rev().for_each(|behind| lead.observe(Delivery::Ahead(-behind * FRAME)));
        assert_eq!(lead.at(0), 3);
    }
}
