// Newton's method for ridge logistic fits. ictal_kernels/glm/newton.py and terms.py hold the
// definitions. A round is these four kernels in order, and takes every unfinished fit one pass on.
//
// `scores` is (blocks, columns, THREADS), a thread a row. A block's sums are floats, and sums of
// blocks are doubles. Each fit goes down the penalties at its own pace.
#include "block.cuh"

static_assert(BLOCK_ROWS == THREADS && FITS == WARPS, "a thread a row, and a warp a fit");

// The columns of `counts` and of `levels`, which have a row a fit.
constexpr int WIDTH = 0, STAGE = 1, PASSES = 2, MOVED = 3, RENEW = 4, COUNTS = 5;
constexpr int LOSS = 0, OBJECTIVE = 1, PROMISE = 2, BEFORE = 3, SPACING = 4, LEVELS = 5;
// The rows of a fit's (VECTORS, columns).
constexpr int POINT = 0, STEP = 1, GRADIENT = 2, VECTORS = 3;

// A value for each of the fits that share one reading of the scores. It loads as two vectors.
struct alignas(16) Fits {
    float of[FITS];
};

// A fit's coefficient in `trials`, which is (groups of FITS, columns, FITS).
DEVICE long long trial_at(int fit, int column, int columns) {
    return ((long long)(fit / FITS) * columns + column) * FITS + fit % FITS;
}

// The loss and gradient at the trial points, as (fits, parts, 1 + columns) `sums`. `curvature` is
// (fits, blocks, THREADS); if `sampled`, it is the rows' running importance in each block.
KERNEL pass_over_rows(const float* __restrict__ scores, const float* __restrict__ signs,
                      const float* __restrict__ weights, const float* __restrict__ leverage,
                      long long blocks, int columns, int sampled, const int* __restrict__ counts,
                      int fits, int penalties, const float* __restrict__ trials, int parts,
                      double* __restrict__ sums, float* __restrict__ curvature) {
    __shared__ Fits errors[THREADS];
    __shared__ float tiles[WARPS][LANES][LANES + 1];  // The spare column avoids bank conflicts.
    const int groups = (fits + FITS - 1) / FITS;
    const int first = blockIdx.x % groups * FITS, part = blockIdx.x / groups;
    int active = 0, width = 0;
    for (int f = 0; f < FITS && first + f < fits; ++f) {
        const int* own = counts + (first + f) * COUNTS;
        if (own[STAGE] < penalties) active |= 1 << f, width = max(width, own[WIDTH]);
    }
    if (!active) return;
    const Fits* trial = (const Fits*)(trials + trial_at(first, 0, columns));
    const bool is_kept = active >> warp() & 1;  // this warp's fit, when the warps' sums are added
    const long long kept_at = ((long long)(first + warp()) * parts + part) * (1 + columns);
    Fits losses = {};

    for (long long block = part; block < blocks; block += parts) {
        const long long row = block * THREADS + threadIdx.x;
        const float* z = scores + block * columns * THREADS + threadIdx.x;
        Fits margins = {}, error = {};
#pragma unroll 8
        for (int c = 0; c < width; ++c) {
            const float score = z[c * THREADS];
            const Fits by = trial[c];
#pragma unroll
            for (int f = 0; f < FITS; ++f) margins.of[f] += by.of[f] * score;
        }
        const float sign = signs[row], weight = weights[row], pull = leverage[row];
#pragma unroll
        for (int f = 0; f < FITS; ++f) {
            if (!(active >> f & 1)) continue;
            const float margin = margins.of[f] * sign;
            const float odds = expf(-fminf(fabsf(margin), LARGEST_MARGIN));
            const float likelier = 1 / (1 + odds), rarer = odds * likelier;
            losses.of[f] += weight * (log1pf(odds) - (margin >= 0 ? 0 : margin));
            error.of[f] = (margin < 0 ? likelier : rarer) * -sign * weight;
            float curve = rarer * likelier * weight;
            if (sampled) curve = block_scan(curve * pull, 0.0f, Sum()) + curve * pull;
            curvature[(first + f) * blocks * THREADS + row] = curve;
        }
        errors[threadIdx.x] = error;

        // Each warp turns its rows on their side, so that a lane adds up a column.
        for (int left = 0; left < width; left += LANES) {
            const int wide = min(LANES, width - left);
#pragma unroll 8
            for (int c = 0; c < wide; ++c) tiles[warp()][c][lane()] = z[(left + c) * THREADS];
            __syncwarp();
            if (lane() < wide) {
                Fits slope = {};
#pragma unroll 4
                for (int r = 0; r < LANES; ++r) {
                    const float score = tiles[warp()][lane()][r];
                    const Fits by = errors[warp() * LANES + r];
#pragma unroll
                    for (int f = 0; f < FITS; ++f) slope.of[f] += by.of[f] * score;
                }
#pragma unroll
                for (int f = 0; f < FITS; ++f) tiles[warp()][lane()][f] = slope.of[f];
            }
            __syncthreads();
            if (is_kept && lane() < wide) {
                float slope = 0;
                for (int w = 0; w < WARPS; ++w) slope += tiles[w][lane()][warp()];
                double& kept = sums[kept_at + 1 + left + lane()];
                kept = (block == part ? 0.0 : kept) + (double)slope;
            }
            __syncthreads();
        }
    }
#pragma unroll
    for (int f = 0; f < FITS; ++f) {
        if (!(active >> f & 1)) continue;
        const double loss = block_reduce((double)losses.of[f], Sum());
        if (warp() == f && lane() == 0) sums[kept_at] = loss;
    }
}

