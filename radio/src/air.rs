//! Simulated air between cells and mobiles: delay, frequency offset, fading, noise and collisions.
//!
//! Stations hand in what they send, and a window is worked out only when a receiver asks for it.
//! Noise and fading are functions of the seed and the time, so what one receiver hears does not
//! depend on who else listens. Time counts samples at [`SAMPLE_RATE`]. Carriers do not leak into
//! each other.

use ascibts_dsp::{
    Antenna, FRAME_SAMPLES, SAMPLE_RATE, SAMPLES_PER_SYMBOL, Sample,
    fading::{Fading, Profile},
    noise::{self, derive_seed},
    tone,
};
use ascibts_proto::{
    band::{Arfcn, Band, Direction},
    phy::FULL_SCALE_DBM,
};

/// The level of a signal whose Es/N0 is 0 dB. Every receiver has this much noise.
pub const NOISE_DBM: f64 = -112.0;

/// Samples for which what was sent can still be asked for, counted back from [`Air::advance`].
const MEMORY: i64 = 4 * FRAME_SAMPLES as i64;

/// The way between one mobile and one cell, the same in both directions.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// How it fades. Each carrier and direction fades on its own.
    pub profile: Profile,
    /// Mean symbol energy over noise density, for a transmitter at full power.
    pub es_n0_db: f64,
    /// Its length, which gives its delay.
    pub distance_km: f64,
    /// The error of the mobile's oscillator: the downlink arrives this much too high, and an uplink
    /// that the mobile has not corrected too low by the same share of its frequency.
    pub frequency_offset_hz: f64,
}

impl Path {
    /// A static path of no length, with no frequency offset.
    pub fn new(es_n0_db: f64) -> Self {
        Self { profile: Profile::default(), es_n0_db, distance_km: 0.0, frequency_offset_hz: 0.0 }
    }
}

/// A cell or a mobile on the air.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Station(usize);

/// Samples that a station sent.
struct Emission {
    arfcn: Arfcn,
    start: i64,
    samples: Vec<Sample>,
}

/// One direction of a path, on one carrier.
struct Link {
    from: Station,
    arfcn: Arfcn,
    fading: Fading,
    amplitude: f32,
    offset_hz: f64,
}

#[derive(Default)]
struct Site {
    /// A cell's carriers; a mobile has none.
    carriers: Vec<(Band, Arfcn)>,
    emissions: Vec<Emission>,
    incoming: Vec<Link>,
}

/// The air.
pub struct Air {
    seed: u64,
    sites: Vec<Site>,
    spare: Vec<Vec<Sample>>,
    sent: Vec<Sample>,
}

impl Air {
    /// Empty air. One seed and one series of calls give one result.
    pub fn new(seed: u64) -> Self {
        Self { seed, sites: Vec::new(), spare: Vec::new(), sent: Vec::new() }
    }

    /// Adds a cell with these carriers.
    pub fn add_cell(&mut self, carriers: impl IntoIterator<Item = (Band, Arfcn)>) -> Station {
        self.sites.push(Site { carriers: carriers.into_iter().collect(), ..Site::default() });
        Station(self.sites.len() - 1)
    }

    /// Adds a mobile, out of reach of every cell.
    pub fn add_mobile(&mut self) -> Station {
        self.add_cell([])
    }

    /// Lays, changes or, with `None`, cuts the path between a mobile and a cell.
    pub fn set_path(&mut self, mobile: Station, cell: Station, path: Option<Path>) {
        for (from, to, direction, sign) in
            [(cell, mobile, Direction::Downlink, 1.0), (mobile, cell, Direction::Uplink, -1.0)]
        {
            self.sites[to.0].incoming.retain(|link| link.from != from);
            let Some(path) = path else { continue };
            for (band, arfcn) in self.sites[cell.0].carriers.clone() {
                let hz = |direction| band.frequency(arfcn, direction);
                let Some((carrier_hz, downlink_hz)) = hz(direction).zip(hz(Direction::Downlink))
                else {
                    continue;
                };
                let delay = path.distance_km / 299_792.458 * SAMPLE_RATE;
                let seed = derive_seed(self.noise_seed(to, arfcn), from.0 as u64 | 1 << 62);
                self.sites[to.0].incoming.push(Link {
                    from,
                    arfcn,
                    fading: Fading::new(path.profile, carrier_hz, delay, seed),
                    amplitude: power_at(path.es_n0_db).sqrt(),
                    offset_hz: sign * path.frequency_offset_hz * carrier_hz / downlink_hz,
                });
            }
        }
    }

