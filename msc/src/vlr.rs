//! The subscribers, and what is known of where they are (TS 43.069 8.2).

use crate::{Group, Subscriber};
use ascibts_proto::{
    identity::{Imsi, MobileIdentity, Plmn},
    time::Instant,
};
use rand::Rng;
use std::{collections::BTreeMap, time::Duration};

/// The MSC that gave a TMSI: the network resource identifier of TS 23.236 4.3, with eight bits.
pub(crate) fn issuer(tmsi: u32) -> usize {
    (tmsi >> 16 & 0xff) as usize
}

pub(crate) struct Record {
    pub subscription: Subscriber,
    /// The cell and time of its last contact, while it is attached.
    pub seen: Option<(u16, Instant)>,
    pub tmsi: Option<u32>,
    /// A TMSI that is sent but not yet confirmed. Until it is, the mobile may use either.
    offered: Option<u32>,
    /// The ciphering key sequence number and Kc of its last authentication.
    pub key: Option<(u8, [u8; 8])>,
    /// The last sequence number given to its USIM.
    pub sequence: u64,
}

#[derive(Default)]
pub(crate) struct Vlr {
    records: BTreeMap<Imsi, Record>,
    tmsis: BTreeMap<u32, Imsi>,
    /// What another MSC has said of one of its TMSIs, while the message that holds it is handled.
    pub guest: Option<(u32, Option<Imsi>)>,
}

impl Vlr {
    /// Replaces the subscriptions. Those who stay keep their registration.
    pub fn provision(&mut self, subscribers: Vec<Subscriber>) {
        let mut old = std::mem::take(&mut self.records);
        for subscription in subscribers {
            let record = match old.remove(&subscription.imsi) {
                Some(known) => {
                    let same_keys = known.subscription.credentials == subscription.credentials;
                    Record { subscription, key: known.key.filter(|_| same_keys), ..known }
                }
                None => Record {
                    subscription,
                    seen: None,
                    tmsi: None,
                    offered: None,
                    key: None,
                    sequence: 0,
                },
            };
            self.records.insert(record.subscription.imsi, record);
        }
        self.tmsis.retain(|_, imsi| self.records.contains_key(imsi));
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.values()
    }

    pub fn record(&mut self, imsi: Imsi) -> Option<&mut Record> {
        self.records.get_mut(&imsi)
    }

    /// The subscriber with this MSISDN.
    pub fn holder_of(&self, number: &str) -> Option<Imsi> {
        let mut subscriptions = self.records().map(|record| &record.subscription);
        subscriptions.find(|s| s.number.as_deref() == Some(number)).map(|s| s.imsi)
    }

    /// The IMSI behind an identity, a subscriber's or not.
    pub fn resolve(&self, identity: MobileIdentity) -> Option<Imsi> {
        match identity {
            MobileIdentity::Imsi(imsi) => Some(imsi),
            MobileIdentity::Tmsi(tmsi) => match self.guest {
                Some((foreign, imsi)) if foreign == tmsi => imsi,
                _ => self.tmsis.get(&tmsi).copied(),
            },
            _ => None,
        }
    }

    /// The subscription, if it lets its holder use this group in this network.
    pub fn member(&self, imsi: Imsi, group: &Group, plmn: Plmn) -> Option<&Subscriber> {
        let subscription = &self.records.get(&imsi)?.subscription;
        let here = subscription.may_roam && group.open_to_roamers || imsi.belongs_to(plmn);
        (here && subscription.groups.contains(&group.id)).then_some(subscription)
    }

    /// A new TMSI to send to a subscriber.
    pub fn offer_tmsi(&mut self, imsi: Imsi, msc: usize, random: &mut impl Rng) -> Option<u32> {
        let record = self.records.get_mut(&imsi)?;
        // If the confirmation was lost, the mobile holds the last offer: repeat it.
        if record.offered.is_none() {
            // The top two bits set would make it an SGSN's (TS 23.003 2.4).
            let mut candidates = std::iter::repeat_with(|| {
                random.random::<u32>() & 0x3f00_ffff | (msc as u32) << 16
            });
            let tmsi = candidates.find(|tmsi| !self.tmsis.contains_key(tmsi))?;
            self.tmsis.insert(tmsi, imsi);
            record.offered = Some(tmsi);
        }
        record.offered
    }

    pub fn confirm_tmsi(&mut self, imsi: Imsi) {
        let Some(record) = self.records.get_mut(&imsi) else { return };
        if let Some(old) = record.offered.take().and_then(|new| record.tmsi.replace(new)) {
            self.tmsis.remove(&old);
        }
    }

    /// Detaches those not heard from for this long, and says who and where they were.
    pub fn detach_silent(&mut self, now: Instant, limit: Duration) -> Vec<(Imsi, u16)> {
        let silent = |(&imsi, record): (&Imsi, &mut Record)| {
            record.seen.take_if(|(_, at)| now.since(*at) > limit).map(|(ci, _)| (imsi, ci))
        };
        self.records.iter_mut().filter_map(silent).collect()
    }
}
