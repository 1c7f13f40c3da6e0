//! The MAP group call operations (TS 29.002 10.4 to 10.7A, 12.10), in the MSC's own terms.

use super::{
    syntax::{self, *},
    tcap::{decode, encode},
};
use crate::call::ShortTermKey;
use ascibts_proto::{
    Error,
    asci::{CallId, MAX_REFERENCE, MAX_TALKER_INFO, Priority, Service, TalkerPriority, VstkRand},
    bcd,
    bssap::{ChannelType, algorithm_number},
    identity::Imsi,
    keys::Key,
    phy::{Algorithm, Codec},
    unconfirmed::SYNC_GCR,
};
use rasn::prelude::{BitString, OctetString};

const SHORT_MESSAGE: u8 = 21;
const PREPARE: u8 = 39;
const END_SIGNAL: u8 = 40;
const PROCESS: u8 = 41;
const FORWARD: u8 = 42;
const INFO: u8 = 84;

pub(crate) const UNKNOWN_SUBSCRIBER: u8 = 1;
pub(crate) const ONGOING_GROUP_CALL: u8 = 22;
pub(crate) const SYSTEM_FAILURE: u8 = 34;
pub(crate) const UNEXPECTED_DATA_VALUE: u8 = 36;
pub(crate) const NO_GROUP_CALL_NUMBER: u8 = 50;

/// EMLPP-Priority, from 0.
const LEVELS: [Priority; 7] = {
    use Priority::*;
    [Level0, Level1, Level2, Level3, Level4, B, A]
};

/// What is known of a talker.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Speaker {
    pub imsi: Option<Imsi>,
    pub priority: Option<TalkerPriority>,
    pub info: Option<Vec<u8>>,
}

/// The attributes that an anchor gives a relay.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Prepare {
    pub call: CallId,
    pub codec: Codec,
    pub priority: Priority,
    /// With the number of the master key.
    pub key: Option<(u8, ShortTermKey)>,
    pub uplink_free: bool,
    pub dedicated_talker: bool,
}

