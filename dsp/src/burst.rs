//! The five kinds of burst (TS 45.002 5.2), as hard bits to send and soft bits received.

use ascibts_proto::phy::Measurement;

/// Bits in every burst but an access burst.
pub(crate) const BURST_BITS: usize = 148;
pub(crate) const ACCESS_BITS: usize = 88;

/// The 114 data bits of a normal burst, in a word.
pub(crate) const DATA_MASK: u128 = (1 << 114) - 1;

/// Packs a string of ones and zeros, first bit lowest.
const fn packed(text: &str) -> u64 {
    let (mut word, mut index) = (0, 0);
    while index < text.len() {
        word |= ((text.as_bytes()[index] - b'0') as u64) << index;
        index += 1;
    }
    word
}

const TRAINING: [u64; 8] = [
    packed("00100101110000100010010111"),
    packed("00101101110111100010110111"),
    packed("01000011101110100100001110"),
    packed("01000111101101000100011110"),
    packed("00011010111001000001101011"),
    packed("01001110101100000100111010"),
    packed("10100111110110001010011111"),
    packed("11101111000100101110111100"),
];
const SCH_TRAINING: u64 =
    packed("1011100101100010000001000000111100101101010001010111011000011011");
/// The extended tail and the synchronisation sequence.
const ACCESS_HEAD: u64 = packed("0011101001001011011111111001100110101010001111000");

/// The bits of one burst, tails and training sequence included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Burst {
    /// First bit lowest; zero past the end.
    pub(crate) words: [u64; 3],
    pub(crate) len: usize,
}

impl Burst {
    pub(crate) const FREQUENCY_CORRECTION: Self = Self { words: [0; 3], len: BURST_BITS };

    pub(crate) const DUMMY: Self = Self {
        words: [
            packed("0001111101101110110000010100100111000001001000100000001111100011"),
            packed("1000101110001011100010101110100101000110011001110011110100111110"),
            packed("00100101111101010000"),
        ],
        len: BURST_BITS,
    };

    /// The burst with these bits, if there are 148, or 88 for an access burst.
    pub fn from_bits(bits: &[u8]) -> Option<Self> {
        let empty = Self { words: [0; 3], len: bits.len() };
        let add = |burst: Self, (at, &bit): (usize, &u8)| burst.with(at, u64::from(bit != 0));
        matches!(bits.len(), BURST_BITS | ACCESS_BITS)
            .then(|| bits.iter().enumerate().fold(empty, add))
    }

    /// Its bits, each 0 or 1: 148, or 88 for an access burst.
    pub fn bits(&self) -> impl ExactSizeIterator<Item = u8> + use<> {
        let words = self.words;
        (0..self.len).map(move |at| (words[at / 64] >> (at % 64) & 1) as u8)
    }

    /// Whether it is an access burst.
    pub fn is_access(&self) -> bool {
        self.len == ACCESS_BITS
    }

    /// `stolen` is the flag for the even data bits, then the flag for the odd ones.
    pub(crate) fn normal(data: u128, stolen: [bool; 2], tsc: u8) -> Self {
        Self::FREQUENCY_CORRECTION
            .with(3, data as u64 & ((1 << 57) - 1))
            .with(60, stolen[1].into())
            .with(61, TRAINING[usize::from(tsc % 8)])
            .with(87, stolen[0].into())
            .with(88, (data >> 57) as u64)
    }

    pub(crate) fn synchronisation(coded: u128) -> Self {
        Self::FREQUENCY_CORRECTION
            .with(3, coded as u64 & ((1 << 39) - 1))
            .with(42, SCH_TRAINING)
            .with(106, (coded >> 39) as u64)
    }

    pub(crate) fn access(coded: u64) -> Self {
        Self { words: [ACCESS_HEAD, 0, 0], len: ACCESS_BITS }.with(ACCESS_DATA, coded)
    }

    #[inline]
    fn with(mut self, at: usize, field: u64) -> Self {
        let shifted = u128::from(field) << (at % 64);
        self.words[at / 64] |= shifted as u64;
        if let Some(next) = self.words.get_mut(at / 64 + 1) {
            *next |= (shifted >> 64) as u64;
        }
        self
    }
}

/// Log-likelihood ratios ln(P(0)/P(1)), in units of 1/[`PER_NAT`], for the 128 bits of a burst that
/// the equaliser works on: the first and last 64, or an access burst from [`ACCESS_SOFT`] on.
pub(crate) type Soft = [i8; 128];

/// Soft bit units in one nat.
pub(crate) const PER_NAT: f32 = 4.0;

/// Where the flags for the even and for the odd data bits lie in [`Soft`].
pub(crate) const STEALING_FLAGS: [usize; 2] = [67, 60];

/// The bit of an access burst that comes first in [`Soft`].
pub(crate) const ACCESS_SOFT: usize = 32;

/// The first of an access burst's 36 coded bits.
pub(crate) const ACCESS_DATA: usize = 49;

/// Where data bit `index` of a normal burst lies in [`Soft`].
pub(crate) const fn soft_place(index: usize) -> usize {
    if index < 57 { index + 3 } else { index + 11 }
}

/// Inverts the data bits for which `key_stream` has a one.
pub(crate) fn decipher(soft: &mut Soft, key_stream: u128) {
    if key_stream != 0 {
        let halves = [(key_stream as u64) << 7 >> 4, ((key_stream >> 57) as u64) << 4];
        let octets = halves.map(u64::to_le_bytes);
        for (eight, octet) in soft.as_chunks_mut::<8>().0.iter_mut().zip(octets.as_flattened()) {
            for (bit, value) in eight.iter_mut().enumerate() {
                *value = if octet & 1 << bit == 0 { *value } else { -*value };
            }
        }
    }
}

/// A burst that something else has demodulated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SoftBurst {
    pub(crate) soft: Soft,
    pub(crate) is_access: bool,
    pub(crate) measurement: Measurement,
}

impl SoftBurst {
    /// The burst with these soft bits, from 127 for a sure 0 to -127 for a sure 1, if there are
    /// 148, or 88 for an access burst.
    pub fn new(bits: &[i8], measurement: Measurement) -> Option<Self> {
        let mut soft = [0; 128];
        match bits.len() {
            BURST_BITS => {
                soft[..64].copy_from_slice(&bits[..64]);
                soft[64..].copy_from_slice(&bits[BURST_BITS - 64..]);
            }
            ACCESS_BITS => soft[..ACCESS_BITS - ACCESS_SOFT].copy_from_slice(&bits[ACCESS_SOFT..]),
            _ => return None,
        }
        // Another receiver's scale is unknown, so full scale stands for a modest four nats: a frame
        // with a few confident errors then still passes as speech.
        let soft = soft.map(|value| ((i16::from(value) + 4) >> 3) as i8);
        Some(Self { soft, is_access: bits.len() == ACCESS_BITS, measurement })
    }

    /// The same from hard bits, each 0 or 1.
    pub fn from_bits(bits: &[u8], measurement: Measurement) -> Option<Self> {
        let mut soft = [0; BURST_BITS];
        for (soft, &bit) in soft.iter_mut().zip(bits) {
            *soft = if bit == 0 { 127 } else { -127 };
        }
        Self::new(soft.get(..bits.len())?, measurement)
    }
}
