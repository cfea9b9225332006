// From stored samples to a signal that can be filtered, and which windows can be scored.
#include "block.cuh"

// One channel as its file stores it. The type is the same for a whole launch, so nothing diverges.
struct Stored {
    const unsigned char* bytes;
    int type;
    long long first;

    __device__ double operator[](long long i) const {
        if (type == INT16) return ((const short*)bytes)[first + i];
        if (type == INT32) return ((const int*)bytes)[first + i];
        if (type == FLOAT32) return (double)((const float*)bytes)[first + i];
        return ((const double*)bytes)[first + i];
    }
};

// The first of values[low..high) that is `target` or more; else `high`.
template <typename T>
DEVICE long long lower_bound(const T* values, long long low, long long high, T target) {
    while (low < high) {
        const long long middle = (low + high) / 2;
        if (values[middle] < target) low = middle + 1;
        else high = middle;
    }
    return low;
}

// One multiply-add in double keeps the digits of a small signal that rides on a large offset.
DEVICE double physical(Stored stored, long long i, const long long* edges, int pieces,
                       const double* gain, const double* offset) {
    const long long piece = lower_bound(edges, 1, pieces, i + 1) - 1;
    return stored[i] * gain[piece] + offset[piece];
}

// (channels,) levels: the median of evenly spaced probes. A block a channel.
KERNEL find_levels(const unsigned char* __restrict__ stored, int type, long long stride,
                   long long low, long long length, const long long* __restrict__ edges, int pieces,
                   const double* __restrict__ gain, const double* __restrict__ offset,
                   double* __restrict__ levels) {
    __shared__ double probes[THREADS];
    const int channel = blockIdx.x, me = threadIdx.x;
    const double mine = physical({stored, type, channel * stride + low}, length * me / THREADS, edges,
                                 pieces, gain + channel * pieces, offset + channel * pieces);
    probes[me] = mine;
    __syncthreads();
    int present = 0, rank = 0;
    for (int other = 0; other < THREADS; ++other) {
        if (!isfinite(probes[other])) continue;
        ++present;
        rank += probes[other] < mine || (probes[other] == mine && other < me);
    }
    if (isfinite(mine) && rank == present / 2) levels[channel] = mine;
    if (present == 0 && me == 0) levels[channel] = 0;
}

// (channels, length) samples in physical units, less their level. A thread a sample.
KERNEL calibrate(const unsigned char* __restrict__ stored, int type, long long stride, long long low,
                 long long length, const long long* __restrict__ edges, int pieces,
                 const double* __restrict__ gain, const double* __restrict__ offset,
                 const double* __restrict__ levels, int channels, float* __restrict__ samples) {
    const long long i = thread_in_grid(), channel = i / length;
    if (channel >= channels) return;
    const double value = physical({stored, type, channel * stride + low}, i % length, edges, pieces,
                                  gain + channel * pieces, offset + channel * pieces);
    samples[i] = (float)(value - levels[channel]);
}

// Draws a line across each run of missing samples. `present` is the running count of finite ones
// over all channels, so each thread finds its neighbours by bisection and none walks a gap.
KERNEL bridge(const float* __restrict__ samples, int channels, long long length,
              const long long* __restrict__ present, float* __restrict__ bridged) {
    const long long i = thread_in_grid();
    if (i >= channels * length) return;
    float value = samples[i];
    if (!isfinite(value)) {
        const long long first = i - i % length, stop = first + length;
        const long long before = lower_bound(present, first, i, present[i]);
        const long long after = lower_bound(present, i, stop, present[i] + 1);
        const float left = samples[before], right = after < stop ? samples[after] : not_a_number();
        if (isfinite(left) && isfinite(right))
            value = left + (right - left) * ((float)(i - before) / (float)(after - before));
        else
            value = isfinite(left) ? left : isfinite(right) ? right : 0.0f;
    }
    bridged[i] = value;
}

// (channels, frames, size) overlapping frames for the notches' FFT, which hold the end values.
KERNEL cut_frames(const float* __restrict__ samples, int channels, long long length, int frames,
                  int size, int pad, float* __restrict__ framed) {
    const long long i = thread_in_grid(), row = i / size, channel = row / frames;
    if (channel >= channels) return;
    const long long at = row % frames * (size - 2 * pad) + i % size - pad;
    framed[i] = samples[channel * length + clamp(at, 0LL, length - 1)];
}

// Whether `flat` equal values in a row include the one at `probe`.
DEVICE bool is_held(Stored window, int length, int probe, int flat) {
    const double value = window[probe];
    // Such a run reaches halfway on one side at least, which rules out nearly every window.
    const int half = flat / 2;
    if (window[max(probe - half, 0)] != value && window[min(probe + half, length - 1)] != value)
        return false;
    int nearest[2] = {-1, -length};  // the other values either side; the later one negated
    for (int i = threadIdx.x; i < length; i += THREADS) {
        if (window[i] == value) continue;
        if (i < probe) nearest[0] = i;
        else nearest[1] = max(nearest[1], -i);
    }
    block_reduce(nearest, Max());
    return -nearest[1] - nearest[0] - 1 >= flat;
}

// (windows, channels) flags: no sample is missing and no value is held. A block a window.
KERNEL judge_windows(const unsigned char* __restrict__ stored, int type, long long stride,
                     long long low, long long length, const float* __restrict__ samples,
                     int channels, const long long* __restrict__ starts, int window, int flat,
                     unsigned char* __restrict__ good) {
    const int channel = blockIdx.x % channels;
    const long long start = starts[blockIdx.x / channels];
    bool bad = start < 0 || start + window > length;
    if (!bad) {
        int missing = 0;
        for (int i = threadIdx.x; i < window; i += THREADS)
            missing += !isfinite(samples[channel * length + start + i]);
        bad = block_reduce(missing, Sum()) > 0;
    }
    // Every run that long holds one of these probes.
    for (int probe = flat - 1; probe < window && !bad; probe += flat)
        bad = is_held({stored, type, channel * stride + low + start}, window, probe, flat);
    if (threadIdx.x == 0) good[blockIdx.x] = !bad;
}

#include "features/faults.cuh"
