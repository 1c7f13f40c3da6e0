// A SoapySDR driver, `ascibts_test`, for radios that exist only in memory. It keeps to timestamps
// as hardware does, and has the habits of SoapyUHD or of SoapyLMS7. docs/radio.md lists its arguments.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <deque>

#include "faults.hpp"
#include "link.hpp"
#include "receiver.hpp"

namespace {

using SoapySDR::Kwargs;
using Names = std::vector<std::string>;

// Seconds of received samples that can wait to be read.
constexpr double RX_BUFFER = 0.1;

std::string text(const Kwargs &args, const char *key, const char *otherwise = "") {
    return args.count(key) ? args.at(key) : otherwise;
}

double number(const Kwargs &args, const char *key, double otherwise) {
    return args.count(key) ? std::stod(args.at(key)) : otherwise;
}

double amplitude(double db) { return std::pow(10, db / 20); }

class TestRadio : public SoapySDR::Device {
public:
    TestRadio(const Kwargs &args, Link &link, Faults &faults)
        : link(link),
          faults(faults),
          lime(text(args, "behaviour") == "lime"),
          hidesLate(text(args, "hide_late") == "true"),
          speed(1 + number(args, "ppm", 0) * 1e-6),
          loss(number(args, "loss_db", 20)),
          masterClock(number(args, "master_clock_rate", text(args, "type") == "b200" ? 32e6 : 100e6)),
          usualTxGain(lime ? 30 : text(args, "type") == "b200" ? 50 : 0),
          packet(lime ? 1020 : 2040),
          zero(link.now()) {
        receiver.delay = number(args, "delay_us", lime ? 89 : 61.85) * 1e-6;
        receiver.noise = amplitude(number(args, "noise_db", -66));
        receiver.dc = number(args, "dc", 0.002);
    }

    ~TestRadio() override {
        link.own->written = std::min(link.own->written.load(), tickAt(link.now() + LATENCY));
        SoapySDR::logf(SOAPY_SDR_INFO, "test radio closed: burst %s, transmit gain %g dB, %d late writes",
                       inBurst ? "open" : "ended", txGain, lateWrites);
    }

    std::string getDriverKey() const override { return "ascibts_test"; }
    std::string getHardwareKey() const override { return lime ? "Lime behaviour" : "UHD behaviour"; }
    size_t getNumChannels(int) const override { return 1; }

    Names listAntennas(int direction, size_t) const override {
        if (direction == SOAPY_SDR_TX) return lime ? Names{"NONE", "BAND1", "BAND2", "Auto"} : Names{"TX/RX"};
        return lime ? Names{"NONE", "LNAH", "LNAL", "LNAW", "Auto"} : Names{"TX/RX", "RX2"};
    }

    SoapySDR::Range getGainRange(int, size_t) const override {
        return lime ? SoapySDR::Range(-12, 64) : SoapySDR::Range(0, 89.75);
    }

    void setGain(int direction, size_t, double db) override {
        if (direction == SOAPY_SDR_RX) {
            receiver.gain = amplitude(db - 30 - loss);
            return;
        }
        txGain = db;
        link.own->gain = amplitude(db - usualTxGain);
    }

    void setFrequency(int direction, size_t, double hz, const Kwargs &) override {
        tuned[direction] = hz;
        if (direction == SOAPY_SDR_RX) receiver.centre = hz * speed;
        if (direction == SOAPY_SDR_TX) link.own->centre = hz * speed;
    }

    double getFrequency(int direction, size_t) const override { return tuned[direction]; }

    // UHD takes the nearest rate that divides its master clock.
    void setSampleRate(int, size_t, double wanted) override {
        rate = lime ? wanted : masterClock / std::round(masterClock / wanted);
        link.own->rate = receiver.rate = rate * speed;
    }

    double getSampleRate(int, size_t) const override { return rate; }

    void setBandwidth(int direction, size_t, double hz) override {
        if (lime && hz < (direction == SOAPY_SDR_TX ? 5.2e6 : 1.4001e6)) {
            throw std::runtime_error("setBandwidth() failed");
        }
    }

    Names listClockSources() const override { return {"internal", "external"}; }

    std::string readSensor(const std::string &key) const override {
        if (lime || key != "ref_locked") throw std::runtime_error("unknown sensor " + key);
        return faults.lasts("unlock", link.now()) ? "false" : "true";
    }

    // In lock step, the clock called `stepped` stands in for the host's.
    bool hasHardwareTime(const std::string &what) const override {
        return what.empty() || (what == "stepped" && link.stepped);
    }

