//! What each path of the console does.

use super::{
    desk::Line,
    guard,
    history::History,
    http::{
        BAD_REQUEST, NOT_FOUND, Refusal, Request, Response, TOO_LARGE, UNAVAILABLE, WRONG_METHOD,
        refuse,
    },
    metrics, speech,
};
use crate::{run::monitor::Monitor, web};
use ascibts_dsp::SAMPLE_RATE;
use ascibts_msc::Command;
use serde::Deserialize;
use serde_json::json;
use std::sync::Arc;

const PAGE: &str = include_str!("console.html");
const STYLE: &str = include_str!("console.css");
const SCRIPT: &str =
    concat!(include_str!("client.js"), include_str!("calls.js"), include_str!("console.js"));

const MAX_WAV: usize = 32 << 20;
const MAX_JSON: usize = 4 << 10;

/// Two minutes, which the protocol thread can take in without missing its frame.
const MAX_PLAYED_SAMPLES: usize = 120 * ascibts_proto::speech::SAMPLE_RATE as usize;

pub struct Api {
    pub carriers: usize,
    pub line: Line,
    pub history: Arc<History>,
    pub monitor: Arc<Monitor>,
    pub token: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Message {
    text: String,
}

impl Api {
    pub fn answer(&self, request: Request) -> Result<Response, Refusal> {
        guard::check_source(&request)?;
        if let Some(rest) = request.path.strip_prefix("/api/calls/").map(str::to_owned) {
            guard::check_token(&request, &self.token)?;
            let (reference, action) = rest.split_once('/').unwrap_or((&rest, ""));
            return self.act(reference, action, request);
        }
        expect_method(&request, "GET")?;
        Ok(match request.path.as_str() {
            "/" => Response::new("text/html; charset=utf-8", PAGE),
            "/console.css" => {
                Response::new("text/css; charset=utf-8", [web::STYLE, STYLE].concat())
            }
            "/console.js" => {
                Response::new("text/javascript; charset=utf-8", [web::SCRIPT, SCRIPT].concat())
            }
            "/api/status" => Response::json(&self.line.snapshot()?.status(self.monitor.status())),
            "/api/events" => {
                Response::json(&self.history.since(request.number("from")?.unwrap_or(0)))
            }
            "/api/spectrum" => self.spectrum(request.number("carrier")?.unwrap_or(0))?,
            "/metrics" => {
                // The radio's counters matter most when the cell has stopped.
                let snapshot = self.line.snapshot().ok();
                let status = snapshot.as_ref().map(|now| now.status(self.monitor.status()));
                let text =
                    metrics::text(status.as_ref(), &self.monitor.status(), &self.history.totals());
                Response::new("text/plain; version=0.0.4; charset=utf-8", text)
            }
            _ => return refuse(NOT_FOUND, "there is no such path"),
        })
    }

    fn spectrum(&self, carrier: u64) -> Result<Response, Refusal> {
        if carrier >= self.carriers as u64 {
            return refuse(NOT_FOUND, "there is no such carrier; they count from 0");
        }
        let Some(frames) = self.monitor.scope.look(carrier as usize) else {
            return refuse(UNAVAILABLE, "no samples are flowing");
        };
        let rounded = |db: &f32| (f64::from(*db) * 10.0).round() / 10.0;
        let [downlink, uplink] =
            frames.map(|frame| web::spectrum(&frame).iter().map(rounded).collect::<Vec<_>>());
        let bin_hz = SAMPLE_RATE / web::BINS as f64;
        Ok(Response::json(&json!({"bin_hz": bin_hz, "downlink": downlink, "uplink": uplink})))
    }

    fn act(&self, reference: &str, action: &str, request: Request) -> Result<Response, Refusal> {
        let Ok(reference) = reference.parse() else {
            return refuse(NOT_FOUND, "a call reference is a number");
        };
        expect_method(&request, if action == "speech" { "GET" } else { "POST" })?;
        let command = match action {
            "speech" => {
                return Ok(Response::stream(
                    "audio/wav",
                    speech::wav(self.line.listen(reference)?),
                ));
            }
            "start" => Command::Start,
            "end" => Command::End,
            "reset-emergency" => Command::ResetEmergency,
            "message" => match serde_json::from_slice(&request.body(MAX_JSON)?) {
                Ok(Message { text }) => Command::Message(text),
                Err(error) => {
                    return refuse(BAD_REQUEST, format!(r#"expected {{"text": "..."}}: {error}"#));
                }
            },
            "play" => match crate::speech::samples(&request.body(MAX_WAV)?) {
                Ok(samples) if samples.len() <= MAX_PLAYED_SAMPLES => Command::Play(samples),
                Ok(_) => {
                    return refuse(
                        TOO_LARGE,
                        "a WAV may last two minutes; send a longer one in parts",
                    );
                }
                Err(cause) => return refuse(BAD_REQUEST, format!("cannot play the file: {cause}")),
            },
            _ => {
                return refuse(
                    NOT_FOUND,
                    "a call has start, end, play, speech, message and reset-emergency",
                );
            }
        };
        self.line.command(reference, command).map(|()| Response::json(&json!({"ok": true})))
    }
}

fn expect_method(request: &Request, method: &str) -> Result<(), Refusal> {
    if request.method == method { Ok(()) } else { refuse(WRONG_METHOD, format!("use {method}")) }
}