// The squared length of point + along * step, without the intercept. Every thread gets it.
DEVICE double squared_length(const double* own, int columns, int width, double along) {
    double sum = 0;
    for (int c = 1 + threadIdx.x; c < width; c += THREADS) {
        const double value = own[POINT * columns + c] + along * own[STEP * columns + c];
        sum += value * value;
    }
    return block_reduce(sum, Sum());
}

// Takes each fit's trial point or halves its step, and decides whether its Hessian is renewed. For
// a sample of rows, `running` (fits, blocks) is the importance before each block. A block a fit.
KERNEL judge_trials(const double* __restrict__ sums, int parts, const float* __restrict__ curvature,
                    long long blocks, int columns, int sampled, int* counts, double* levels,
                    double* vectors, const double* __restrict__ ridges, int penalties,
                    double* __restrict__ running) {
    __shared__ double of_warp[WARPS][LANES];
    const long long fit = blockIdx.x;
    int* count = counts + fit * COUNTS;
    if (count[STAGE] == penalties) return;
    double *level = levels + fit * LEVELS, *own = vectors + fit * VECTORS * columns;
    const double* found = sums + fit * parts * (1 + columns);
    const int width = count[WIDTH];
    const double objective = level[OBJECTIVE], promise = level[PROMISE], before = level[BEFORE];

    double loss = 0;
    for (int part = threadIdx.x; part < parts; part += THREADS) loss += found[part * (1 + columns)];
    loss = block_reduce(loss, Sum());
    const double reached = loss + ridges[count[STAGE]] * squared_length(own, columns, width, 1) / 2;
    const bool better = reached <= objective * (1 + (double)LOSS_ROUNDING);
    const bool is_far = promise > (double)SMALL_STEP * objective;
    const bool renew = better && (is_far || promise > (double)SLOW_FALL * before);
    if (threadIdx.x == 0) {
        count[MOVED] = better, count[RENEW] = renew, ++count[PASSES];
        if (better) level[LOSS] = loss, level[BEFORE] = promise;
    }
    for (int c = threadIdx.x; c < width; c += THREADS) {
        if (better) own[POINT * columns + c] += own[STEP * columns + c];
        else own[STEP * columns + c] /= 2;
    }
    for (int left = 0; better && left < width; left += LANES) {
        const int c = left + lane();
        double slope = 0;
#pragma unroll 8
        for (int part = warp(); c < width && part < parts; part += WARPS)
            slope += found[part * (1 + columns) + 1 + c];
        of_warp[warp()][lane()] = slope;
        __syncthreads();
        if (warp() == 0 && c < width) {
            for (int w = 1; w < WARPS; ++w) slope += of_warp[w][lane()];
            own[GRADIENT * columns + c] = slope;
        }
        __syncthreads();
    }

    if (!(renew && sampled)) return;
    const float* totals = curvature + fit * blocks * THREADS + THREADS - 1;
    const long long each = (blocks + THREADS - 1) / THREADS;
    const long long begin = min(threadIdx.x * each, blocks), end = min(begin + each, blocks);
    double sum = 0;
    for (long long block = begin; block < end; ++block) sum += (double)totals[block * THREADS];
    sum = block_scan(sum, 0.0, Sum());
    for (long long block = begin; block < end; ++block)
        running[fit * blocks + block] = sum, sum += (double)totals[block * THREADS];
    if (threadIdx.x == THREADS - 1) level[SPACING] = sum / HESSIAN_ROWS;
}

