//! What each mobile heard, read back from its WAV with the silences left out.

use crate::failure::Failure;
use ascibts_proto::speech::{FRAME_SAMPLES, SAMPLE_RATE};
use base64::{Engine, prelude::BASE64_STANDARD};
use hound::WavReader;
use serde::Serialize;
use std::path::Path;

/// The mobiles that get a player.
const MOBILES: usize = 32;

/// The samples that they share, and how far into the run their players reach.
const SAMPLES: usize = 200 * SAMPLE_RATE as usize;
const REACH: usize = 600 * SAMPLE_RATE as usize;

/// A shorter silence is kept within a spurt.
const PAUSE: usize = 10 * FRAME_SAMPLES;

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
        let (spurts, cut) =
            spurts(wav.into_samples().map_while(Result::ok), SAMPLES / mobiles.len());
        let cut_at = cut.map(|sample| sample as f64 / f64::from(SAMPLE_RATE));
        Ok(Heard { who: who.to_string(), spurts, cut_at })
    };
    mobiles.iter().map(heard).collect()
}

/// The stretches that are not silent, and the sample at which room or reach ran out.
fn spurts(samples: impl Iterator<Item = i16>, mut room: usize) -> (Vec<Spurt>, Option<usize>) {
    let mut spurts: Vec<Spurt> = Vec::new();
    for (at, sample) in samples.enumerate().filter(|&(at, sample)| sample != 0 || at == REACH) {
        let gap = spurts.last().map(|spurt| at - spurt.start - spurt.pcm.len() / 2);
        let gap = gap.filter(|&gap| gap < PAUSE);
        match room.checked_sub(gap.unwrap_or(0) + 1) {
            Some(left) if at < REACH => room = left,
            _ => return (spurts, Some(at)),
        }
        match (spurts.last_mut(), gap) {
            (Some(Spurt { pcm, .. }), Some(gap)) => {
                pcm.resize(pcm.len() + 2 * gap, 0);
                pcm.extend(sample.to_le_bytes());
            }
            _ => spurts.push(Spurt { start: at, pcm: sample.to_le_bytes().into() }),
        }
    }
    (spurts, None)
}
