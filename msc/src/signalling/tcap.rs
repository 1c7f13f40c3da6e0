//! TCAP messages (Q.773) that carry MAP.

use super::{
    map::{Map, Role},
    syntax::*,
};
use ascibts_proto::Error;
use rasn::{ber, prelude::*};

const DIALOGUE_SYNTAX: &[u32] = &[0, 0, 17, 773, 1, 1, 1];
const UNRECOGNISED_TRANSACTION: u8 = 1;

/// What a message does to its transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Begin,
    Continue,
    End,
    /// By the user.
    Abort,
    /// By the provider, which knows no such transaction.
    Unknown,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tcap {
    pub kind: Kind,
    pub origin: Option<Vec<u8>>,
    pub destination: Option<Vec<u8>>,
    /// The number of the MAP application context that a first message proposes or accepts.
    pub context: Option<u8>,
    /// Each with its invoke ID.
    pub components: Vec<(i8, Map)>,
}

pub(super) fn encode(value: &impl Encode) -> Vec<u8> {
    ber::encode(value).expect("our ASN.1 types have no constraint that a value could break")
}

pub(super) fn decode<T: Decode>(octets: &[u8]) -> Result<T, Error> {
    ber::decode(octets).map_err(|_| Error::Invalid("ASN.1"))
}

fn write_component((invoke_id, map): &(i8, Map)) -> Component {
    let (invoke_id, (role, code, parameter)) = (*invoke_id, map.emit());
    let parameter = parameter.map(Any::new);
    match role {
        Role::Invoke => Component::Invoke(Coded { invoke_id, code, parameter }),
        Role::Error => Component::ReturnError(Coded { invoke_id, code, parameter }),
        Role::Result => {
            let result = parameter.map(|parameter| OperationResult { code, parameter });
            Component::ReturnResultLast(ReturnResult { invoke_id, result })
        }
    }
}

fn read_component(component: Component) -> Result<(i8, Map), Error> {
    match component {
        Component::Invoke(Coded { invoke_id, code, parameter }) => {
            let parameter = parameter.ok_or(Error::Truncated)?;
            Ok((invoke_id, Map::parse_invoke(code, parameter.as_bytes())?))
        }
        Component::ReturnResultLast(ReturnResult { invoke_id, result: Some(result) }) => {
            Ok((invoke_id, Map::parse_result(result.code, result.parameter.as_bytes())?))
        }
        Component::ReturnResultLast(ReturnResult { invoke_id, .. }) => Ok((invoke_id, Map::Done)),
        Component::ReturnError(error) => Ok((error.invoke_id, Map::Error(error.code))),
        Component::Reject(_) => Ok((0, Map::Error(super::map::SYSTEM_FAILURE))),
    }
}

impl Tcap {
    fn dialogue(&self) -> Option<DialoguePdu> {
        if self.kind == Kind::Abort {
            return Some(DialoguePdu::Abort(DialogueAbort { source: 0, user_information: None }));
        }
        let arcs = vec![0, 4, 0, 0, 1, 0, self.context?.into(), 3];
        let request = Association {
            version: Some(BitString::repeat(true, 1)),
            context: ObjectIdentifier::new_unchecked(arcs.into()),
            result: None,
            diagnostic: None,
            user_information: None,
        };
        Some(match self.kind {
            Kind::Begin => DialoguePdu::Request(request),
            _ => DialoguePdu::Response(Association {
                result: Some(0),
                diagnostic: Some(Diagnostic::User(0)),
                ..request
            }),
        })
    }

    pub fn emit(&self) -> Vec<u8> {
        let syntax = ObjectIdentifier::new_unchecked(DIALOGUE_SYNTAX.into());
        let components = self.components.iter().map(write_component).collect();
        let body = Body {
            otid: self.origin.clone().map(Into::into),
            dtid: self.destination.clone().map(Into::into),
            p_abort_cause: (self.kind == Kind::Unknown).then_some(UNRECOGNISED_TRANSACTION),
            dialogue: self.dialogue().map(|pdu| External { syntax, pdu }),
            components: (!self.components.is_empty()).then_some(components),
        };
        encode(&match self.kind {
            Kind::Begin => TcMessage::Begin(body),
            Kind::Continue => TcMessage::Continue(body),
            Kind::End => TcMessage::End(body),
            Kind::Abort | Kind::Unknown => TcMessage::Abort(body),
        })
    }

    pub fn parse(octets: &[u8]) -> Result<Self, Error> {
        let (kind, body) = match decode(octets)? {
            TcMessage::Begin(body) => (Kind::Begin, body),
            TcMessage::Continue(body) => (Kind::Continue, body),
            TcMessage::End(body) => (Kind::End, body),
            TcMessage::Abort(body) if body.p_abort_cause.is_some() => (Kind::Unknown, body),
            TcMessage::Abort(body) => (Kind::Abort, body),
        };
        let identifier = |id: Option<OctetString>, needed: bool| match id {
            Some(id) if needed && (1..=4).contains(&id.len()) => Ok(Some(id.to_vec())),
            None if !needed => Ok(None),
            _ => Err(Error::Invalid("transaction ID")),
        };
        let context = body.dialogue.and_then(|external| match external.pdu {
            DialoguePdu::Request(pdu) | DialoguePdu::Response(pdu) => {
                u8::try_from(*pdu.context.get(6)?).ok()
            }
            DialoguePdu::Abort(_) => None,
        });
        let components = body.components.into_iter().flatten().map(read_component);
        Ok(Self {
            kind,
            origin: identifier(body.otid, matches!(kind, Kind::Begin | Kind::Continue))?,
            destination: identifier(body.dtid, kind != Kind::Begin)?,
            context,
            components: components.collect::<Result<_, _>>()?,
        })
    }
}
