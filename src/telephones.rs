//! Scripted dispatchers: telephones that dial, answer, speak and press keys as a scenario says.

use crate::{config::Dispatcher, failure::Failure, network::Network, speech::Ear};
use ascibts_msc::{LineId, Setup, Signal, Sound, Transcoder};
use ascibts_proto::{
    cc::Cause,
    event::{Event, Kind, Party},
    phy::SpeechFrame,
    time::Instant,
};
use std::{
    collections::{BTreeMap, VecDeque},
    path::Path,
    time::Duration,
};

const FRAME: Duration = Duration::from_millis(20);

/// Speech after a pause this long is reported anew.
const PAUSE: Duration = Duration::from_millis(500);

/// The wait after the answer, in which the go-ahead tone sounds, before the user speaks.
const GO_AHEAD: Duration = Duration::from_millis(300);

/// What a dispatcher does.
#[derive(Clone, Debug)]
pub enum Gesture {
    Dial(String),
    /// Speaks, once the call is through.
    Say(Vec<SpeechFrame>),
    /// Presses keys, which the telephone signals or plays as tones.
    Keys {
        keys: String,
        as_tones: bool,
    },
    Hangup,
}

#[derive(Clone, Copy)]
enum State {
    Dialling,
    /// With the time at which the user answers.
    Ringing(Option<Instant>),
    /// With the time of its next frame.
    Through(Instant),
}

struct Telephone {
    dispatcher: Dispatcher,
    line: Option<(LineId, State)>,
    mouth: VecDeque<Sound>,
    ear: Option<Ear>,
    transcoder: Transcoder,
    last_heard: Option<Instant>,
    talker: Vec<u8>,
}

pub struct Telephones {
    /// By number.
    telephones: BTreeMap<String, Telephone>,
    dialled: u64,
    pub events: VecDeque<Event>,
    /// The first file that could not be written.
    failure: Option<Failure>,
}

impl Telephone {
    fn event(&self, kind: Kind) -> Event {
        Event::from(kind).who(Party::Dispatcher(self.dispatcher.number.clone()))
    }

    fn hang_up(&mut self, cause: Cause) -> Option<Event> {
        let (_, state) = self.line.take()?;
        (self.mouth, self.talker) = Default::default();
        let cause = cause.to_string();
        Some(self.event(match state {
            State::Dialling => Kind::CallRejected { cause },
            _ => Kind::Left { cause },
        }))
    }
}