    /// Sends `samples` from time `start` on. Magnitude 1 is full power.
    pub fn transmit(&mut self, from: Station, arfcn: Arfcn, start: i64, samples: &[Sample]) {
        let mut copy = self.spare.pop().unwrap_or_default();
        copy.clear();
        copy.extend_from_slice(samples);
        self.sites[from.0].emissions.push(Emission { arfcn, start, samples: copy });
    }

    /// Fills `window` with what a station hears from time `start` on: noise, plus all that has so
    /// far been sent to arrive then.
    pub fn receive(&mut self, at: Station, arfcn: Arfcn, start: i64, window: &mut [Sample]) {
        let noise_power = power_at(0.0) * SAMPLES_PER_SYMBOL as f32;
        noise::fill(window, self.noise_seed(at, arfcn), start, noise_power);
        for link in self.sites[at.0].incoming.iter().filter(|link| link.arfcn == arfcn) {
            let first = start - link.fading.reach() as i64;
            let end = start + (window.len() + Fading::AHEAD) as i64;
            let emissions = self.sites[link.from.0].emissions.iter();
            let mut heard = emissions
                .filter(|sent| sent.arfcn == arfcn && sent.start < end && sent.end() > first)
                .peekable();
            if heard.peek().is_none() {
                continue;
            }
            self.sent.clear();
            self.sent.resize((end - first) as usize, Sample::ZERO);
            for emission in heard {
                let from = emission.start.max(first);
                let samples = &emission.samples[(from - emission.start) as usize..];
                for (sum, sample) in self.sent[(from - first) as usize..].iter_mut().zip(samples) {
                    *sum += sample * link.amplitude;
                }
            }
            tone::shift(&mut self.sent, first, link.offset_hz, SAMPLE_RATE);
            link.fading.add(&self.sent, start, window);
        }
    }

    /// Forgets what was sent more than four frames before `now`.
    pub fn advance(&mut self, now: i64) {
        for site in &mut self.sites {
            let old = site.emissions.extract_if(.., |sent| sent.end() < now - MEMORY);
            self.spare.extend(old.map(|sent| sent.samples));
        }
    }

    /// What a mobile's own sample counter reads at time 0. It says nothing of any cell's frames.
    pub fn clock_origin(&self, mobile: Station) -> u64 {
        MEMORY as u64 + derive_seed(!self.seed, mobile.0 as u64) % (1 << 24)
    }

    /// A mobile's radio, which counts from [`Self::clock_origin`].
    pub fn antenna(&mut self, mobile: Station) -> impl Antenna {
        MobileAntenna { origin: self.clock_origin(mobile) as i64, air: self, mobile }
    }

    fn noise_seed(&self, at: Station, arfcn: Arfcn) -> u64 {
        derive_seed(derive_seed(self.seed, at.0 as u64), u64::from(arfcn.get()))
    }
}

impl Emission {
    fn end(&self) -> i64 {
        self.start + self.samples.len() as i64
    }
}

/// The mean of |sample|² for a signal with this Es/N0.
fn power_at(es_n0_db: f64) -> f32 {
    10f64.powf((es_n0_db + NOISE_DBM - f64::from(FULL_SCALE_DBM)) / 10.0) as f32
}

struct MobileAntenna<'a> {
    air: &'a mut Air,
    mobile: Station,
    origin: i64,
}

