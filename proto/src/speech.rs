//! Full-rate speech (GSM 06.10) to and from 8 kHz samples. The other codecs pass through the
//! network as they are, and are never decoded.

use crate::phy::{Codec, SpeechFrame};
use oxideav_gsm::{DecoderState, EncoderState, UnpackedFrame};

/// Samples a second.
pub const SAMPLE_RATE: u32 = 8000;

/// Samples in a frame of 20 ms.
pub const FRAME_SAMPLES: usize = 160;

/// One frame of samples.
pub type Pcm = [i16; FRAME_SAMPLES];

/// Turns one stream of samples into frames.
#[derive(Default)]
pub struct Encoder(EncoderState);

impl Encoder {
    /// The next frame.
    pub fn encode(&mut self, pcm: &Pcm) -> SpeechFrame {
        SpeechFrame::full_rate(self.0.encode_frame(pcm).to_gsm_byte_frame())
    }
}

/// Turns one stream of frames into samples.
#[derive(Default)]
pub struct Decoder(DecoderState);

impl Decoder {
    /// The next samples, unless the frame is not full-rate speech.
    pub fn decode(&mut self, frame: &SpeechFrame) -> Option<Pcm> {
        let octets = (frame.codec() == Codec::FullRate).then(|| frame.octets())?;
        Some(self.0.decode_frame(&UnpackedFrame::from_gsm_byte_frame(octets).ok()?))
    }
}