// How many of `count` rising values are at most `mark`.
template <typename T> DEVICE long long at_most(const T* values, long long count, T mark) {
    long long low = 0;
    while (low < count) {
        const long long middle = (low + count) / 2;
        if (values[middle] <= mark) low = middle + 1;
        else count = middle;
    }
    return low;
}

// The Hessians, on and above the diagonal, as (fits, splits, columns, columns). If `sampled`,
// the rows are HESSIAN_ROWS drawn at even steps through their running importance. A block a fit, a
// split of the rows and a SIDE x SIDE tile, of which a thread has CELLS x CELLS.
KERNEL sum_hessians(const float* __restrict__ scores, const float* __restrict__ leverage,
                    const float* __restrict__ curvature, const double* __restrict__ running,
                    long long blocks, int columns, int sampled, const int* __restrict__ counts,
                    const double* __restrict__ levels, int splits, float* __restrict__ hessians) {
    constexpr int ACROSS = 16, CELLS = SIDE / ACROSS;
    __shared__ long long places[THREADS];
    __shared__ float scales[THREADS];
    __shared__ float sides[2][LANES][SIDE + 1];
    const int tiles = (columns + SIDE - 1) / SIDE, split = blockIdx.x / (tiles * tiles) % splits;
    const int top = blockIdx.x / tiles % tiles * SIDE, left = blockIdx.x % tiles * SIDE;
    const long long fit = blockIdx.x / (tiles * tiles) / splits;
    const int width = counts[fit * COUNTS + WIDTH];
    if (!counts[fit * COUNTS + RENEW] || top > left || left >= width) return;
    const float* curve = curvature + fit * blocks * THREADS;
    const int down = threadIdx.x / ACROSS * CELLS, across = threadIdx.x % ACROSS * CELLS;
    const bool is_wanted = left + across < width && top + down <= left + across;
    const int other = top < left, chunks = sampled ? HESSIAN_ROWS / THREADS : blocks;
    float total[CELLS][CELLS] = {};

    for (int chunk = split; chunk < chunks; chunk += splits) {
        long long block = chunk, place = threadIdx.x;
        float weight;
        if (sampled) {
            const double spacing = levels[fit * LEVELS + SPACING], *before = running + fit * blocks;
            const double mark = (chunk * THREADS + threadIdx.x + 0.5) * spacing;
            block = at_most(before + 1, blocks - 1, mark);
            place = at_most(curve + block * THREADS, THREADS - 1, (float)(mark - before[block]));
            // Its curvature, times the spacing over its importance.
            weight = (float)spacing / leverage[block * THREADS + place];
        } else {
            weight = curve[block * THREADS + place];
        }
        places[threadIdx.x] = block * columns * THREADS + place;
        scales[threadIdx.x] = sqrtf(weight);
        __syncthreads();
        for (int r = lane(); r < THREADS; r += LANES) {
            for (int side = 0; side <= other; ++side) {
                const int from = side ? left : top;
                const int wide = min(SIDE, (width - from + CELLS - 1) / CELLS * CELLS);
#pragma unroll 4
                for (int c = warp(); c < wide; c += WARPS)
                    sides[side][lane()][c] =
                        from + c < width ? scores[places[r] + (from + c) * THREADS] * scales[r] : 0;
            }
            __syncthreads();
            if (is_wanted) {
                // Short sums first, which keeps the rounding within HESSIAN_ROUNDING.
                float sum[CELLS][CELLS] = {};
#pragma unroll 4
                for (int row = 0; row < LANES; ++row)
#pragma unroll
                    for (int i = 0; i < CELLS; ++i)
#pragma unroll
                        for (int j = 0; j < CELLS; ++j)
                            sum[i][j] += sides[0][row][down + i] * sides[other][row][across + j];
#pragma unroll
                for (int i = 0; i < CELLS; ++i)
#pragma unroll
                    for (int j = 0; j < CELLS; ++j) total[i][j] += sum[i][j];
            }
            __syncthreads();
        }
    }
    float* own = hessians + (fit * splits + split) * columns * columns;
#pragma unroll
    for (int i = 0; i < CELLS; ++i)
#pragma unroll
        for (int j = 0; j < CELLS; ++j)
            if (top + down + i <= left + across + j && left + across + j < width)
                own[(top + down + i) * columns + left + across + j] = total[i][j];
}

// Row i of an upper triangle that is packed by rows, with the right-hand side as column `width`.
DEVICE double* row_of(double* system, int width, int i) {
    return system + i * width - i * (i - 1) / 2;
}