impl Telephones {
    /// With a folder, what each dispatcher hears is written there.
    pub fn new<'a>(
        dispatchers: impl Iterator<Item = &'a Dispatcher>,
        folder: Option<&Path>,
    ) -> Result<Self, Failure> {
        let telephones = dispatchers.map(|dispatcher| {
            let telephone = Telephone {
                dispatcher: dispatcher.clone(),
                line: None,
                mouth: VecDeque::new(),
                ear: folder.map(|folder| Ear::create(folder.join(&dispatcher.name))).transpose()?,
                transcoder: Transcoder::default(),
                last_heard: None,
                talker: Vec::new(),
            };
            Ok((dispatcher.number.clone(), telephone))
        });
        let telephones = telephones.collect::<Result<_, Failure>>()?;
        Ok(Self { telephones, dialled: 0, events: VecDeque::new(), failure: None })
    }

    pub fn act(&mut self, now: Instant, network: &mut Network, number: &str, gesture: Gesture) {
        let Some(telephone) = self.telephones.get_mut(number) else { return };
        match (gesture, telephone.line) {
            (Gesture::Dial(called), None) => {
                self.dialled += 1;
                let line = LineId::Outside(self.dialled);
                telephone.line = Some((line, State::Dialling));
                self.events.push_back(telephone.event(Kind::CallRequested));
                network.telephone(now, line, Signal::Setup(Setup::new(number.into(), called)));
            }
            (Gesture::Say(frames), Some(_)) => {
                telephone.mouth.extend(frames.into_iter().map(Sound::Coded))
            }
            (Gesture::Keys { keys, as_tones: true }, Some(_)) => {
                telephone.mouth.extend(keys.chars().flat_map(Sound::key));
            }
            (Gesture::Keys { keys, as_tones: false }, Some((line, _))) => {
                keys.chars().for_each(|key| network.telephone(now, line, Signal::Digit(key)));
            }
            (Gesture::Hangup, Some((line, _))) => {
                network.telephone(now, line, Signal::Release(Cause::NORMAL_CALL_CLEARING));
                self.events.extend(telephone.hang_up(Cause::NORMAL_CALL_CLEARING));
            }
            (_, line) => {
                let cause =
                    if line.is_some() { "it is in a call" } else { "it is in no call" }.into();
                self.events.push_back(telephone.event(Kind::CommandRefused { cause }));
            }
        }
    }

    /// Takes a signal from the network. A call to a number that is none of ours finds nobody.
    pub fn receive(&mut self, now: Instant, network: &mut Network, line: LineId, signal: Signal) {
        if let Signal::Setup(setup) = &signal {
            let reply = match self.telephones.get_mut(&setup.called) {
                None => Signal::Release(Cause::SUBSCRIBER_ABSENT),
                Some(Telephone { line: Some(_), .. }) => Signal::Release(Cause::USER_BUSY),
                Some(telephone) => {
                    let answer = telephone.dispatcher.answers_after.map(|wait| now + wait);
                    telephone.line = Some((line, State::Ringing(answer)));
                    Signal::Alerting
                }
            };
            return network.telephone(now, line, reply);
        }
        let mut telephones = self.telephones.values_mut();
        let Some(telephone) = telephones.find(|t| t.line.is_some_and(|(own, _)| own == line))
        else {
            return;
        };
        match signal {
            Signal::Answer => {
                telephone.line = Some((line, State::Through(now + GO_AHEAD)));
                self.events.push_back(telephone.event(Kind::Connected));
            }
            Signal::Release(cause) => self.events.extend(telephone.hang_up(cause)),
            Signal::Talker(info) if info != telephone.talker => {
                let text = String::from_utf8_lossy(&info).into_owned();
                self.events
                    .extend((!info.is_empty()).then(|| telephone.event(Kind::TalkerInfo { text })));
                telephone.talker = info;
            }
            Signal::Sound(sound) => {
                if telephone.last_heard.replace(now).is_none_or(|last| now.since(last) > PAUSE) {
                    self.events.push_back(telephone.event(Kind::SpeechHeard));
                }
                let frame = telephone.transcoder.frame(&sound);
                if let Some(Err(failure)) = telephone.ear.as_mut().map(|ear| ear.hear(now, &frame))
                {
                    telephone.ear = None;
                    self.failure.get_or_insert(failure);
                }
            }
            _ => {}
        }
    }

    /// Answers and speaks when it is time.
    pub fn tick(&mut self, now: Instant, network: &mut Network) {
        for telephone in self.telephones.values_mut() {
            match &mut telephone.line {
                Some((line, state @ State::Ringing(_))) if matches!(*state, State::Ringing(Some(at)) if at <= now) =>
                {
                    *state = State::Through(now);
                    network.telephone(now, *line, Signal::Answer);
                    self.events.push_back(telephone.event(Kind::Connected));
                }
                Some((line, State::Through(next))) if *next <= now => {
                    *next = *next + FRAME;
                    if let Some(sound) = telephone.mouth.pop_front() {
                        network.telephone(now, *line, Signal::Sound(sound));
                    }
                }
                _ => {}
            }
        }
    }

    /// Closes the speech files, and reports the first that could not be written.
    pub fn finish(self, end: Instant) -> Result<(), Failure> {
        self.telephones.into_values().filter_map(|t| t.ear).try_for_each(|ear| ear.finish(end))?;
        self.failure.map_or(Ok(()), Err)
    }
}
