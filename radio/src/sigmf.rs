//! Recordings of one carrier in SigMF: cf32 at four samples a symbol, from the start of a frame.

use ascibts_dsp::{SAMPLE_RATE, Sample};
use ascibts_proto::time::FrameNumber;
use serde_json::{Value, json};
use std::{
    ffi::OsString,
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
};

/// The file of the recording `stem` that ends in `.sigmf-{part}`.
fn file_of(stem: &Path, part: &str) -> PathBuf {
    let mut name = OsString::from(stem);
    name.push(format!(".sigmf-{part}"));
    name.into()
}

/// Writes a recording. It can be read at any time, even if the program is killed.
pub struct Writer {
    data: BufWriter<File>,
    meta_path: PathBuf,
    meta: Value,
}

impl Writer {
    /// Creates `stem.sigmf-data` and `stem.sigmf-meta` for a carrier at `frequency_hz`, whose first
    /// sample starts timeslot 0 of `first_frame`.
    pub fn create(
        stem: &Path,
        description: &str,
        frequency_hz: f64,
        first_frame: FrameNumber,
    ) -> io::Result<Self> {
        let meta = json!({
            "global": {
                "core:datatype": "cf32_le",
                "core:sample_rate": SAMPLE_RATE,
                "core:version": "1.2.0",
                "core:description": description,
                "core:recorder": "ascibts",
                "core:extensions": [{ "name": "ascibts", "version": "1.0.0", "optional": true }],
                "ascibts:first_frame": first_frame.get(),
            },
            "captures": [{ "core:sample_start": 0, "core:frequency": frequency_hz }],
            "annotations": [],
        });
        let data = BufWriter::with_capacity(1 << 16, File::create(file_of(stem, "data"))?);
        let writer = Self { data, meta_path: file_of(stem, "meta"), meta };
        writer.write_meta()?;
        Ok(writer)
    }

    /// Appends samples.
    pub fn write(&mut self, samples: &[Sample]) -> io::Result<()> {
        let mut bytes = [[0; 4]; 2048];
        for chunk in samples.chunks(bytes.len() / 2) {
            for (pair, sample) in bytes.as_chunks_mut().0.iter_mut().zip(chunk) {
                *pair = [sample.re.to_le_bytes(), sample.im.to_le_bytes()];
            }
            self.data.write_all(bytes[..2 * chunk.len()].as_flattened())?;
        }
        Ok(())
    }

    /// Writes out what is still buffered.
    pub fn finish(mut self) -> io::Result<()> {
        self.data.flush()
    }

    fn write_meta(&self) -> io::Result<()> {
        fs::write(&self.meta_path, format!("{:#}\n", self.meta))
    }
}
