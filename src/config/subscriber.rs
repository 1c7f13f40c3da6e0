//! `[[subscriber]]`.

use super::{
    dispatcher::Number,
    group::{self, GroupId},
    source::{Problem, ensure},
    values::{Parsed, Secret, Text, Word, set},
};
use ascibts_msc as msc;
use ascibts_proto::{
    asci::{MAX_TALKER_INFO, TalkerPriority},
    identity::Imsi,
    keys::Credentials,
};
use serde::Deserialize;
use std::collections::BTreeSet;
use toml::Spanned;

/// TS 43.069 8.2.1.
const MAX_GROUPS: usize = 50;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SubscriberTable {
    pub name: Spanned<Text>,
    imsi: Spanned<Parsed<Imsi>>,
    #[serde(default)]
    groups: Vec<GroupId>,
    #[serde(default)]
    talker_priority: Word<TalkerPriority>,
    #[serde(default)]
    may_reset_emergency: bool,
    may_originate: Option<bool>,
    may_roam: Option<bool>,
    info: Option<Spanned<Text>>,
    k: Option<Secret>,
    opc: Option<Secret>,
    #[serde(default)]
    usim: bool,
    admitted: Option<bool>,
    pub number: Option<Spanned<Parsed<Number>>>,
}

#[derive(Clone)]
pub struct Subscriber {
    pub name: String,
    /// Whether the network knows it. One that it does not is a stranger in a scenario.
    pub admitted: bool,
    pub subscription: msc::Subscriber,
}

fn subscriber(table: &SubscriberTable, groups: &[msc::Group]) -> Result<Subscriber, Problem> {
    let mut subscription = msc::Subscriber::new(table.imsi.get_ref().0);
    for id in &table.groups {
        ensure(subscription.groups.len() < MAX_GROUPS, id, || {
            format!("a subscriber has at most {MAX_GROUPS} groups")
        })?;
        subscription.groups.push(group::find(groups, id)?[0].id);
    }
    if let Some(info) = &table.info {
        let octets = info.get_ref().0.as_bytes();
        ensure(octets.len() <= MAX_TALKER_INFO, info, || {
            format!("talker information has at most {MAX_TALKER_INFO} octets")
        })?;
        subscription.info = Some(octets.to_vec());
    }
    ensure(
        table.k.is_some() == table.opc.is_some(),
        &table.name,
        || "this subscriber needs both `k` and `opc`, or neither",
    )?;
    subscription.credentials =
        table.k.zip(table.opc).map(|(Secret(k), Secret(opc))| Credentials { k, opc });
    subscription.talker_priority = table.talker_priority.0;
    subscription.may_reset_emergency = table.may_reset_emergency;
    subscription.usim = table.usim;
    subscription.number = table.number.as_ref().map(|number| number.get_ref().0.0.clone());
    set(&mut subscription.may_originate, table.may_originate);
    set(&mut subscription.may_roam, table.may_roam);
    Ok(Subscriber {
        name: table.name.get_ref().0.clone(),
        admitted: table.admitted.unwrap_or(true),
        subscription,
    })
}

pub fn build(
    tables: &[SubscriberTable],
    groups: &[msc::Group],
) -> Result<Vec<Subscriber>, Problem> {
    let mut identities = BTreeSet::new();
    let checked = tables.iter().map(|table| {
        ensure(
            identities.insert(table.imsi.get_ref().0),
            &table.imsi,
            || "another subscriber has this IMSI",
        )?;
        subscriber(table, groups)
    });
    checked.collect()
}
