//! Opening a real radio, which only an explicit setting allows to transmit.

use crate::{carrier::Carrier, config::radio::Radio, failure::Failure};
use ascibts_proto::band::Direction;
use ascibts_radio::{Health, Transceiver, profile::Settings};
use std::sync::Arc;

const NOT_ALLOWED: &str = "\
not transmitting, because the configuration does not have `transmit = true` under [radio].

GSM bands are licensed spectrum, and the railway band (ARFCN 940 to 974) carries the calls and
signalling of real trains, emergency calls among them. Transmit only into a cable or a shielded
box, or under a licence of your own.

To run with no radio at all, set `backend = \"simulated\"` under [radio].";

/// The settings for one radio to send one way on every carrier, and to receive `hears`.
pub fn settings(
    radio: &Radio,
    carriers: &[Carrier],
    sends: Direction,
    hears: Direction,
) -> Result<Settings, Failure> {
    if !radio.transmit {
        return Err(Failure::input(NOT_ALLOWED));
    }
    let first =
        carriers.first().ok_or_else(|| Failure::input("there is no [[cell]] to put on the air"))?;
    let duplex = |carrier: &Carrier| carrier.frequency(hears) - carrier.frequency(sends);
    for (index, carrier) in carriers.iter().enumerate() {
        let clashes =
            |other: &&Carrier| other.arfcn == carrier.arfcn || duplex(other) != duplex(carrier);
        if let Some(other) = carriers[..index].iter().find(clashes) {
            return Err(Failure::input(format!(
                "cells `{}` and `{}` cannot share a radio: they need different ARFCNs in one band",
                other.cell_name, carrier.cell_name
            )));
        }
    }
    let tx_hz: Vec<f64> = carriers.iter().map(|carrier| carrier.frequency(sends)).collect();
    radio.settings(&tx_hz, duplex(first)).map_err(Failure::radio)
}

pub fn open(settings: &Settings, health: Arc<Health>) -> Result<Transceiver, Failure> {
    let radio = ascibts_radio::open(settings, health).map_err(Failure::radio)?;
    tracing::info!(
        "the radio sends around {:.3} MHz and receives around {:.3} MHz, at {:.0} samples a second",
        settings.tx.centre_hz / 1e6,
        settings.rx.centre_hz / 1e6,
        settings.front_end.plan.rate()
    );
    Ok(radio)
}
