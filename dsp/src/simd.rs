//! Choosing vector instructions at run time.
//!
//! A kernel is written once, generic over [`fearless_simd::Simd`] and marked `#[inline(always)]`,
//! and entered through [`vectorised!`]. Each has a plain scalar twin among its tests.

use fearless_simd::Level;
use std::sync::LazyLock;

#[derive(Clone, Copy)]
pub(crate) enum Path {
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Portable(fearless_simd::Sse4_2),
    #[cfg(target_arch = "aarch64")]
    Portable(fearless_simd::Neon),
    Scalar(fearless_simd::Fallback),
}

impl Path {
    /// Those that this processor has, fastest first.
    fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            Level::new().as_avx2().map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            Level::new().as_sse4_2().map(Self::Portable),
            #[cfg(target_arch = "aarch64")]
            Level::new().as_neon().map(Self::Portable),
            Some(Self::Scalar(fearless_simd::Fallback::new())),
        ]
        .into_iter()
        .flatten()
    }

    fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Self::Portable(_) => "sse4.2",
            #[cfg(target_arch = "aarch64")]
            Self::Portable(_) => "neon",
            Self::Scalar(_) => "scalar",
        }
    }

    #[inline]
    pub(crate) fn chosen() -> Self {
        static CHOSEN: LazyLock<Path> = LazyLock::new(|| {
            let wanted = std::env::var("ASCIBTS_SIMD").unwrap_or_default();
            let named = Path::available().find(|path| path.name().eq_ignore_ascii_case(&wanted));
            named.or(Path::available().next()).expect("the scalar path is always there")
        });
        #[cfg(test)]
        if let Some(path) = UNDER_TEST.get() {
            return path;
        }
        *CHOSEN
    }
}

/// The instructions in use: `avx2`, `sse4.2`, `neon` or `scalar`. They are the fastest that the
/// processor has, unless the environment variable `ASCIBTS_SIMD` names another that it has.
pub fn instruction_set() -> &'static str {
    Path::chosen().name()
}

/// Evaluates an expression with the chosen instructions, and their token bound to a name.
macro_rules! vectorised {
    ($simd:pat => $body:expr) => {
        match $crate::simd::Path::chosen() {
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Path::Avx2(token) => vectorised!(@with token, $simd, $body),
            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            $crate::simd::Path::Portable(token) => vectorised!(@with token, $simd, $body),
            $crate::simd::Path::Scalar(token) => vectorised!(@with token, $simd, $body),
        }
    };
    (@with $token:ident, $simd:pat, $body:expr) => {
        fearless_simd::Simd::vectorize(
            $token,
            #[inline(always)]
            || {
                let $simd = $token;
                $body
            },
        )
    };
}
pub(crate) use vectorised;

#[cfg(test)]
thread_local!(static UNDER_TEST: std::cell::Cell<Option<Path>> = const { std::cell::Cell::new(None) });

/// Runs a test once with each instruction set that this processor has.
#[cfg(test)]
pub(crate) fn on_every_path(mut test: impl FnMut()) {
    for path in Path::available() {
        UNDER_TEST.set(Some(path));
        test();
    }
    UNDER_TEST.set(None);
}
