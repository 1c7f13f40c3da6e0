//! Who may ask what. Loopback keeps other machines out; these checks keep out web pages that are
//! open in the operator's browser, and this machine's other users.

use super::http::{FORBIDDEN, Refusal, Request, UNAUTHORIZED, refuse};

/// Refuses a name that someone has pointed at loopback, and any request from another site's page.
pub fn check_source(request: &Request) -> Result<(), Refusal> {
    let host = request.header("host").unwrap_or_default().to_lowercase();
    // Any port will do, since an SSH tunnel may change it.
    let with_port = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    if !matches!(with_port.map_or(&*host, |parts| parts.0), "127.0.0.1" | "localhost" | "[::1]") {
        return refuse(FORBIDDEN, "the console answers only to 127.0.0.1 and localhost");
    }
    let other_origin =
        request.header("origin").is_some_and(|from| from != format!("http://{host}"));
    // A browser names no origin when it loads an image or a script. A link to the page is fine.
    let other_site = matches!(request.header("sec-fetch-site"), Some("cross-site" | "same-site"));
    if other_origin || (other_site && request.path != "/") {
        return refuse(FORBIDDEN, "the console takes no requests from other origins");
    }
    Ok(())
}

pub fn check_token(request: &Request, token: &str) -> Result<(), Refusal> {
    let given = request.header("authorization").and_then(|value| value.split_once(' '));
    match given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        Some((_, given))
            if constant_time_eq::constant_time_eq(given.as_bytes(), token.as_bytes()) =>
        {
            Ok(())
        }
        Some(_) => refuse(UNAUTHORIZED, "the token is wrong"),
        None => refuse(UNAUTHORIZED, "this needs the header `Authorization: Bearer TOKEN`"),
    }
}
