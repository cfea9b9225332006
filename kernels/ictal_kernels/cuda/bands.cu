// Band powers, on either side of cuFFT. ictal_kernels/bands.py holds the definition.
//
// A warp takes one piece of a window, or of a band, so short and long windows both fill the GPU.
#include "block.cuh"

// Tapers windows `first` on of (channels, length) samples, each less a level of its own, and gives
// the sum of each piece before the taper. `Exact` loses nothing of a sample as the level comes off.
template <typename Exact, typename Stored>
DEVICE void taper_windows(const Stored* __restrict__ samples, long long length,
                          const long long* __restrict__ starts, long long windows, long long first,
                          long long count, const float* __restrict__ taper, int n, int centred,
                          float* __restrict__ tapered, float* __restrict__ sums) {
    const int pieces = (n + PIECE - 1) / PIECE;
    const long long job = warp_in_grid(), row = job / pieces;
    if (row >= count) return;
    const Stored* x = samples + (first + row) / windows * length + starts[(first + row) % windows];
    // The median of three, since any one sample may be an artifact.
    const Exact a = x[0], b = x[n / 2], c = x[n - 1];
    const Exact level = centred ? clamp(c, a < b ? a : b, a < b ? b : a) : 0;
    const int begin = job % pieces * PIECE, end = begin + min(PIECE, n - begin);
    float sum = 0;
#pragma unroll 4
    for (int i = begin + lane(); i < end; i += LANES) {
        const float value = (Exact)x[i] - level;
        // Only the sum tells of a missing sample, so cuFFT cannot pass it to another window.
        tapered[row * n + i] = isfinite(value) ? value * taper[i] : 0.0f;
        sum += value;
    }
    sum = warp_reduce(sum, Sum());
    if (lane() == 0) sums[job] = sum;
}

KERNEL taper_int16(const short* samples, long long length, const long long* starts,
                   long long windows, long long first, long long count, const float* taper, int n,
                   int centred, float* out, float* sums) {
    taper_windows<float>(samples, length, starts, windows, first, count, taper, n, centred,
                         out, sums);
}

KERNEL taper_int32(const int* samples, long long length, const long long* starts,
                   long long windows, long long first, long long count, const float* taper, int n,
                   int centred, float* out, float* sums) {
    taper_windows<long long>(samples, length, starts, windows, first, count, taper, n, centred,
                             out, sums);
}

KERNEL taper_float32(const float* samples, long long length, const long long* starts,
                     long long windows, long long first, long long count, const float* taper, int n,
                     int centred, float* out, float* sums) {
    taper_windows<float>(samples, length, starts, windows, first, count, taper, n, centred,
                         out, sums);
}

KERNEL taper_float64(const double* samples, long long length, const long long* starts,
                     long long windows, long long first, long long count, const float* taper, int n,
                     int centred, float* out, float* sums) {
    taper_windows<double>(samples, length, starts, windows, first, count, taper, n, centred,
                          out, sums);
}

// (count, n / 2 + 1) transforms -> (count, bands, parts) powers, a part being PIECE of a band's
// (first, stop) bins. `leak` is what a window's sum adds to bins 0 and 1, where it comes off.
KERNEL sum_bands(const float2* __restrict__ transforms, long long count, int n,
                 const float* __restrict__ sums, const float* __restrict__ leak,
                 const long long* __restrict__ bins, int bands, int parts,
                 float* __restrict__ powers) {
    const int pieces = (n + PIECE - 1) / PIECE;
    const long long job = warp_in_grid(), row = job / parts;
    if (row >= count) return;
    const int part = job % parts;
    float sum = 0;
    for (int piece = lane(); piece < pieces; piece += LANES) sum += sums[row * pieces + piece];
    sum = pieces == 1 ? sums[row] : warp_total(sum);
    const float2* transform = transforms + row * (n / 2 + 1);
    for (int band = 0; band < bands; ++band) {
        const int begin = bins[2 * band] + part * PIECE;
        const int end = min(begin + PIECE, (int)bins[2 * band + 1]);
        float power = 0;
#pragma unroll 4
        for (int k = begin + lane(); k < end; k += LANES) {
            float2 value = transform[k];
            if (k < 2) value.x -= sum * leak[k];
            power += squared_modulus(value) * (k == 0 || 2 * k == n ? 1 : 2);
        }
        power = warp_reduce(power, Sum());
        if (lane() == 0)
            powers[(row * bands + band) * parts + part] = isfinite(sum) ? power : not_a_number();
    }
}
