//! The physical layers of a scenario's mobiles, stepped by their radios' sample counters.

use crate::users::Users;
use ascibts_dsp::Antenna;
use ascibts_mobile::modem::Modem;
use ascibts_proto::time::Instant;

/// Runs every step of one mobile that is due when its radio's counter reads `count`.
pub fn drive(
    modem: &mut Modem,
    antenna: &mut impl Antenna,
    count: u64,
    users: &mut Users,
    mobile: usize,
    now: Instant,
) {
    obey(modem, users, mobile);
    while modem.due() <= count {
        users.frame(mobile, now, modem.next_uplink_frame());
        obey(modem, users, mobile);
        // Selecting a cell can put the step off, and then the frame is another.
        if modem.due() <= count {
            modem.step(antenna, |indication| users.indicate(mobile, now, indication));
            obey(modem, users, mobile);
        }
    }
}

fn obey(modem: &mut Modem, users: &mut Users, mobile: usize) {
    while let Some(request) = users.request(mobile) {
        if let Err(refused) = modem.request(&request) {
            tracing::debug!("a mobile's block was not sent: {refused}");
        }
    }
}
