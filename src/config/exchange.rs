//! `[[msc]]`: the MSCs of a network that has more than one.

use super::{
    Names,
    dispatcher::Number,
    sigtran::Sigtran,
    source::{Problem, ensure},
    values::{Parsed, Text},
};
use ascibts_msc::Node;
use ascibts_proto::sigtran::PointCode;
use serde::Deserialize;
use std::net::SocketAddr;
use toml::Spanned;

/// A TMSI has eight bits for the MSC that gave it; each MSC also gets its share of a BSS's circuits.
const MAX_MSCS: usize = 32;

/// With three more digits for a group call number, as long as E.164 allows.
const MAX_DIGITS: usize = 12;

/// Point codes 0.23.1 for the first MSC, then 1.0.1 and up, well clear of those of the BSSs.
const FIRST_POINT_CODE: u16 = 185;
const OTHER_POINT_CODES: u16 = 2048;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MscTable {
    pub name: Spanned<Text>,
    number: Option<Spanned<Parsed<Number>>>,
    point_code: Option<Parsed<PointCode>>,
    stands_by_for: Option<Spanned<Text>>,
    #[serde(default)]
    remote: bool,
    rtp: Option<Parsed<SocketAddr>>,
}

/// What the wiring needs to know of an MSC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    pub name: String,
    pub point_code: PointCode,
    /// Whether it runs in another process.
    pub remote: bool,
    /// Where it takes speech from the MSCs of other processes.
    pub rtp: Option<SocketAddr>,
}

/// The MSCs, of which there is always one, and the core network's list of them.
pub fn build(tables: &[MscTable], names: &Names) -> Result<(Vec<Exchange>, Vec<Node>), Problem> {
    let (mut exchanges, mut nodes) = (Vec::<Exchange>::new(), Vec::<Node>::new());
    let spread = tables.iter().any(|table| table.remote);
    for (index, table) in tables.iter().enumerate() {
        let name = &table.name;
        ensure(index < MAX_MSCS, name, || format!("a network has at most {MAX_MSCS} MSCs"))?;
        let mut node = Node::new(format!("9990{:02}", index + 1));
        if let Some(number) = &table.number {
            node.number.clone_from(&number.get_ref().0.0);
            ensure(node.number.len() <= MAX_DIGITS, number, || {
                format!("an MSC's number has at most {MAX_DIGITS} digits")
            })?;
        }
        if let Some(first) = &table.stands_by_for {
            let place = names.find(first)?;
            ensure(
                tables[place].stands_by_for.is_none(),
                first,
                || "this MSC is itself a standby",
            )?;
            node.stands_by_for = Some(place);
        }
        let default = if index == 0 { FIRST_POINT_CODE } else { OTHER_POINT_CODES + index as u16 };
        let point_code = table.point_code.map_or(PointCode::new(default), |code| code.0);
        ensure(
            nodes.iter().all(|other| other.number != node.number),
            name,
            || "another MSC has this number",
        )?;
        ensure(exchanges.iter().all(|other| other.point_code != point_code), name, || {
            format!("another MSC has the point code {point_code}")
        })?;
        ensure(
            !spread || table.rtp.is_some(),
            name,
            || "when any MSC is remote, each needs `rtp`: its address and port for speech",
        )?;
        let (name, rtp) = (name.get_ref().0.clone(), table.rtp.map(|address| address.0));
        exchanges.push(Exchange { name, point_code, remote: table.remote, rtp });
        nodes.push(node);
    }
    if spread && exchanges.iter().filter(|exchange| !exchange.remote).count() != 1 {
        return Err(Problem::general(
            "when any [[msc]] is remote, exactly one must be this process's own",
        ));
    }
    if exchanges.is_empty() {
        let point_code = PointCode::new(FIRST_POINT_CODE);
        exchanges.push(Exchange { name: "msc".into(), point_code, remote: false, rtp: None });
    }
    Ok((exchanges, nodes))
}

/// The MSC that a key names, which must run in this process; without the key, the first that does.
pub fn local(
    exchanges: &[Exchange],
    names: &Names,
    name: Option<&Spanned<Text>>,
) -> Result<usize, Problem> {
    let Some(name) = name else {
        return Ok(exchanges.iter().position(|exchange| !exchange.remote).unwrap_or_default());
    };
    let place = names.find(name)?;
    ensure(
        !exchanges[place].remote,
        name,
        || "this MSC is remote; its cells belong in its own file",
    )?;
    Ok(place)
}

/// A remote MSC is reached through `[sigtran]`, under the point code of this process's own MSC.
pub fn check_signalling(exchanges: &[Exchange], sigtran: Option<&Sigtran>) -> Result<(), Problem> {
    let own = exchanges
        .iter()
        .find(|own| !own.remote)
        .filter(|_| exchanges.iter().any(|other| other.remote));
    match own.filter(|own| sigtran.is_none_or(|sigtran| sigtran.point_code != own.point_code)) {
        Some(Exchange { name, point_code, .. }) => Err(Problem::general(format!(
            "to reach a remote MSC, `{name}` needs [sigtran] with `point_code = \"{point_code}\"`"
        ))),
        None => Ok(()),
    }
}
