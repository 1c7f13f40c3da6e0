//! Names and fields of messages. Fields are in the notation of `Debug`, which shows no key.

use ascibts_proto::{
    asci::Service,
    bssap::{Bssap, Bssmap},
    cc::Cc,
    gcc,
    mm::Mm,
    rr::{Common, Rr, Short},
};
use serde::Serialize;
use std::fmt::Debug;

#[derive(Debug, Serialize)]
pub struct Decoded {
    pub protocol: &'static str,
    pub name: &'static str,
    fields: String,
    /// A mobile's message that this one carries.
    #[serde(skip_serializing_if = "Option::is_none")]
    inner: Option<Box<Decoded>>,
}

impl Decoded {
    pub fn new(protocol: &'static str, name: &'static str, fields: impl Debug) -> Self {
        Self { protocol, name, fields: format!("{fields:?}"), inner: None }
    }

    fn unknown() -> Self {
        Self::new("L3", "UnknownMessage", ())
    }

    /// A message with a pseudo length.
    pub fn common(octets: &[u8]) -> Self {
        Common::parse(octets).map_or_else(|_| Self::unknown(), |it| Self::new("RR", it.name(), it))
    }

    /// A message with the short header.
    pub fn short(octets: &[u8]) -> Self {
        Short::parse(octets).map_or_else(|_| Self::unknown(), |it| Self::new("RR", it.name(), it))
    }

    /// A message that LAPDm or the A interface has carried.
    pub fn layer3(octets: &[u8]) -> Self {
        let call_control = |message: gcc::Message| {
            let protocol = if message.service == Service::Vbs { "BCC" } else { "GCC" };
            Self::new(protocol, message.body.name(), message.body)
        };
        Rr::parse(octets)
            .map(|it| Self::new("RR", it.name(), it))
            .or_else(|_| Mm::parse(octets).map(|it| Self::new("MM", it.name(), it)))
            .or_else(|_| gcc::Message::parse(octets).map(call_control))
            .or_else(|_| Cc::parse(octets).map(|(_, it)| Self::new("CC", it.name(), it)))
            .unwrap_or_else(|_| Self::unknown())
    }

    pub fn bssap(octets: &[u8]) -> Self {
        let mut message = match Bssap::parse(octets) {
            Ok(Bssap::Management(message)) => message,
            Ok(Bssap::Direct { message, .. }) => return Self::layer3(&message),
            Err(_) => return Self::unknown(),
        };
        let carried = match &mut message {
            Bssmap::CompleteLayer3Information(message) => Some(&message.layer3),
            Bssmap::UplinkRequestConfirmation(message) => Some(&message.layer3),
            Bssmap::UplinkRequest(message) => message.layer3.as_ref(),
            Bssmap::EmergencyResetIndication(message) => message.layer3.as_ref(),
            // The message that it quotes may hold a key.
            Bssmap::Confusion(message) => {
                message.diagnostics.clear();
                None
            }
            _ => None,
        };
        let inner = carried.map(|octets| Box::new(Self::layer3(octets)));
        Self { inner, ..Self::new("BSSMAP", message.name(), message) }
    }
}
