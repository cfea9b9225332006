// Phase-amplitude coupling. ictal_kernels/coupling.py and wavelet.py hold the definitions.
#include "block.cuh"

// The bin nearest to a wavelet's frequency.
DEVICE int carrier_bin(float frequency, int size, float rate) {
    return rintf(frequency * size / rate);
}

// A spectrum of `size` bins -> (rows, size / step) for an unscaled inverse FFT, by the wavelets
// from `column` on. Each carrier moves to bin 0, which leaves a slow envelope. A thread a value.
KERNEL weigh_spectrum(const float2* __restrict__ spectrum, const float* __restrict__ frequencies,
                      int column, int rows, float rate, int size, int step,
                      float2* __restrict__ weighed) {
    const long long i = thread_in_grid();
    const int points = size / step, k = i % points;
    if (i >= (long long)rows * points) return;
    const float frequency = frequencies[column + i / points];
    const float deviations = (k * (rate / size) - frequency) * MORLET_CYCLES / frequency;
    const float gain = expf(-0.5f * deviations * deviations) * sqrtf(MORLET_CENTRE / frequency);
    const int slot = (k + points - carrier_bin(frequency, size, rate)) % points;
    weighed[i - k + slot] = spectrum[k] * (gain / size);
}

// Lagrange's weights on the points from FIRST_TAP on, for a place between points 0 and 1.
DEVICE void lagrange_weights(float place, float (&weights)[TAPS]) {
#pragma unroll
    for (int k = 0; k < TAPS; ++k) {
        weights[k] = 1;
#pragma unroll
        for (int j = 0; j < TAPS; ++j)
            if (j != k) weights[k] *= (place - (FIRST_TAP + j)) * (1.0f / (k - j));
    }
}

// The phase bin at sample t of an envelope whose carrier turns `carrier` times in `period` samples.
DEVICE int phase_bin(float2 z, long long carrier, int period, int t) {
    const float turns = atan2f(z.y, z.x) / (2 * PI) + 0.5f + (float)(carrier * t % period) / period;
    return fminf(fmaxf((turns - floorf(turns)) * BINS, 0.0f), BINS - 1.0f);
}

// Turns (rows, size / step) envelopes, from sample `skip` on, into (samples, rows) amplitudes.
// Those of phases also fill their columns of (samples, phases) bins. A block a tile, so that reads
// and writes are coalesced.
KERNEL by_time(const float2* __restrict__ envelopes, const float* __restrict__ frequencies,
               int column, int rows, float rate, int size, int step, int skip, int samples,
               float* __restrict__ amplitude, unsigned char* __restrict__ bins, int phases) {
    __shared__ float sizes[LANES][LANES + 1];  // The spare column avoids bank conflicts.
    __shared__ int turned[LANES][LANES + 1];
    const int tiles_down = (rows + LANES - 1) / LANES;
    const int top = blockIdx.x % tiles_down * LANES, left = blockIdx.x / tiles_down * LANES;
    const int t = skip + left + lane();
    if (left + lane() < samples && top + warp() < rows) {
        float weights[TAPS];
        lagrange_weights((float)(t % step) / step, weights);
        for (int r = warp(); r < LANES && top + r < rows; r += WARPS) {
            const float2* near = envelopes + (long long)(top + r) * (size / step) + t / step;
            float2 z = make_float2(0, 0);
#pragma unroll
            for (int k = 0; k < TAPS; ++k) z = z + near[FIRST_TAP + k] * weights[k];
            sizes[r][lane()] = sqrtf(squared_modulus(z));
            if (column >= phases) continue;
            const int carrier = carrier_bin(frequencies[column + top + r], size, rate);
            turned[r][lane()] = phase_bin(z, carrier, size, t);
        }
    }
    __syncthreads();
    if (top + lane() >= rows) return;
    for (long long at = left + warp(); at < left + LANES && at < samples; at += WARPS) {
        amplitude[at * rows + top + lane()] = sizes[lane()][at - left];
        if (column < phases) bins[at * phases + column + top + lane()] = turned[lane()][at - left];
    }
}

// The next two take (samples, rows) amplitudes that begin with piece `first`, and fill their own
// columns, from `column` on, of that piece and the following ones.

