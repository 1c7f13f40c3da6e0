//! Sweeping the receiver's losses against noise and against interference.

use super::{plot, prepare_folder, progress, write};
use crate::failure::Failure;
use ascibts_dsp::{
    bench::{Interferer, Traffic, Trial},
    fading::Profile,
};
use serde::Serialize;
use std::{fmt, path::PathBuf};

const TRAFFIC: [(Traffic, &str); 3] =
    [(Traffic::Control, "control"), (Traffic::Speech, "speech"), (Traffic::Access, "access")];

/// Noise is this far down while interference is swept.
const QUIET_DB: f32 = 30.0;

/// What a level is measured against.
pub struct Sweep {
    pub key: &'static str,
    pub axis: &'static str,
    pub file: &'static str,
    /// How far away the interfering carrier is, if there is one.
    offset_hz: Option<f64>,
    pub lowest_db: i8,
}

/// The levels of each sweep span this many dB.
pub const SPAN_DB: i8 = 20;

const SWEEPS: [Sweep; 3] = [
    Sweep { key: "noise", axis: "Es/N0", file: "noise.svg", offset_hz: None, lowest_db: -5 },
    Sweep {
        key: "co-channel",
        axis: "Co-channel C/I",
        file: "co-channel.svg",
        offset_hz: Some(0.0),
        lowest_db: -5,
    },
    Sweep {
        key: "adjacent",
        axis: "Adjacent-channel C/I",
        file: "adjacent.svg",
        offset_hz: Some(200e3),
        lowest_db: -26,
    },
];

/// Sweeps losses against noise, co-channel and adjacent-channel interference
#[derive(clap::Args)]
pub struct Args {
    /// Blocks, speech frames or access bursts at each point.
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    blocks: u32,
    /// The fading profiles.
    #[arg(
        long,
        value_name = "NAME",
        value_delimiter = ',',
        default_value = "static,TU50,HT100,EQ50,RA250,RA500"
    )]
    profiles: Vec<Profile>,
    /// Picks the data, the paths and the noise.
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Draw the curves into this folder, as SVG.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(Serialize)]
pub struct Report {
    blocks_per_point: u32,
    curves: Vec<Curve>,
    noise_slots: u32,
    false_accesses: u32,
}

#[derive(Serialize)]
pub struct Curve {
    against: &'static str,
    pub traffic: &'static str,
    pub profile: String,
    /// The level at which losses fall to 10 %.
    ten_percent_db: Option<f64>,
    pub points: Vec<Point>,
}

#[derive(Serialize)]
pub struct Point {
    pub db: f64,
    pub lost: f64,
    invented: u32,
}

impl Sweep {
    /// Goes up a dB at a time until nothing is lost.
    fn points(&self, traffic: Traffic, profile: Profile, args: &Args) -> Vec<Point> {
        let mut points: Vec<Point> = Vec::new();
        for db in (self.lowest_db..=self.lowest_db + SPAN_DB).map(f32::from) {
            let mut trial = Trial::new(traffic, profile, self.offset_hz.map_or(db, |_| QUIET_DB));
            trial.interferer =
                self.offset_hz.map(|offset_hz| Interferer::Carrier { offset_hz, ratio_db: db });
            let losses = trial.run(args.blocks, args.seed);
            points.push(Point { db: db.into(), lost: losses.rate(), invented: losses.invented });
            if losses.lost == 0 {
                break;
            }
        }
        points
    }
}

/// Interpolates on a logarithmic scale, on which these curves are nearly straight.
fn ten_percent_db(points: &[Point]) -> Option<f64> {
    let last_above = points.iter().rposition(|point| point.lost > 0.1)?;
    let (above, below) = (&points[last_above], points.get(last_above + 1)?);
    let share = (above.lost / 0.1).ln() / (above.lost / below.lost.max(1e-3)).ln();
    Some(((above.db + share * (below.db - above.db)) * 10.0).round() / 10.0 + 0.0)
}

pub fn measure(args: &Args) -> Result<Report, Failure> {
    if let Some(folder) = &args.out {
        prepare_folder(folder, SWEEPS.map(|sweep| sweep.file))?;
    }
    let bar = progress((SWEEPS.len() * TRAFFIC.len() * args.profiles.len()) as u64 + 1);
    let mut curves = Vec::new();
    for sweep in &SWEEPS {
        let first = curves.len();
        for (traffic, name) in TRAFFIC {
            for &profile in &args.profiles {
                bar.set_message(format!("{}, {name}, {profile}", sweep.key));
                let points = sweep.points(traffic, profile, args);
                let (profile, ten_percent_db) = (profile.to_string(), ten_percent_db(&points));
                curves.push(Curve {
                    against: sweep.key,
                    traffic: name,
                    profile,
                    ten_percent_db,
                    points,
                });
                bar.inc(1);
            }
        }
        if let Some(folder) = &args.out {
            write(folder, sweep.file, plot::draw(sweep, &curves[first..]).map_err(Failure::run)?)?;
        }
    }
    bar.set_message("noise alone");
    let noise_slots = 1000 * args.blocks.min(2000);
    let false_accesses = Trial::false_accesses(noise_slots, args.seed);
    Ok(Report { blocks_per_point: args.blocks, curves, noise_slots, false_accesses })
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Level in dB for 10 % loss, from {} blocks a point", self.blocks_per_point)?;
        for (sweep, curves) in
            SWEEPS.iter().zip(self.curves.chunk_by(|a, b| a.against == b.against))
        {
            let rows: Vec<_> = curves.chunk_by(|a, b| a.traffic == b.traffic).collect();
            write!(f, "\n{:22}", sweep.axis)?;
            rows[0].iter().try_for_each(|curve| write!(f, "{:>8}", curve.profile))?;
            for row in rows {
                write!(f, "\n  {:20}", row[0].traffic)?;
                for curve in row {
                    match curve.ten_percent_db {
                        Some(db) => write!(f, "{db:>8.1}")?,
                        None => write!(f, "{:>8}", "-")?,
                    }
                }
            }
            writeln!(f)?;
        }
        write!(f, "\nPassed as good but not sent:")?;
        for (_, name) in TRAFFIC {
            let points = || {
                self.curves
                    .iter()
                    .filter(|curve| curve.traffic == name)
                    .flat_map(|curve| &curve.points)
            };
            let invented: u32 = points().map(|point| point.invented).sum();
            let sent = points().count() as u64 * u64::from(self.blocks_per_point);
            write!(f, "\n  {name:8}{invented} of {sent}")?;
        }
        writeln!(
            f,
            "\nAccesses in {} RACH slots of noise: {}",
            self.noise_slots, self.false_accesses
        )
    }
}
