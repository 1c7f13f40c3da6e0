//! What each mobile heard, read back from its WAV with the silences left out.

use crate::failure::Failure;
use ascibts_proto::speech::{FRAME_SAMPLES, SAMPLE_RATE};
use base64::{Engine, prelude::BASE64_STANDARD};
use hound::WavReader;
use serde::Serialize;
use std::{io::Read, path::Path};

/// The mobiles that get a player.
const MOBILES: usize = 32;

/// The frames of 20 ms that they share, and how far into the run their players reach.
const FRAMES: usize = 200 * 50;
const REACH: usize = 600 * 50;

const SILENCE: [u8; 2 * FRAME_SAMPLES] = [0; 2 * FRAME_SAMPLES];

#[derive(Serialize)]
pub struct Heard {
    who: String,
    spurts: Vec<Spurt>,
    /// The time from which the WAV is left out.
    cut_at: Option<f64>,
}

#[derive(Serialize)]
struct Spurt {
    /// The number of its first sample.
    start: usize,
    /// In 16 bits, little-endian.
    #[serde(serialize_with = "base64")]
    pcm: Vec<u8>,
}

fn base64<S: serde::Serializer>(octets: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64_STANDARD.encode(octets))
}

pub fn read(folder: &Path, mobiles: &[&str]) -> Result<Vec<Heard>, Failure> {
    let mobiles = &mobiles[..mobiles.len().min(MOBILES)];
    let heard = |who: &&str| {
        let path = folder.join(format!("{who}.wav"));
        let wav = WavReader::open(&path).map_err(|error| Failure::writing(&path, error))?;
        let (spurts, cut) = spurts(wav.into_inner(), FRAMES / mobiles.len());
        let cut_at = cut.map(|sample| sample as f64 / f64::from(SAMPLE_RATE));
        Ok(Heard { who: who.to_string(), spurts, cut_at })
    };
    mobiles.iter().map(heard).collect()
}

/// The runs of frames that are not silent, and the sample at which room or reach ran out.
fn spurts(mut samples: impl Read, mut room: usize) -> (Vec<Spurt>, Option<usize>) {
    let (mut spurts, mut frame) = (Vec::<Spurt>::new(), SILENCE);
    for count in 0..=REACH {
        let start = count * FRAME_SAMPLES;
        match samples.read_exact(&mut frame) {
            Err(_) => break,
            Ok(()) if count < REACH && frame == SILENCE => continue,
            Ok(()) if count == REACH || room == 0 => return (spurts, Some(start)),
            Ok(()) => room -= 1,
        }
        match spurts.last_mut() {
            Some(last) if last.start + last.pcm.len() / 2 == start => {
                last.pcm.extend_from_slice(&frame)
            }
            _ => spurts.push(Spurt { start, pcm: frame.into() }),
        }
    }
    (spurts, None)
}
