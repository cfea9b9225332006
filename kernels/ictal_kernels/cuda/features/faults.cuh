// Brief faults, as features/faults.py defines them. A block a second of a channel.

// What a second's moving samples say about it.
struct Outline {
    float bottom, top, size, quantum;
    bool fine, turns;

    __device__ float outside(float x) const { return fmaxf(x - top, bottom - x); }
};

DEVICE float finite_or_nan(float x) { return isfinite(x) ? x : not_a_number(); }

DEVICE Outline outline_of(const float* x, int count) {
    const float none = -__int_as_float(0x7f800000);
    float most[5] = {none, none, none, 0, 0};  // high, -low, -quantum, rise, fall
    float sums[2] = {0, 0};
    for (int i = threadIdx.x; i < count - 1; i += THREADS) {
        const float left = finite_or_nan(x[i]), right = finite_or_nan(x[i + 1]);
        const float change = fabsf(right - left);
        if (!(change > 0)) continue;
        most[0] = fmaxf(most[0], fminf(left, right));
        most[1] = fmaxf(most[1], -fmaxf(left, right));
        most[2] = fmaxf(most[2], -change);
        most[3] = fmaxf(most[3], right - left);
        most[4] = fmaxf(most[4], left - right);
        sums[0] += change;
        sums[1] += 1;
    }
    block_reduce(most, Max());
    block_reduce(sums, Sum());
    const float bottom = fminf(most[0], -most[1]), top = fmaxf(most[0], -most[1]);
    const float quantum = -most[2], mean = sums[0] / sums[1];
    return {bottom, top, fmaxf(top - bottom, mean) + 2 * quantum, quantum, mean > FINE * quantum,
            most[3] > 0 && most[4] > 0};
}

// Whether sample `at` is one of `held` equal ones in a row.
DEVICE bool is_in_run(Stored stored, long long length, long long at, int held) {
    const double value = stored[at];
    long long first = at, stop = at + 1;
    while (stop - first < held && first > 0 && stored[first - 1] == value) --first;
    while (stop - first < held && stop < length && stored[stop] == value) ++stop;
    return stop - first >= held;
}

// Every `stride`th sample of a patched second.
struct Probes {
    const float* x;
    int stride, count;

    __device__ float operator[](int i) const {
        return i >= 0 && i < count ? x[i * stride] : not_a_number();
    }
    __device__ float slope(int i) const { return (*this)[i + 1] - (*this)[i]; }
    __device__ float bend(int i) const { return fabsf(slope(i + 1) - slope(i)); }
};

// Whether place `at` lies at either end of a straight bend, in a line of them.
DEVICE bool is_on_line(Probes probes, int at, float limit) {
    int run = 0;
    for (int i = at - LINE_BENDS; i < at + LINE_BENDS && run < LINE_BENDS; ++i)
        run = probes.bend(i) <= limit && probes.slope(i + 1) != 0 ? run + 1 : 0;
    return run >= LINE_BENDS;
}

// `patched` is `samples` with NaN where they are lost, and `measures` is (channels, seconds, 3).
// The first second begins `before` samples ahead of the first sample.
KERNEL find_faults(const unsigned char* __restrict__ stored, int type, long long stride,
                   long long low, long long length, const float* __restrict__ samples, int seconds,
                   int before, int second, int held, int probe_stride, float* patched,
                   float* __restrict__ measures) {
    const int channel = blockIdx.x / seconds;
    const long long begin = (long long)(blockIdx.x % seconds) * second - before;
    const long long first = max(begin, 0LL);
    const int count = (int)(min(begin + second, length) - first);
    const float* x = samples + channel * length + first;
    float* out = patched + channel * length + first;
    const Stored raw = {stored, type, channel * stride + low};
    const Outline range = outline_of(x, count);

    int counts[2] = {0, 0};  // lost, clipped
    for (int i = threadIdx.x; i < count; i += THREADS) {
        const float value = finite_or_nan(x[i]), outside = range.outside(value);
        const bool beyond = outside > EDGE * range.size;
        const bool suspect = beyond || (range.fine && outside < 0);
        const bool lost = isfinite(value) && (!range.turns || outside > FAR * range.size ||
                                              (suspect && is_in_run(raw, length, first + i, held)));
        counts[0] += lost;
        counts[1] += i + 1 < count && x[i + 1] == value && outside >= 0 && !beyond &&
                     range.size > WIDE * range.quantum && range.turns;
        out[i] = lost ? not_a_number() : value;
    }
    block_reduce(counts, Sum());  // which also waits for `out`

    const int lead = (int)((probe_stride - (first - begin) % probe_stride) % probe_stride);
    const Probes probes = {out + lead, probe_stride, (count - lead + probe_stride - 1) / probe_stride};
    float largest = 0, bends[2] = {0, 0};
    for (int i = threadIdx.x; i < probes.count; i += THREADS) {
        if (fabsf(probes.slope(i)) > largest) largest = fabsf(probes.slope(i));
        if (!isfinite(probes.bend(i))) continue;
        bends[0] += probes.bend(i);
        bends[1] += 1;
    }
    largest = block_reduce(largest, Max());
    block_reduce(bends, Sum());
    const bool rough = bends[0] / bends[1] > ROUGH * range.quantum;
    int found[3] = {0, 0, 0};  // probes on lines, a step's rivals, steps that last
    for (int i = threadIdx.x; i < probes.count; i += THREADS) {
        const float slope = probes.slope(i);
        const float across = probes[i + 1 + STEP_PROBES] - probes[i - STEP_PROBES];
        found[0] += rough && is_on_line(probes, i, STRAIGHT * range.quantum);
        found[1] += fabsf(slope) > STEP_RIVAL * largest;
        found[2] += fabsf(slope) == largest && (slope > 0 ? across : -across) > STEP_LASTS * largest;
    }
    block_reduce(found, Sum());
    if (threadIdx.x) return;
    float* own = measures + (long long)blockIdx.x * MEASURES;
    own[LOST] = (float)(counts[0] + probe_stride * found[0]) / second;
    own[CLIPPED] = (float)counts[1] / second;
    own[STEP] = largest > STEP_SIZE * range.size && found[2] > 0 && found[1] <= STEP_RIVALS;
}