// Sums of squares, into (pieces, columns). A thread a piece and row.
KERNEL piece_energy(const float* __restrict__ amplitude, int rows, const int* __restrict__ edges,
                    int first, int pieces, float* __restrict__ energy, int column, int columns) {
    const long long i = thread_in_grid(), piece = first + i / rows;
    if (piece >= first + pieces) return;
    const float* own = amplitude + i % rows;
    float sum = 0;
    const long long stop = edges[piece + 1] - edges[first];
    for (long long t = edges[piece] - edges[first]; t < stop; ++t)
        sum += own[t * rows] * own[t * rows];
    energy[piece * columns + column + i % rows] = sum;
}

// Sums by phase bin, into (pieces, phases, BINS, amplitudes + 1); the last column counts samples.
// A thread a piece, phase and row. It owns its bins, so it needs no atomic addition.
KERNEL bin_pieces(const float* __restrict__ amplitude, int rows, const int* __restrict__ edges,
                  int first, int pieces, const unsigned char* __restrict__ bins, int phases,
                  float* __restrict__ binned, int column, int amplitudes) {
    __shared__ float sums[BINS][THREADS];
    const long long i = thread_in_grid(), piece = first + i / (rows + 1) / phases;
    if (piece >= first + pieces) return;
    const int row = i % (rows + 1), phase = i / (rows + 1) % phases;
    for (int bin = 0; bin < BINS; ++bin) sums[bin][threadIdx.x] = 0;
    const long long stop = edges[piece + 1] - edges[first];
    for (long long t = edges[piece] - edges[first]; t < stop; ++t) {
        const float value = row < rows ? amplitude[t * rows + row] : 1.0f;
        sums[bins[t * phases + phase]][threadIdx.x] += value;
    }
    float* own = binned + (piece * phases + phase) * BINS * (amplitudes + 1);
    own += row < rows ? column + row : amplitudes;
    for (int bin = 0; bin < BINS; ++bin) own[bin * (amplitudes + 1)] = sums[bin][threadIdx.x];
}

// (windows, phases, amplitudes) modulation index, from each window's pieces. A thread an element.
KERNEL window_index(const float* __restrict__ binned, int phases, int amplitudes,
                    const int* __restrict__ ranges, int windows, float* __restrict__ index) {
    const long long i = thread_in_grid(), row = i / amplitudes;
    if (row >= (long long)windows * phases) return;
    const int column = i % amplitudes, phase = row % phases, window = row / phases;
    const int first = ranges[2 * window], stop = ranges[2 * window + 1];
    float means[BINS], level = 0;
#pragma unroll
    for (int bin = 0; bin < BINS; ++bin) {
        float sum = 0, count = 0;
#pragma unroll 1
        for (long long piece = first; piece < stop; ++piece) {
            const float* sums = binned + ((piece * phases + phase) * BINS + bin) * (amplitudes + 1);
            sum += sums[column], count += sums[amplitudes];
        }
        means[bin] = sum / fmaxf(count, 1.0f);
        level += means[bin] / BINS;
    }
    float divergence = 0;
#pragma unroll
    for (int bin = 0; bin < BINS; ++bin) {
        const float ratio = means[bin] / level;
        divergence += ratio * logf(fmaxf(ratio, 1e-30f)) - (ratio - 1);
    }
    index[i] = level > 0 ? divergence / (BINS * logf((float)BINS)) : not_a_number();
}

// (rows, amplitudes) sums and (rows,) counts over the counted pieces. A thread a row and column.
KERNEL counted_totals(const float* __restrict__ binned, int rows, int amplitudes,
                      const unsigned char* __restrict__ counted, int pieces,
                      float* __restrict__ sums, float* __restrict__ counts) {
    const int columns = amplitudes + 1;
    const long long i = thread_in_grid(), row = i / columns;
    if (row >= rows) return;
    double total = 0;  // Half an hour has thousands of pieces.
    for (long long piece = 0; piece < pieces; ++piece)
        if (counted[piece]) total += (double)binned[piece * rows * columns + i];
    if (i % columns < amplitudes) sums[row * amplitudes + i % columns] = total;
    else counts[row] = total;
}
