//! `[virtual]`: where OsmocomBB's `trxcon` programs find the virtual air interface.

use super::{
    source::{Problem, ensure},
    values::{Parsed, Within},
};
use serde::Deserialize;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use toml::Spanned;

/// The base port that `trxcon` uses unless it is told another.
const DEFAULT_PORT: u16 = 6700;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct VirtualTable {
    address: Option<Parsed<IpAddr>>,
    ports: Option<Spanned<Vec<Within<1024, 65433>>>>,
    path_loss_db: Option<Within<70, 150>>,
}

#[derive(Clone, Debug)]
pub struct VirtualAir {
    /// One for each mobile. Control is on the next port, and bursts on the one after.
    pub bases: Vec<SocketAddr>,
    /// The level at which each side hears the other's full power.
    pub level_dbm: i16,
}

impl VirtualTable {
    pub fn build(&self) -> Result<VirtualAir, Problem> {
        /// A handset's 2 W.
        const FULL_POWER_DBM: i16 = 33;
        let address = self.address.map_or(Ipv4Addr::LOCALHOST.into(), |address| address.0);
        let mut ports = vec![DEFAULT_PORT];
        if let Some(given) = &self.ports {
            ports = given.get_ref().iter().map(|port| port.get()).collect();
            ports.sort_unstable();
            let apart = ports.windows(2).all(|pair| pair[1] - pair[0] >= 2);
            ensure(
                apart,
                given,
                || "each mobile takes two ports, so they must be at least 2 apart",
            )?;
            ensure(ports.len() <= 32, given, || "there can be at most 32 virtual mobiles")?;
        }
        Ok(VirtualAir {
            bases: ports.into_iter().map(|port| (address, port).into()).collect(),
            level_dbm: FULL_POWER_DBM - self.path_loss_db.map_or(103, Within::get::<i16>),
        })
    }
}
