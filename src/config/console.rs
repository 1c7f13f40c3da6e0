//! The `[console]` table: the web page and API that `run` serves.

use super::{
    source::{Problem, ensure},
    values::{Text, Within},
};
use serde::Deserialize;
use toml::Spanned;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Console {
    pub enabled: bool,
    port: Option<Within<0, 65_535>>,
    token: Option<Spanned<Text>>,
}

impl Default for Console {
    fn default() -> Self {
        Self { enabled: true, port: None, token: None }
    }
}

impl Console {
    pub fn check(&self) -> Result<(), Problem> {
        self.token.iter().try_for_each(|token| {
            let Text(text) = token.get_ref();
            let plain = text.bytes().all(|byte| byte.is_ascii_graphic());
            ensure(plain && (16..=256).contains(&text.len()), token, || {
                "a token has 16 to 256 ASCII characters and no spaces; `openssl rand -hex 16` makes one"
            })
        })
    }

    pub fn port(&self) -> Option<u16> {
        self.port.map(Within::get)
    }

    pub fn token(&self) -> Option<&str> {
        self.token.as_ref().map(|token| token.get_ref().0.as_str())
    }
}