    long long getHardwareTime(const std::string &what) const override {
        return what == "stepped" ? std::llround(link.now() * 1e9) : stampOf(tickAt(link.now()));
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const Kwargs &) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("only CF32 is supported");
        return reinterpret_cast<SoapySDR::Stream *>(&active[direction]);
    }

    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }

    // A Lime's counter starts again whenever its first stream does.
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (lime && !active[SOAPY_SDR_RX] && !active[SOAPY_SDR_TX]) {
            zero = link.now();
            partial.clear();
        }
        *reinterpret_cast<bool *>(stream) = true;
        if (stream == reinterpret_cast<SoapySDR::Stream *>(&active[SOAPY_SDR_RX])) {
            next = tickAt(link.now());
            hung = false;
        }
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        *reinterpret_cast<bool *>(stream) = false;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        double seconds = 0;
        if (faults.begins("stall", link.now(), &seconds)) link.waitUntil(link.now() + seconds);
        hung |= faults.begins("hang", link.now());
        unplugged |= faults.lasts("unplug", link.now());
        if (unplugged && !lime) throw std::runtime_error("usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE");
        if (unplugged || hung || !active[SOAPY_SDR_RX]) {
            link.waitUntil(link.now() + timeoutUs * 1e-6);
            return SOAPY_SDR_TIMEOUT;
        }
        if (loseSamples() && !lime) return SOAPY_SDR_OVERFLOW;
        flags = SOAPY_SDR_HAS_TIME;
        timeNs = stampOf(next + faults.begins("jitter", link.now()));
        if (faults.begins("absurd", link.now())) timeNs = 1LL << 62;
        // SoapyLMS7 fills the buffer from as many packets as it takes, even across a gap.
        const size_t total = lime ? wanted : std::min(wanted, packet);
        for (size_t done = 0; done < total; done += packet) {
            if (done > 0) loseSamples();
            const size_t count = std::min(total - done, packet);
            link.waitUntil((next + count) / receiver.rate);
            receiver.hear(link, next, static_cast<Sample *>(buffers[0]) + done, count);
            next += count;
        }
        return total;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME, last = flags & SOAPY_SDR_END_BURST;
        if (lime && timed && timeNs <= 0) return SOAPY_SDR_TIME_ERROR;
        const int64_t tick = timed ? tickAt(zero) + SoapySDR::timeNsToTicks(timeNs, rate) : deadline();
        const bool full = tick + int64_t(count) > deadline() + Port::RING / 2;
        if (full || count == 0 || unplugged || !active[SOAPY_SDR_TX]) return SOAPY_SDR_TIMEOUT;
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        // Like a driver whose queue is nearly full, it takes only so much at once.
        const size_t taken = std::min(count, 4 * packet);
        const bool ends = last && taken == count;
        lime ? writeAsLime(tick, samples, taken, ends) : writeAsUhd(tick, samples, taken);
        inBurst = !ends && (lime || inBurst);
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (reports.empty()) return SOAPY_SDR_TIMEOUT;
        const int report = reports.front();
        reports.pop_front();
        // SoapyLMS7 has one count of dropped packets, which reading clears.
        if (lime) reports.clear();
        return report;
    }

private:
    int64_t tickAt(double time) const { return std::llround(time * receiver.rate); }
    long long stampOf(int64_t tick) const { return SoapySDR::ticksToTimeNs(tick - tickAt(zero), rate); }

    // The first tick for which a write made now is in time.
    int64_t deadline() const {
        return tickAt(link.now() + LATENCY + (faults.lasts("late", link.now()) ? 0.1 : 0));
    }

    // Skips what a fault or a slow reader has lost, and returns whether UHD would report it.
    bool loseSamples() {
        double seconds = 0;
        if (faults.begins("gap", link.now(), &seconds)) next += tickAt(seconds);
        if (faults.begins("overflow", link.now(), &seconds)) {
            next += tickAt(seconds);
            return true;
        }
        if (next >= tickAt(link.now() - RX_BUFFER)) return false;
        next = tickAt(link.now());
        return true;
    }

    void report(int code) {
        if (!hidesLate && reports.size() < 1000) reports.push_back(code);
    }

    bool send(int64_t tick, const Sample *samples, size_t count) {
        if (tick >= std::max(deadline(), link.own->written.load())) {
            link.own->put(tick, samples, count);
            return true;
        }
        lateWrites++;
        report(SOAPY_SDR_TIME_ERROR);
        return false;
    }

    // Only the first timestamp of a burst counts, until the burst ends or runs dry.
    void writeAsUhd(int64_t tick, const Sample *samples, size_t count) {
        const bool dry = inBurst && link.own->written < deadline();
        if (dry) report(SOAPY_SDR_UNDERFLOW);
        inBurst = send(inBurst && !dry ? link.own->written.load() : tick, samples, count);
    }

    // Only full packets leave. What is left over goes before the next write, whatever its time.
    void writeAsLime(int64_t tick, const Sample *samples, size_t count, bool last) {
        tick -= partial.size();
        partial.insert(partial.end(), samples, samples + count);
        const size_t ready = last ? partial.size() : partial.size() / packet * packet;
        for (size_t done = 0; done < ready; done += packet) {
            send(tick + done, &partial[done], std::min(packet, ready - done));
        }
        partial.erase(partial.begin(), partial.begin() + ready);
    }

    Link &link;
    Faults &faults;
    const bool lime, hidesLate;
    const double speed, loss, masterClock, usualTxGain;
    const size_t packet;
    double zero;  // the link's time when the counter read 0
    double rate = 0, txGain = 0, tuned[2] = {};
    bool active[2] = {}, hung = false, unplugged = false, inBurst = false;
    int64_t next = 0;  // the tick that the next read begins at
    int lateWrites = 0;
    Receiver receiver;
    std::vector<Sample> partial;
    std::deque<int> reports;
};

// It is found only by name.
SoapySDR::KwargsList find(const Kwargs &args) {
    if (text(args, "driver") != "ascibts_test") return {};
    return {{{"label", "ascibts test radio"}}};
}

SoapySDR::Device *make(const Kwargs &args) {
    const std::string behaviour = text(args, "behaviour", "uhd"), clock = text(args, "clock", "wall");
    if (behaviour != "uhd" && behaviour != "lime") throw std::runtime_error("behaviour is uhd or lime");
    if (clock != "wall" && clock != "lockstep") throw std::runtime_error("clock is wall or lockstep");
    static Link link(text(args, "link"), clock == "lockstep", number(args, "radios", 1));
    static Faults faults(text(args, "faults"), link.joined);
    if (faults.lasts("unplug", link.now())) {
        if (link.stepped) link.waitUntil(link.now() + 1);
        throw std::runtime_error("no device found");
    }
    return new TestRadio(args, link, faults);
}

const SoapySDR::Registry registry("ascibts_test", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
