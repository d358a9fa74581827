// What the C++ peers share. The generators are those of src/workload.rs; the digests prove it.
#pragma once

#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>

inline uint64_t mix(uint64_t number) {
    number = (number + 1) * 0x9E3779B97F4A7C15;
    number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9;
    number = (number ^ number >> 27) * 0x94D049BB133111EB;
    return number ^ number >> 31;
}

inline uint64_t random_key(uint64_t index) { return (mix(index) >> 16) + 1; }

inline void require(bool condition, const char* otherwise) {
    if (!condition) {
        std::fprintf(stderr, "%s\n", otherwise);
        std::exit(1);
    }
}

struct Stopwatch {
    std::chrono::steady_clock::time_point start = std::chrono::steady_clock::now();

    void report(uint64_t digest) const {
        const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
        std::printf("{\"seconds\":%.6f,\"digest\":%" PRIu64 "}\n", elapsed.count(), digest);
    }
};