impl Antenna for MobileAntenna<'_> {
    fn receive(&mut self, arfcn: Arfcn, start: u64, samples: &mut [Sample]) {
        self.air.receive(self.mobile, arfcn, start as i64 - self.origin, samples);
    }

    fn transmit(&mut self, arfcn: Arfcn, start: u64, samples: &[Sample]) {
        self.air.transmit(self.mobile, arfcn, start as i64 - self.origin, samples);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ARFCN: Arfcn = Arfcn::new(955).unwrap();

    /// A cell, and a mobile on each of these paths.
    fn air(seed: u64, paths: &[Path]) -> (Air, Station, Vec<Station>) {
        let mut air = Air::new(seed);
        let cell = air.add_cell([(Band::RGsm, ARFCN)]);
        let mobiles: Vec<_> = paths.iter().map(|_| air.add_mobile()).collect();
        for (&mobile, &path) in mobiles.iter().zip(paths) {
            air.set_path(mobile, cell, Some(path));
        }
        (air, cell, mobiles)
    }

    fn hear(air: &mut Air, at: Station, start: i64, count: usize) -> Vec<Sample> {
        let mut window = vec![Sample::ZERO; count];
        air.receive(at, ARFCN, start, &mut window);
        window
    }

    fn dbm(samples: &[Sample]) -> f32 {
        let power = samples.iter().map(Sample::norm_sqr).sum::<f32>() / samples.len() as f32;
        FULL_SCALE_DBM + 10.0 * power.log10()
    }

    #[test]
    fn a_signal_arrives_late_off_tune_and_at_its_level() {
        let path = Path { distance_km: 27.673, frequency_offset_hz: 900.0, ..Path::new(60.0) };
        let (mut air, cell, mobiles) = air(1, &[path]);
        for (from, to, hz) in [(cell, mobiles[0], 900.0), (mobiles[0], cell, -856.0)] {
            air.transmit(from, ARFCN, 9900, &[Sample::ONE; 2000]);
            let heard = hear(&mut air, to, 0, 12_000);
            assert_eq!(heard.iter().position(|x| x.norm() > 0.1), Some(10_000));
            assert!((dbm(&heard[..9000]) + 106.0).abs() < 0.2);
            assert!((dbm(&heard[10_000..]) + 52.0).abs() < 0.1);
            let turn = f64::from((heard[11_400] / heard[11_000]).arg()) / std::f64::consts::TAU;
            assert!((turn * SAMPLE_RATE / 400.0 - hz).abs() < 5.0);
        }
    }

    #[test]
    fn two_mobiles_that_send_at_once_add_up() {
        let heard = |senders: &[usize]| {
            let path = Path { profile: "TU50".parse().unwrap(), ..Path::new(30.0) };
            let (mut air, cell, mobiles) = air(2, &[path; 2]);
            for &sender in senders {
                air.transmit(mobiles[sender], ARFCN, 100 * sender as i64, &[Sample::I; 600]);
            }
            hear(&mut air, cell, 0, 800)
        };
        let (none, first, second, both) = (heard(&[]), heard(&[0]), heard(&[1]), heard(&[0, 1]));
        assert!(first != none && second != none && first != second);
        assert!((0..800).all(|n| (both[n] + none[n] - first[n] - second[n]).norm() < 1e-7));
    }

    #[test]
    fn the_seed_alone_decides_what_is_heard() {
        let heard = |seed, start, count| {
            let path = Path { profile: "HT100".parse().unwrap(), ..Path::new(10.0) };
            let (mut air, cell, mobiles) = air(seed, &[path]);
            air.transmit(cell, ARFCN, 0, &[Sample::ONE; 1000]);
            hear(&mut air, mobiles[0], start, count)
        };
        assert_eq!(heard(5, 0, 900)[300..], heard(5, 300, 600));
        assert_ne!(heard(5, 0, 900), heard(6, 0, 900));
    }

    #[test]
    fn a_cut_path_or_an_old_burst_leaves_only_noise() {
        let (mut air, cell, mobiles) = air(3, &[Path::new(40.0); 2]);
        let quiet = [hear(&mut air, mobiles[0], 0, 500), hear(&mut air, mobiles[1], 0, 500)];
        air.transmit(cell, ARFCN, 0, &[Sample::ONE; 500]);
        air.set_path(mobiles[0], cell, None);
        assert_eq!(hear(&mut air, mobiles[0], 0, 500), quiet[0]);
        assert_ne!(hear(&mut air, mobiles[1], 0, 500), quiet[1]);
        air.advance(MEMORY + 501);
        assert_eq!(hear(&mut air, mobiles[1], 0, 500), quiet[1]);
    }
}
