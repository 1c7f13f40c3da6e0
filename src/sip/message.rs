//! SIP messages (RFC 3261 clause 7): reading one from a datagram, and writing one.

use bytes::Bytes;
use ezk_sip_types::{
    Headers, Name,
    header::typed::{CSeq, Contact, FromTo},
    msg::{Line, MessageLine, PullParser},
    print::AppendCtx,
    uri::{SipUri, SipUriUserPart},
};
use std::fmt::Display;

pub const SDP: &str = "application/sdp";

/// A status code and its phrase.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u16, pub &'static str);

pub const OK: Status = Status(200, "OK");

/// What a request and its responses have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Transaction {
    pub call_id: String,
    pub sequence: u32,
    pub method: String,
}

#[derive(Clone)]
pub struct Message {
    pub transaction: Transaction,
    line: MessageLine,
    pub headers: Headers,
    pub body: Bytes,
}

fn user(uri: &SipUri) -> String {
    match &uri.user_part {
        SipUriUserPart::User(user) => user.to_string(),
        _ => String::new(),
    }
}

impl Message {
    pub fn parse(datagram: &[u8]) -> Result<Self, &'static str> {
        let source = Bytes::copy_from_slice(datagram);
        let mut parser = PullParser::new(&source, 0);
        let mut lines = parser.by_ref().map(|line| str::from_utf8(line.ok()?).ok());
        let line = lines.next().flatten().and_then(|line| line.parse().ok()).ok_or("not SIP")?;
        let mut headers = Headers::new();
        for text in lines {
            let (_, header) =
                text.and_then(|text| Line::parse(&source, text).ok()).ok_or("a bad header")?;
            headers.insert(header.name, header.value);
        }
        let mut body = source.slice(parser.head_end().min(source.len())..);
        if let Some(length) = headers.get_raw(&Name::CONTENT_LENGTH).next() {
            let length = length.trim().parse().ok().filter(|&length| length <= body.len());
            body.truncate(length.ok_or("the body is cut short")?);
        }
        let needed = [Name::VIA, Name::FROM, Name::TO];
        let call_id = headers
            .get_raw(&Name::CALL_ID)
            .next()
            .filter(|_| needed.iter().all(|n| headers.contains(n)));
        let (call_id, cseq) =
            call_id.zip(headers.get_named::<CSeq>().ok()).ok_or("a mandatory header is missing")?;
        if matches!(&line, MessageLine::Request(request) if request.method != cseq.method) {
            return Err("its CSeq has another method");
        }
        let transaction = Transaction {
            call_id: call_id.to_string(),
            sequence: cseq.cseq,
            method: cseq.method.to_string(),
        };
        Ok(Self { transaction, line, headers, body })
    }

    /// The status code of a response.
    pub fn status(&self) -> Option<u16> {
        match &self.line {
            MessageLine::Response(response) => Some(response.code.into_u16()),
            MessageLine::Request(_) => None,
        }
    }

    /// The number in a request's URI.
    pub fn dialled(&self) -> String {
        match &self.line {
            MessageLine::Request(request) => user(&request.uri),
            MessageLine::Response(_) => String::new(),
        }
    }

    pub fn header(&self, name: Name) -> &str {
        self.headers.get_raw(&name).next().map_or("", |value| value.trim())
    }

    pub fn tag(&self, name: Name) -> Option<String> {
        Some(self.headers.get::<FromTo>(name).ok()?.tag?.to_string())
    }

    /// The number in its To header.
    pub fn addressee(&self) -> Option<String> {
        Some(user(&self.headers.get::<FromTo>(Name::TO).ok()?.uri.uri))
    }

    /// The URI of its first contact, and for how many seconds it asks for that to hold.
    pub fn contact(&self) -> (Option<String>, Option<u64>) {
        let contact = self.headers.get_named::<Contact>().ok();
        let own =
            contact.as_ref().and_then(|contact| contact.params.get_val("expires")?.parse().ok());
        let uri = contact.map(|contact| contact.uri.uri.default_print_ctx().to_string());
        (uri, own.or(self.header(Name::EXPIRES).parse().ok()))
    }

    /// Its To header, with `tag` if it has none.
    pub fn tagged_to(&self, tag: &str) -> String {
        match self.tag(Name::TO) {
            Some(_) => self.header(Name::TO).into(),
            None => format!("{};tag={tag}", self.header(Name::TO)),
        }
    }

    /// The start of a response to this request.
    pub fn response(&self, Status(code, phrase): Status, tag: &str) -> Draft {
        let start = Draft(format!("SIP/2.0 {code} {phrase}\r\n"));
        let routed =
            self.headers.get_raw(&Name::VIA).fold(start, |draft, via| draft.header("Via", via));
        routed.identify(self.header(Name::FROM), &self.tagged_to(tag), &self.transaction)
    }
}

/// A message whose headers are being written.
pub struct Draft(String);

impl Draft {
    pub fn request(method: &str, uri: &str) -> Self {
        Self(format!("{method} {uri} SIP/2.0\r\n"))
    }

    pub fn header(self, name: &str, value: impl Display) -> Self {
        Self(format!("{}{name}: {value}\r\n", self.0))
    }

    pub fn identify(self, from: &str, to: &str, transaction: &Transaction) -> Self {
        let Transaction { call_id, sequence, method } = transaction;
        let parties = self.header("From", from).header("To", to);
        parties.header("Call-ID", call_id).header("CSeq", format_args!("{sequence} {method}"))
    }

    pub fn with_body(self, kind: &str, body: &str) -> String {
        format!(
            "{}\r\n{body}",
            self.header("Content-Type", kind).header("Content-Length", body.len()).0
        )
    }

    pub fn finish(self) -> String {
        format!("{}\r\n", self.header("Content-Length", 0).0)
    }
}
