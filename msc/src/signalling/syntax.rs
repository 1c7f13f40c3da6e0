//! The ASN.1 of TCAP (Q.773) and of the MAP operations that we use (TS 29.002 17.7.6 and 17.7.12).

use rasn::prelude::*;

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
pub(super) enum TcMessage {
    #[rasn(tag(application, 2))]
    Begin(Body),
    #[rasn(tag(application, 4))]
    End(Body),
    #[rasn(tag(application, 5))]
    Continue(Body),
    #[rasn(tag(application, 7))]
    Abort(Body),
}

/// The elements of all four messages, each of which has some of them.
#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct Body {
    #[rasn(tag(application, 8))]
    pub otid: Option<OctetString>,
    #[rasn(tag(application, 9))]
    pub dtid: Option<OctetString>,
    #[rasn(tag(application, 10))]
    pub p_abort_cause: Option<u8>,
    #[rasn(tag(explicit(application, 11)))]
    pub dialogue: Option<External>,
    #[rasn(tag(application, 12))]
    pub components: Option<Vec<Component>>,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(tag(universal, 8))]
pub(super) struct External {
    pub syntax: ObjectIdentifier,
    #[rasn(tag(explicit(0)))]
    pub pdu: DialoguePdu,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
pub(super) enum DialoguePdu {
    #[rasn(tag(application, 0))]
    Request(Association),
    #[rasn(tag(application, 1))]
    Response(Association),
    #[rasn(tag(application, 4))]
    Abort(DialogueAbort),
}

/// AARQ, or with a result AARE.
#[derive(AsnType, Decode, Encode)]
pub(super) struct Association {
    #[rasn(tag(0))]
    pub version: Option<BitString>,
    #[rasn(tag(explicit(1)))]
    pub context: ObjectIdentifier,
    #[rasn(tag(explicit(2)))]
    pub result: Option<u8>,
    #[rasn(tag(explicit(3)))]
    pub diagnostic: Option<Diagnostic>,
    #[rasn(tag(30))]
    pub user_information: Option<Vec<Any>>,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
pub(super) enum Diagnostic {
    #[rasn(tag(explicit(1)))]
    User(u8),
    #[rasn(tag(explicit(2)))]
    Provider(u8),
}

#[derive(AsnType, Decode, Encode)]
pub(super) struct DialogueAbort {
    #[rasn(tag(0))]
    pub source: u8,
    #[rasn(tag(30))]
    pub user_information: Option<Vec<Any>>,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
pub(super) enum Component {
    #[rasn(tag(1))]
    Invoke(Coded),
    #[rasn(tag(2))]
    ReturnResultLast(ReturnResult),
    #[rasn(tag(3))]
    ReturnError(Coded),
    #[rasn(tag(4))]
    Reject(Vec<Any>),
}

/// An invocation with its operation code, or an error with its error code.
#[derive(AsnType, Decode, Encode)]
pub(super) struct Coded {
    pub invoke_id: i8,
    pub code: u8,
    pub parameter: Option<Any>,
}

#[derive(AsnType, Decode, Encode)]
pub(super) struct ReturnResult {
    pub invoke_id: i8,
    pub result: Option<OperationResult>,
}

#[derive(AsnType, Decode, Encode)]
pub(super) struct OperationResult {
    pub code: u8,
    pub parameter: Any,
}

/// A sequence that we pass over, such as an ExtensionContainer.
type Skipped = Option<Vec<Any>>;

#[derive(AsnType, Decode, Encode, Clone, Copy, Debug, PartialEq, Eq)]
#[rasn(enumerated)]
pub(super) enum TalkerPriority {
    Normal = 0,
    Privileged = 1,
    Emergency = 2,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct PrepareGroupCallArg {
    pub teleservice: OctetString,
    pub call_reference: OctetString,
    pub codec_info: OctetString,
    pub ciphering_algorithm: OctetString,
    #[rasn(tag(0))]
    pub key_number: Option<u8>,
    #[rasn(tag(1))]
    pub obsolete_group_key: Option<OctetString>,
    #[rasn(tag(2))]
    pub priority: Option<u8>,
    #[rasn(tag(3))]
    pub uplink_free: Option<()>,
    #[rasn(tag(4))]
    pub extensions: Skipped,
    #[rasn(tag(5))]
    pub vstk: Option<OctetString>,
    #[rasn(tag(6))]
    pub vstk_rand: Option<OctetString>,
    #[rasn(tag(7))]
    pub talker_channel: Option<()>,
    #[rasn(tag(8))]
    pub uplink_reply: Option<()>,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct PrepareGroupCallRes {
    pub group_call_number: OctetString,
    pub extensions: Skipped,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct SendGroupCallEndSignalArg {
    pub imsi: Option<OctetString>,
    pub extensions: Skipped,
    #[rasn(tag(0))]
    pub talker_priority: Option<TalkerPriority>,
    #[rasn(tag(1))]
    pub additional_info: Option<BitString>,
}

/// A result with nothing to say.
#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct EmptyRes {
    pub extensions: Skipped,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct ForwardGroupCallSignallingArg {
    pub imsi: Option<OctetString>,
    #[rasn(tag(0))]
    pub request_ack: Option<()>,
    #[rasn(tag(1))]
    pub release_indication: Option<()>,
    #[rasn(tag(2))]
    pub reject_command: Option<()>,
    #[rasn(tag(3))]
    pub seized_command: Option<()>,
    #[rasn(tag(4))]
    pub release_command: Option<()>,
    pub extensions: Skipped,
    #[rasn(tag(5))]
    pub state_attributes: Option<StateAttributes>,
    #[rasn(tag(6))]
    pub talker_priority: Option<TalkerPriority>,
    #[rasn(tag(7))]
    pub additional_info: Option<BitString>,
    #[rasn(tag(8))]
    pub emergency_reset: Option<()>,
    #[rasn(tag(9))]
    pub short_message: Option<OctetString>,
    #[rasn(tag(10))]
    pub an_apdu: Skipped,
}

#[derive(AsnType, Decode, Encode)]
pub(super) struct StateAttributes {
    #[rasn(tag(5))]
    pub downlink_attached: Option<()>,
    #[rasn(tag(6))]
    pub uplink_attached: Option<()>,
    #[rasn(tag(7))]
    pub dual_communication: Option<()>,
    #[rasn(tag(8))]
    pub call_originator: Option<()>,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct ProcessGroupCallSignallingArg {
    #[rasn(tag(0))]
    pub request: Option<()>,
    #[rasn(tag(1))]
    pub release_indication: Option<()>,
    #[rasn(tag(2))]
    pub release_group_call: Option<()>,
    pub extensions: Skipped,
    #[rasn(tag(3))]
    pub talker_priority: Option<TalkerPriority>,
    #[rasn(tag(4))]
    pub additional_info: Option<BitString>,
    #[rasn(tag(5))]
    pub emergency_reset: Option<()>,
    #[rasn(tag(6))]
    pub an_apdu: Skipped,
}

#[derive(AsnType, Decode, Encode, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[rasn(enumerated)]
pub(super) enum RequestedInfo {
    #[default]
    Anchor = 0,
    Subscriber = 1,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct SendGroupCallInfoArg {
    pub requested: RequestedInfo,
    pub group_id: OctetString,
    pub teleservice: OctetString,
    #[rasn(tag(0))]
    pub cell: Option<OctetString>,
    #[rasn(tag(1))]
    pub imsi: Option<OctetString>,
    #[rasn(tag(2))]
    pub tmsi: Option<OctetString>,
    #[rasn(tag(3))]
    pub additional_info: Option<BitString>,
    #[rasn(tag(4))]
    pub talker_priority: Option<TalkerPriority>,
    #[rasn(tag(5))]
    pub cksn: Option<OctetString>,
    #[rasn(tag(6))]
    pub extensions: Skipped,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct SendGroupCallInfoRes {
    #[rasn(tag(0))]
    pub anchor: Option<OctetString>,
    #[rasn(tag(1))]
    pub call_reference: Option<OctetString>,
    #[rasn(tag(2))]
    pub imsi: Option<OctetString>,
    #[rasn(tag(3))]
    pub additional_info: Option<BitString>,
    #[rasn(tag(4))]
    pub additional_subscriptions: Option<BitString>,
    #[rasn(tag(5))]
    pub kc: Option<OctetString>,
    #[rasn(tag(6))]
    pub extensions: Skipped,
}

#[derive(AsnType, Decode, Encode)]
#[rasn(choice)]
pub(super) enum Sender {
    #[rasn(tag(2))]
    Msisdn(OctetString),
    #[rasn(tag(4))]
    ServiceCentre(OctetString),
    #[rasn(tag(5))]
    Nobody(()),
}

#[derive(AsnType, Decode, Encode)]
pub(super) struct MtForwardSmVgcsArg {
    pub call_reference: OctetString,
    pub sender: Sender,
    pub short_message: OctetString,
    pub extensions: Skipped,
}

#[derive(AsnType, Decode, Encode, Default)]
pub(super) struct MtForwardSmVgcsRes {
    #[rasn(tag(0))]
    pub report: Option<OctetString>,
    #[rasn(tag(1))]
    pub dispatchers: Skipped,
    pub ongoing_call: Option<()>,
    #[rasn(tag(2))]
    pub extensions: Skipped,
    #[rasn(tag(3))]
    pub more_dispatchers: Skipped,
}

/// The argument of our private SYNC_GCR.
#[derive(AsnType, Decode, Encode)]
pub(super) struct SyncGcrArg {
    pub teleservice: OctetString,
    pub call_reference: OctetString,
    #[rasn(tag(0))]
    pub ongoing: Option<()>,
    #[rasn(tag(1))]
    pub initial_talker: Option<SendGroupCallEndSignalArg>,
    #[rasn(tag(2))]
    pub ci: Option<u16>,
}
