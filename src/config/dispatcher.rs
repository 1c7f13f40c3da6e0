//! `[[dispatcher]]`, `[dialling]` and `[sip]`.

use super::{
    Names, Subscriber,
    source::{Problem, ensure},
    values::{Parsed, Seconds, Text, set},
};
use ascibts_msc::Dialling;
use serde::Deserialize;
use std::{
    collections::BTreeSet,
    fmt,
    net::{Ipv4Addr, SocketAddr},
    str::FromStr,
    time::Duration,
};
use toml::Spanned;

const DEFAULT_ANSWER: Duration = Duration::from_millis(500);

/// A telephone number.
#[derive(Clone, Debug)]
pub struct Number(pub String);

impl FromStr for Number {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let fit = (1..=15).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
        fit.then(|| Self(text.into())).ok_or("a number has 1 to 15 digits")
    }
}

/// Keys of a telephone.
#[derive(Clone, Debug)]
pub struct Keys(pub String);

impl FromStr for Keys {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let keys = text.to_uppercase();
        let fit = (1..=16).contains(&keys.len())
            && keys.chars().all(|key| "0123456789*#ABCD".contains(key));
        fit.then_some(Self(keys)).ok_or("expected 1 to 16 of the keys 0 to 9, *, # and A to D")
    }
}

/// Printing it shows nothing of it.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DispatcherTable {
    pub name: Spanned<Text>,
    number: Spanned<Parsed<Number>>,
    password: Option<Text>,
    answers: Option<bool>,
    answers_after: Option<Seconds>,
}

/// A dispatcher with a fixed telephone.
#[derive(Clone, Debug)]
pub struct Dispatcher {
    pub name: String,
    pub number: String,
    /// With one, it is a SIP telephone in `run`.
    pub password: Option<Password>,
    /// How long it rings before it answers, when it is scripted.
    pub answers_after: Option<Duration>,
}

pub fn build(tables: &[DispatcherTable]) -> Result<Vec<Dispatcher>, Problem> {
    let checked = tables.iter().map(|table| {
        let number = table.number.get_ref().0.0.clone();
        let password = table.password.as_ref().map(|text| Password(text.0.clone()));
        ensure(
            password.as_ref().is_none_or(|word| !word.0.is_empty()),
            &table.name,
            || "this dispatcher's password is empty",
        )?;
        let wait = table.answers_after.map_or(DEFAULT_ANSWER, |seconds| seconds.0);
        let answers_after = table.answers.unwrap_or(true).then_some(wait);
        Ok(Dispatcher { name: table.name.get_ref().0.clone(), number, password, answers_after })
    });
    checked.collect()
}

/// Everyone who can be on a group's lists: the fixed dispatchers, then the subscribers with a number.
pub struct Phonebook {
    names: Names,
    numbers: Vec<String>,
}

impl Phonebook {
    pub fn new<'a>(
        fixed: &'a [DispatcherTable],
        mobile: impl Iterator<Item = (&'a Spanned<Text>, &'a Spanned<Parsed<Number>>)>,
    ) -> Result<Self, Problem> {
        let entries: Vec<_> =
            fixed.iter().map(|table| (&table.name, &table.number)).chain(mobile).collect();
        let mut seen = BTreeSet::new();
        for (_, number) in &entries {
            ensure(
                seen.insert(&number.get_ref().0.0),
                number,
                || "another dispatcher has this number",
            )?;
        }
        Ok(Self {
            names: Names::new("dispatcher", entries.iter().map(|entry| entry.0))?,
            numbers: entries.iter().map(|entry| entry.1.get_ref().0.0.clone()).collect(),
        })
    }

    pub fn numbers(&self, list: &[Spanned<Text>]) -> Result<Vec<String>, Problem> {
        let places =
            list.iter().map(|name| self.names.find(name)).collect::<Result<BTreeSet<_>, _>>()?;
        Ok(places.into_iter().map(|place| self.numbers[place].clone()).collect())
    }
}

/// Each number with the name of its holder.
pub fn names<'a>(
    dispatchers: &'a [Dispatcher],
    subscribers: &'a [Subscriber],
) -> impl Iterator<Item = (String, String)> {
    let mobile =
        subscribers.iter().filter_map(|s| Some((s.subscription.number.clone()?, s.name.clone())));
    dispatchers.iter().map(|fixed| (fixed.number.clone(), fixed.name.clone())).chain(mobile)
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DiallingTable {
    vgcs_prefix: Option<Parsed<Number>>,
    vbs_prefix: Option<Parsed<Number>>,
    terminate: Option<Parsed<Keys>>,
    unmute: Option<Parsed<Keys>>,
    mute: Option<Parsed<Keys>>,
}

impl DiallingTable {
    pub fn build(self) -> Result<Dialling, Problem> {
        let mut dialling = Dialling::default();
        set(&mut dialling.vgcs_prefix, self.vgcs_prefix.map(|prefix| prefix.0.0));
        set(&mut dialling.vbs_prefix, self.vbs_prefix.map(|prefix| prefix.0.0));
        set(&mut dialling.terminate, self.terminate.map(|keys| keys.0.0));
        set(&mut dialling.unmute, self.unmute.map(|keys| keys.0.0));
        set(&mut dialling.mute, self.mute.map(|keys| keys.0.0));
        let Dialling { vgcs_prefix, vbs_prefix, terminate, unmute, mute, .. } = &dialling;
        if vgcs_prefix.starts_with(vbs_prefix) || vbs_prefix.starts_with(vgcs_prefix) {
            return Err(Problem::general("in [dialling], neither prefix may begin with the other"));
        }
        let sequences = [terminate, unmute, mute];
        if sequences
            .iter()
            .any(|part| sequences.iter().filter(|whole| whole.contains(*part)).count() > 1)
        {
            return Err(Problem::general(
                "in [dialling], no sequence of keys may be part of another",
            ));
        }
        Ok(dialling)
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SipTable {
    listen: Option<Parsed<SocketAddr>>,
}

impl SipTable {
    /// Where to listen, if the file asks for SIP or has anyone who needs it.
    pub fn address(&self, dispatchers: &[Dispatcher]) -> Option<SocketAddr> {
        let needed = dispatchers.iter().any(|dispatcher| dispatcher.password.is_some());
        self.listen.map(|address| address.0).or(needed.then(|| (Ipv4Addr::LOCALHOST, 5060).into()))
    }
}
