//! The BSS against a scripted MSC and scripted mobiles, message by message.

mod assignment;
mod bench;
mod connection;
mod notification;
mod robustness;
mod sharing;
mod uplink;
