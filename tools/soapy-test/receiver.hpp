// What a test radio hears: each transmitter in its band, its own too, then noise and a converter.
#pragma once

#include <cmath>
#include <cstring>
#include <vector>

#include "link.hpp"

class Receiver {
public:
    double rate = 0, centre = 0, gain = 1;  // as they truly are, with the oscillator's error
    double delay = 0, noise = 0, dc = 0;

    void hear(const Link &link, int64_t first, Sample *out, int count) {
        std::fill(out, out + count, Sample());
        for (int n = 0; n < Link::PORTS; n++) {
            const Port &port = link.port(n);
            if (port.attached && std::abs(port.centre - centre) < port.rate / 2) {
                add(port, filters[n], first, out, count);
            }
        }
        float *values = reinterpret_cast<float *>(out);
        const float scale = gain, spread = noise, offset = dc;
        for (int n = 0; n < 2 * count; n++) {
            values[n] = convert(values[n] * scale + gaussian(2 * first + n) * spread + offset);
        }
    }

private:
    static constexpr int PHASES = 1024;

    using Lanes = float __attribute__((vector_size(16)));

    static Lanes load(const float *values) {
        Lanes lanes;
        std::memcpy(&lanes, values, sizeof lanes);
        return lanes;
    }

    static float total(Lanes lanes) { return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]); }

    // A Blackman-windowed sinc, at each of PHASES + 1 fractions of a sample.
    struct Filter {
        double stretch = 0;
        int width = 0;
        std::vector<float> taps;

        void design(double ratio) {
            if (std::abs(std::max(1.0, ratio) - stretch) < 0.01) return;
            stretch = std::max(1.0, ratio);
            width = 32 * std::lround(stretch);
            taps.clear();
            for (int phase = 0; phase <= PHASES; phase++) {
                for (int i = 0; i < width; i++) {
                    const double t = i + 1 - width / 2 - double(phase) / PHASES, x = 2 * M_PI * t / width;
                    const double sinc = t == 0 ? 1 / stretch : std::sin(M_PI * t / stretch) / (M_PI * t);
                    taps.push_back(sinc * (0.42 + 0.5 * std::cos(x) + 0.08 * std::cos(2 * x)));
                }
            }
        }
    };

    void add(const Port &port, Filter &filter, int64_t first, Sample *out, int count) {
        const double ratio = port.rate / rate, start = (first / rate - delay) * port.rate;
        filter.design(ratio);
        const int64_t from = int64_t(std::floor(start)) + 1 - filter.width / 2, end = port.written;
        if (from >= end) return;
        const double turn = (port.centre - centre) / port.rate;
        const auto step = std::polar(1.0, 2 * M_PI * turn);
        auto phasor = std::polar(port.gain.load(), 2 * M_PI * std::fmod(turn * from, 1));
        re.resize(count * ratio + filter.width + 2);
        im.resize(re.size());
        for (size_t n = 0; n < re.size(); n++, phasor *= step) {
            const Sample mixed = port.at(from + n, end) * Sample(phasor);
            re[n] = mixed.real();
            im[n] = mixed.imag();
        }
        const double fraction = start - std::floor(start);
        for (int n = 0; n < count; n++) {
            const double position = fraction + n * ratio;
            const int whole = position, phase = (position - whole) * PHASES + 0.5;
            const float *taps = &filter.taps[phase * filter.width];
            Lanes sumRe{}, sumIm{};
            for (int i = 0; i < filter.width; i += 4) {
                sumRe += load(taps + i) * load(&re[whole + i]);
                sumIm += load(taps + i) * load(&im[whole + i]);
            }
            out[n] += Sample(total(sumRe), total(sumIm));
        }
    }

    // Nearly Gaussian, with a variance of a half: the sum of the four bytes of a hash.
    static float gaussian(uint32_t x) {
        x = (x ^ x >> 16) * 0x85ebca6b;
        x = (x ^ x >> 13) * 0xc2b2ae35;
        x ^= x >> 16;
        return (int((x & 255) + (x >> 8 & 255) + (x >> 16 & 255) + (x >> 24)) - 510) * (1 / 209.0f);
    }

    // Twelve bits.
    static float convert(float value) {
        return (std::clamp(int(value * 2047 + 2047.5f), 0, 4094) - 2047) * (1 / 2047.0f);
    }

    Filter filters[Link::PORTS];
    std::vector<float> re, im;
};