/// What the signalling between an anchor and a relay is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// Just the originator's IMSI, or the talker's additional information.
    Talker,
    Request,
    Acknowledge,
    Reject,
    Seized,
    Released,
    EmergencyReset,
    Terminate,
    Unmuted(bool),
    ShortMessage(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Map {
    Prepare(Prepare),
    /// With the group call number.
    PrepareAck(String),
    EndSignal(Speaker),
    EndSignalAck,
    /// From a relay to the anchor.
    Process(Subject, Speaker),
    /// From the anchor to a relay.
    Forward(Subject, Speaker),
    /// SEND_GROUP_CALL_INFO from a visited MSC; the cell is a CGI.
    AskAnchor {
        service: Service,
        group: u32,
        cell: Vec<u8>,
        talker: Speaker,
    },
    Anchor {
        number: String,
        reference: u32,
    },
    /// SEND_GROUP_CALL_INFO to the MSC where a talker is registered.
    AskSubscriber {
        service: Service,
        group: u32,
        tmsi: u32,
    },
    Subscriber(Imsi),
    ShortMessage {
        reference: u32,
        tpdu: Vec<u8>,
    },
    ShortMessageAck {
        ongoing: bool,
    },
    /// A call's state in the sender's GCR: on-going, or with an initial talker and its CI, or idle.
    Sync {
        call: CallId,
        ongoing: bool,
        talker: Option<(Speaker, u16)>,
    },
    /// A result with no parameter.
    Done,
    Error(u8),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Invoke,
    Result,
    Error,
}

fn flag(set: bool) -> Option<()> {
    set.then_some(())
}

fn tbcd(digits: impl ToString) -> OctetString {
    bcd::pack(&digits.to_string()).into()
}

/// An international E.164 number.
fn address(number: &str) -> OctetString {
    [vec![0x91], bcd::pack(number)].concat().into()
}

fn read_address(octets: &[u8]) -> Result<String, Error> {
    octets.get(1..).filter(|d| d.len() <= 8).map(bcd::unpack).ok_or(Error::Invalid("address"))
}

fn teleservice(service: Service) -> OctetString {
    [if service == Service::Vgcs { 0x91 } else { 0x92 }].into()
}

fn read_service(octets: &[u8]) -> Result<Service, Error> {
    match octets.first() {
        Some(0x91) => Ok(Service::Vgcs),
        Some(0x92) => Ok(Service::Vbs),
        _ => Err(Error::Invalid("teleservice")),
    }
}

fn read_reference(octets: &[u8]) -> Result<u32, Error> {
    let number = bcd::unpack(octets).parse().ok().filter(|&number| number <= MAX_REFERENCE);
    number.ok_or(Error::Invalid("call reference"))
}

fn read_call(service: &[u8], reference: &[u8]) -> Result<CallId, Error> {
    Ok(CallId { reference: read_reference(reference)?, service: read_service(service)? })
}

fn read_imsi(octets: &[u8]) -> Result<Imsi, Error> {
    bcd::unpack(octets).parse().map_err(|_| Error::Invalid("IMSI"))
}

fn read_tpdu(octets: &[u8]) -> Result<Vec<u8>, Error> {
    (1..=200).contains(&octets.len()).then(|| octets.to_vec()).ok_or(Error::Invalid("TPDU"))
}

impl Speaker {
    fn write(&self) -> SendGroupCallEndSignalArg {
        use syntax::TalkerPriority::*;
        SendGroupCallEndSignalArg {
            imsi: self.imsi.map(tbcd),
            extensions: None,
            talker_priority: self
                .priority
                .map(|rank| [Normal, Privileged, Emergency][rank as usize]),
            additional_info: self.info.as_deref().map(BitString::from_slice),
        }
    }

    fn read(
        imsi: Option<OctetString>,
        priority: Option<syntax::TalkerPriority>,
        info: Option<BitString>,
    ) -> Result<Self, Error> {
        Ok(Self {
            imsi: imsi.as_deref().map(read_imsi).transpose()?,
            priority: priority.map(|rank| TalkerPriority::NAMES[rank as usize].1),
            info: info.map(|bits| bits.into_vec().into_iter().take(MAX_TALKER_INFO).collect()),
        })
    }

    fn read_whole(arg: SendGroupCallEndSignalArg) -> Result<Self, Error> {
        Self::read(arg.imsi, arg.talker_priority, arg.additional_info)
    }
}

/// The bit of an algorithm in CipheringAlgorithm.
fn cipher_bit(algorithm: Option<Algorithm>) -> u8 {
    1 << (algorithm_number(algorithm) - 1)
}

impl Prepare {
    fn write(&self) -> PrepareGroupCallArg {
        let (channel, key) = (ChannelType::speech(&[self.codec]), self.key.map(|(_, key)| key));
        PrepareGroupCallArg {
            teleservice: teleservice(self.call.service),
            call_reference: tbcd(self.call.reference),
            codec_info: [0x0b, 3, channel.indicator, channel.rate, channel.versions[0]].into(),
            ciphering_algorithm: [cipher_bit(key.map(|key| key.algorithm))].into(),
            key_number: self.key.map(|(number, _)| number),
            priority: LEVELS.iter().position(|&level| level == self.priority).map(|n| n as u8),
            uplink_free: flag(self.uplink_free),
            vstk: key.map(|key| key.vstk.0.into()),
            vstk_rand: key.map(|key| (key.rand.0 << 4).to_be_bytes()[3..].to_vec().into()),
            talker_channel: flag(self.dedicated_talker),
            ..Default::default()
        }
    }

    fn read(arg: PrepareGroupCallArg) -> Result<Self, Error> {
        let [_, _, indicator, rate, ref versions @ ..] = arg.codec_info[..] else {
            return Err(Error::Truncated);
        };
        let versions = versions.iter().map(|version| version & 0x7f).collect();
        let codec = ChannelType { indicator, rate, versions }.codecs().next();
        let key = || {
            let named = |&algorithm: &Algorithm| {
                arg.ciphering_algorithm[..] == [cipher_bit(Some(algorithm))]
            };
            let algorithm = [Algorithm::A51, Algorithm::A53].into_iter().find(named)?;
            let vstk = Key(arg.vstk.as_deref()?.try_into().ok()?);
            let rand = <[u8; 5]>::try_from(arg.vstk_rand.as_deref()?).ok()?;
            let rand = VstkRand(rand.iter().fold(0, |high, &low| high << 8 | u64::from(low)) >> 4);
            Some((arg.key_number.filter(|&n| n < 16)?, ShortTermKey { algorithm, rand, vstk }))
        };
        let ciphered = arg.ciphering_algorithm[..] != [cipher_bit(None)];
        Ok(Self {
            call: read_call(&arg.teleservice, &arg.call_reference)?,
            codec: codec.ok_or(Error::Invalid("codec"))?,
            priority: arg
                .priority
                .and_then(|n| LEVELS.get(usize::from(n)).copied())
                .unwrap_or_default(),
            key: ciphered.then(|| key().ok_or(Error::Invalid("group key"))).transpose()?,
            uplink_free: arg.uplink_free.is_some(),
            dedicated_talker: arg.talker_channel.is_some(),
        })
    }
}

fn write_process(subject: &Subject, talker: &Speaker) -> ProcessGroupCallSignallingArg {
    let talker = talker.write();
    ProcessGroupCallSignallingArg {
        request: flag(*subject == Subject::Request),
        release_indication: flag(*subject == Subject::Released),
        release_group_call: flag(*subject == Subject::Terminate),
        emergency_reset: flag(*subject == Subject::EmergencyReset),
        talker_priority: talker.talker_priority,
        additional_info: talker.additional_info,
        ..Default::default()
    }
}

fn read_process(arg: ProcessGroupCallSignallingArg) -> Result<Map, Error> {
    let subject = (arg.request.map(|()| Subject::Request))
        .or(arg.release_indication.map(|()| Subject::Released))
        .or(arg.release_group_call.map(|()| Subject::Terminate))
        .or(arg.emergency_reset.map(|()| Subject::EmergencyReset));
    let talker = Speaker::read(None, arg.talker_priority, arg.additional_info)?;
    Ok(Map::Process(subject.unwrap_or(Subject::Talker), talker))
}

fn write_forward(subject: &Subject, talker: &Speaker) -> ForwardGroupCallSignallingArg {
    let talker = talker.write();
    let mut arg = ForwardGroupCallSignallingArg {
        imsi: talker.imsi,
        request_ack: flag(*subject == Subject::Acknowledge),
        release_indication: flag(*subject == Subject::Released),
        reject_command: flag(*subject == Subject::Reject),
        seized_command: flag(*subject == Subject::Seized),
        emergency_reset: flag(*subject == Subject::EmergencyReset),
        talker_priority: talker.talker_priority,
        additional_info: talker.additional_info,
        ..Default::default()
    };
    match subject {
        Subject::ShortMessage(tpdu) => arg.short_message = Some(tpdu.clone().into()),
        Subject::Unmuted(unmuted) => {
            arg.state_attributes = Some(StateAttributes {
                downlink_attached: flag(*unmuted),
                uplink_attached: flag(true),
                dual_communication: flag(true),
                call_originator: None,
            });
        }
        _ => {}
    }
    arg
}

fn read_forward(arg: ForwardGroupCallSignallingArg) -> Result<Map, Error> {
    let subject = (arg.request_ack.map(|()| Subject::Acknowledge))
        .or(arg.release_indication.or(arg.release_command).map(|()| Subject::Released))
        .or(arg.reject_command.map(|()| Subject::Reject))
        .or(arg.seized_command.map(|()| Subject::Seized))
        .or(arg.emergency_reset.map(|()| Subject::EmergencyReset))
        .or(arg.state_attributes.map(|state| Subject::Unmuted(state.downlink_attached.is_some())))
        .or(arg.short_message.as_deref().map(read_tpdu).transpose()?.map(Subject::ShortMessage));
    let talker = Speaker::read(arg.imsi, arg.talker_priority, arg.additional_info)?;
    Ok(Map::Forward(subject.unwrap_or(Subject::Talker), talker))
}

fn write_info(service: Service, group: u32) -> SendGroupCallInfoArg {
    let mut group_id = bcd::pack(&group.to_string());
    group_id.resize(4, 0xff);
    let (group_id, teleservice) = (group_id.into(), teleservice(service));
    SendGroupCallInfoArg { group_id, teleservice, ..Default::default() }
}

fn read_info(arg: SendGroupCallInfoArg) -> Result<Map, Error> {
    let CallId { reference: group, service } = read_call(&arg.teleservice, &arg.group_id)?;
    Ok(match arg.requested {
        RequestedInfo::Anchor => Map::AskAnchor {
            service,
            group,
            cell: arg.cell.ok_or(Error::Invalid("cell"))?.to_vec(),
            talker: Speaker::read(arg.imsi, arg.talker_priority, arg.additional_info)?,
        },
        RequestedInfo::Subscriber => {
            let tmsi = arg.tmsi.and_then(|tmsi| tmsi[..].try_into().ok()).map(u32::from_be_bytes);
            Map::AskSubscriber { service, group, tmsi: tmsi.ok_or(Error::Invalid("TMSI"))? }
        }
    })
}

impl Map {
    /// The application context of a dialogue that starts with this operation.
    pub fn context(&self) -> u8 {
        match self {
            Self::AskAnchor { .. } | Self::AskSubscriber { .. } => 45,
            Self::ShortMessage { .. } => 41,
            Self::Sync { .. } => SYNC_GCR,
            _ => 31,
        }
    }

    /// Its kind of component, its operation or error code, and its parameter.
    pub fn emit(&self) -> (Role, u8, Option<Vec<u8>>) {
        let invoke = |code, parameter| (Role::Invoke, code, Some(parameter));
        let result = |code, parameter| (Role::Result, code, Some(parameter));
        match self {
            Self::Prepare(prepare) => invoke(PREPARE, encode(&prepare.write())),
            Self::PrepareAck(number) => {
                let res =
                    PrepareGroupCallRes { group_call_number: address(number), extensions: None };
                result(PREPARE, encode(&res))
            }
            Self::EndSignal(talker) => invoke(END_SIGNAL, encode(&talker.write())),
            Self::EndSignalAck => result(END_SIGNAL, encode(&EmptyRes::default())),
            Self::Process(subject, talker) => {
                invoke(PROCESS, encode(&write_process(subject, talker)))
            }
            Self::Forward(subject, talker) => {
                invoke(FORWARD, encode(&write_forward(subject, talker)))
            }
            Self::AskAnchor { service, group, cell, talker } => {
                let SendGroupCallEndSignalArg { imsi, talker_priority, additional_info, .. } =
                    talker.write();
                let (cell, rest) = (Some(cell.clone().into()), write_info(*service, *group));
                let arg =
                    SendGroupCallInfoArg { cell, imsi, talker_priority, additional_info, ..rest };
                invoke(INFO, encode(&arg))
            }
            Self::Anchor { number, reference } => {
                let (anchor, call_reference) = (Some(address(number)), Some(tbcd(reference)));
                result(
                    INFO,
                    encode(&SendGroupCallInfoRes { anchor, call_reference, ..Default::default() }),
                )
            }
            Self::AskSubscriber { service, group, tmsi } => {
                let (requested, tmsi) =
                    (RequestedInfo::Subscriber, Some(tmsi.to_be_bytes().into()));
                invoke(
                    INFO,
                    encode(&SendGroupCallInfoArg {
                        requested,
                        tmsi,
                        ..write_info(*service, *group)
                    }),
                )
            }
            Self::Subscriber(imsi) => result(
                INFO,
                encode(&SendGroupCallInfoRes { imsi: Some(tbcd(imsi)), ..Default::default() }),
            ),
            Self::ShortMessage { reference, tpdu } => {
                let arg = MtForwardSmVgcsArg {
                    call_reference: tbcd(reference),
                    sender: Sender::Nobody(()),
                    short_message: tpdu.clone().into(),
                    extensions: None,
                };
                invoke(SHORT_MESSAGE, encode(&arg))
            }
            Self::ShortMessageAck { ongoing } => {
                let res = MtForwardSmVgcsRes { ongoing_call: flag(*ongoing), ..Default::default() };
                result(SHORT_MESSAGE, encode(&res))
            }
            Self::Sync { call, ongoing, talker } => {
                let arg = SyncGcrArg {
                    teleservice: teleservice(call.service),
                    call_reference: tbcd(call.reference),
                    ongoing: flag(*ongoing),
                    initial_talker: talker.as_ref().map(|(talker, _)| talker.write()),
                    ci: talker.as_ref().map(|(_, ci)| *ci),
                };
                invoke(SYNC_GCR, encode(&arg))
            }
            Self::Done => (Role::Result, 0, None),
            Self::Error(code) => (Role::Error, *code, None),
        }
    }

    pub(super) fn parse_invoke(code: u8, parameter: &[u8]) -> Result<Self, Error> {
        match code {
            PREPARE => Prepare::read(decode(parameter)?).map(Self::Prepare),
            END_SIGNAL => Speaker::read_whole(decode(parameter)?).map(Self::EndSignal),
            PROCESS => read_process(decode(parameter)?),
            FORWARD => read_forward(decode(parameter)?),
            INFO => read_info(decode(parameter)?),
            SHORT_MESSAGE => {
                let arg: MtForwardSmVgcsArg = decode(parameter)?;
                let reference = read_reference(&arg.call_reference)?;
                Ok(Self::ShortMessage { reference, tpdu: read_tpdu(&arg.short_message)? })
            }
            SYNC_GCR => {
                let arg: SyncGcrArg = decode(parameter)?;
                Ok(Self::Sync {
                    call: read_call(&arg.teleservice, &arg.call_reference)?,
                    ongoing: arg.ongoing.is_some(),
                    talker: arg.initial_talker.map(Speaker::read_whole).transpose()?.zip(arg.ci),
                })
            }
            other => Err(Error::UnknownType(other)),
        }
    }

    pub(super) fn parse_result(code: u8, parameter: &[u8]) -> Result<Self, Error> {
        match code {
            PREPARE => {
                let res: PrepareGroupCallRes = decode(parameter)?;
                read_address(&res.group_call_number).map(Self::PrepareAck)
            }
            END_SIGNAL => Ok(Self::EndSignalAck),
            INFO => {
                let res: SendGroupCallInfoRes = decode(parameter)?;
                match (res.anchor.zip(res.call_reference), res.imsi) {
                    (Some((anchor, reference)), _) => Ok(Self::Anchor {
                        number: read_address(&anchor)?,
                        reference: read_reference(&reference)?,
                    }),
                    (None, imsi) => read_imsi(&imsi.unwrap_or_default()).map(Self::Subscriber),
                }
            }
            SHORT_MESSAGE => {
                let res: MtForwardSmVgcsRes = decode(parameter)?;
                Ok(Self::ShortMessageAck { ongoing: res.ongoing_call.is_some() })
            }
            other => Err(Error::UnknownType(other)),
        }
    }
}
