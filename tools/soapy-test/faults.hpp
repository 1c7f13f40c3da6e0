// The faults that a test radio is to suffer, written as `kind@start[+seconds]` with `;` between.
#pragma once

#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

class Faults {
public:
    // Times count from `origin`.
    Faults(const std::string &text, double origin) {
        static const std::map<std::string, double> usualSeconds{
            {"overflow", 0.03}, {"gap", 0.007}, {"jitter", 0}, {"absurd", 0}, {"late", 0.05},
            {"stall", 2},       {"hang", 0},    {"unplug", 2}, {"unlock", 2},
        };
        std::istringstream list(text);
        for (std::string item; std::getline(list, item, ';');) {
            const size_t at = item.find('@'), plus = item.find('+');
            const auto usual = usualSeconds.find(item.substr(0, at));
            if (at == item.npos || usual == usualSeconds.end()) throw std::runtime_error("unknown fault " + item);
            const double seconds = plus == item.npos ? usual->second : std::stod(item.substr(plus + 1));
            pending.push_back({usual->first, origin + std::stod(item.substr(at + 1)), seconds});
        }
    }

    // Whether such a fault has begun, which it says only once. Sets `seconds` to its length.
    bool begins(const char *kind, double now, double *seconds = nullptr) {
        for (auto fault = pending.begin(); fault != pending.end(); ++fault) {
            if (fault->start > now || fault->kind != kind) continue;
            if (seconds) *seconds = fault->seconds;
            fault->start = NEVER;
            return true;
        }
        return false;
    }

    // Whether such a fault is going on.
    bool lasts(const char *kind, double now) const {
        for (const Fault &fault : pending) {
            if (fault.kind == kind && now >= fault.start && now < fault.start + fault.seconds) return true;
        }
        return false;
    }

private:
    static constexpr double NEVER = 1e18;

    struct Fault {
        std::string kind;
        double start, seconds;
    };

    std::vector<Fault> pending;
};