// The Newton step, by elimination without pivoting. Returns twice the fall that it promises.
DEVICE double newton_step(const float* hessian, int columns, int width, double ridge, double* own,
                          double* system) {
    const auto slope = [&](int i) {
        return own[GRADIENT * columns + i] + (i ? ridge : 0.0) * own[POINT * columns + i];
    };
    const auto added = [&](int i) {
        return (i ? ridge : 0.0) + (double)(HESSIAN_ROUNDING * hessian[i * columns + i]) + 1e-30;
    };
    // A pivot is kept as its inverse. Only rounding could take it below what the diagonal gained.
    const auto inverse = [&](int i, double pivot) { return 1 / fmax(fabs(pivot), added(i)); };
    for (int i = warp(); i < width; i += WARPS)
        for (int c = i + lane(); c <= width; c += LANES) {
            double value = c == width ? -slope(i) : (double)hessian[i * columns + c];
            if (c == i) value += added(i);
            row_of(system, width, i)[c] = c == 0 ? inverse(0, value) : value;
        }
    for (int j = 0; j < width; ++j) {
        __syncthreads();
        const double* above = row_of(system, width, j);
        for (int i = j + 1 + warp(); i < width; i += WARPS) {
            double* row = row_of(system, width, i);
            const double times = above[i] * above[j];
            for (int c = i + lane(); c <= width; c += LANES) {
                const double value = row[c] - times * above[c];
                row[c] = c == j + 1 ? inverse(c, value) : value;
            }
        }
    }
    // One warp goes back up, as each row has only one value to change.
    double promise = 0;
    for (int j = width - 1; warp() == 0 && j >= 0; --j) {
        const double step = row_of(system, width, j)[width] * row_of(system, width, j)[j];
        for (int i = lane(); i < j; i += LANES)
            row_of(system, width, i)[width] -= row_of(system, width, i)[j] * step;
        if (lane() == 0) own[STEP * columns + j] = step, promise += slope(j) * step;
        __syncwarp();
    }
    return fabs(block_reduce(promise, Sum()));
}

// Each fit's next trial point. One that has finished with a penalty writes its coefficients, and
// then 1 or 0 for whether it converged, in (penalties, fits, columns + 1) `found`, and goes on.
// Its equations are in shared memory, or else in its `spare` doubles of `systems`. A block a fit.
KERNEL next_trials(float* hessians, int splits, int columns, int* counts, double* levels,
                   double* vectors, const double* __restrict__ ridges, int penalties,
                   double* systems, int spare, float* __restrict__ trials,
                   double* __restrict__ found) {
    const long long fit = blockIdx.x;
    int* count = counts + fit * COUNTS;
    int stage = count[STAGE], passes = count[PASSES], moved = count[MOVED];
    if (stage == penalties) return;
    double *level = levels + fit * LEVELS, *own = vectors + fit * VECTORS * columns;
    double* system = spare ? systems + fit * spare : (double*)dynamic_shared;
    const int width = count[WIDTH];
    float* hessian = hessians + fit * splits * columns * columns;

    // The first split keeps the total, which later steps may use again.
    for (int i = warp(); count[RENEW] && i < width; i += WARPS)
        for (int c = i + lane(); c < width; c += LANES) {
            double sum = 0;
#pragma unroll 8
            for (long long split = 0; split < splits; ++split)
                sum += (double)hessian[(split * columns + i) * columns + c];
            hessian[i * columns + c] = sum;
        }
    const double length = squared_length(own, columns, width, 0);
    double promise = level[PROMISE], objective = 0;
    for (; stage < penalties; ++stage, passes = 0, moved = true) {
        if (moved) promise = newton_step(hessian, columns, width, ridges[stage], own, system);
        objective = level[LOSS] + ridges[stage] * length / 2;
        if (promise > (double)TOLERANCE * objective && passes < MOST_PASSES) break;
        const bool done = promise <= (double)TOLERANCE * objective;
        double* result = found + (stage * (long long)gridDim.x + fit) * (columns + 1);
        for (int c = threadIdx.x; c < columns; c += THREADS)
            result[c] = own[POINT * columns + c] + own[STEP * columns + c] * done;
        if (threadIdx.x == 0) result[columns] = done;
    }
    for (int c = threadIdx.x; c < width; c += THREADS)
        trials[trial_at(fit, c, columns)] = own[POINT * columns + c] + own[STEP * columns + c];
    if (threadIdx.x != 0) return;
    count[STAGE] = stage, count[PASSES] = passes, count[RENEW] = false;
    level[OBJECTIVE] = objective, level[PROMISE] = promise;
    if (passes == 0) level[BEFORE] = (double)infinity();
}
