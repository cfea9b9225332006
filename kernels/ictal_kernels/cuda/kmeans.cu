// k-means in the precision `real`. ictal_kernels/kmeans.py holds the definition.
//
// A problem is cut into tiles of points, and a warp takes one tile for one run, which is one start
// of a problem. The runs of a tile are neighbours in the grid, so they share it in the cache.
// Where every problem is one tile, a warp takes its run to the end. Otherwise a launch is a step.
#include "block.cuh"

// A lane holds the distances of so many points from so many centres.
constexpr int POINTS = 4, CENTRES = 4;

// One tile in one run. `tiles` is (tiles, 5): see `_tiles` in kmeans.py.
struct Tile {
    long long first, run, slot;  // its first point; the run's number, and its first place in sums
    int size, restart, place, count;  // it is at `place` among its problem's `count` tiles

    __device__ Tile(const long long* tiles, long long tile, int restart_, int restarts) {
        const long long* own = tiles + 5 * tile;
        first = own[0], size = own[1], place = own[3], count = own[4], restart = restart_;
        run = own[2] * restarts + restart;
        slot = (tile - place) * restarts + (long long)restart * count;
    }
};

// (d, total), so that the lanes read neighbours.
struct Points {
    const real* __restrict__ values;
    long long total;
    int d;

    __device__ real at(long long point, int dimension) const {
        return values[dimension * total + point];
    }
};

// The first of `count` weights at which their running sum passes `share` of the whole, or else 0.
// `share` becomes the share of that weight at which it does.
DEVICE int pick(const real* weights, int count, double& share) {
    const int each = (count + LANES - 1) / LANES;
    const int begin = min(lane() * each, count), end = min(begin + each, count);
    double own = 0;
    for (int i = begin; i < end; ++i) own += (double)weights[i];
    const double through = warp_scan(own, Sum());
    double left = share * __shfl_sync(ALL_LANES, through, LANES - 1);
    const double before = __shfl_up_sync(ALL_LANES, through, 1);
    if (lane() > 0) left -= before;
    int found = begin;
    for (; found < end && !(weights[found] > 0 && (double)weights[found] > left); ++found)
        left -= (double)weights[found];
    const int winner = LANES - warp_all(found < end ? LANES - lane() : 0, Max());
    if (found < end) left /= (double)weights[found];
    share = __shfl_sync(ALL_LANES, left, winner % LANES);
    found = __shfl_sync(ALL_LANES, found, winner % LANES);
    return winner < LANES ? found : 0;
}

DEVICE void take_as_centre(Points points, long long point, real* centre) {
    for (int j = lane(); j < points.d; j += LANES) centre[j] = points.at(point, j);
}

// Lowers each point's squared distance from the centres so far. Lane 0 gets their sum.
DEVICE real offer(Points points, Tile tile, const real* centre, bool is_first, real* nearest) {
    real sum = 0;
    for (int i = lane(); i < tile.size; i += LANES) {
        real distance = 0;
#pragma unroll 4
        for (int j = 0; j < points.d; ++j) {
            const real apart = points.at(tile.first + i, j) - centre[j];
            distance += apart * apart;
        }
        sum += nearest[i] = is_first || distance < nearest[i] ? distance : nearest[i];
    }
    return warp_reduce(sum, Sum());
}

// Gives each point to its nearest centre, the first of equals. Returns whether any label changed.
DEVICE bool assign(Points points, Tile tile, const real* centres, int k, int* labels,
                   real* spread) {
    real sum = 0;
    int moved = 0;
    for (int i = lane(); i < tile.size; i += POINTS * LANES) {
        real least[POINTS] = {};
        int label[POINTS] = {};
        for (int c = 0; c < k; c += CENTRES) {
            real distances[POINTS][CENTRES] = {};
#pragma unroll 2
            for (int j = 0; j < points.d; ++j) {
                real centre[CENTRES];
#pragma unroll
                for (int g = 0; g < CENTRES; ++g)
                    centre[g] = centres[min(c + g, k - 1) * points.d + j];
#pragma unroll
                for (int p = 0; p < POINTS; ++p) {
                    const real x = points.at(tile.first + min(i + p * LANES, tile.size - 1), j);
#pragma unroll
                    for (int g = 0; g < CENTRES; ++g)
                        distances[p][g] += (x - centre[g]) * (x - centre[g]);
                }
            }
#pragma unroll
            for (int p = 0; p < POINTS; ++p)
#pragma unroll
                for (int g = 0; g < CENTRES; ++g)
                    if (c + g == 0 || (c + g < k && distances[p][g] < least[p]))
                        least[p] = distances[p][g], label[p] = c + g;
        }
#pragma unroll
        for (int p = 0; p < POINTS; ++p) {
            if (i + p * LANES >= tile.size) break;
            sum += least[p], moved |= labels[i + p * LANES] != label[p];
            labels[i + p * LANES] = label[p];
        }
    }
    sum = warp_reduce(sum, Sum());
    if (lane() == 0) *spread = sum;
    return warp_all(moved, Max());
}

// For each cluster, lane 0 gives `use` its count as dimension d, and then the sum of its points'
// offsets from its centre in each dimension. Unlike the points, offsets keep their digits in a sum.
template <typename Use>
DEVICE void tally(Points points, Tile tile, const real* centres, int k, const int* labels,
                  Use use) {
    for (int c = 0; c < k; c += CENTRES) {
        real counts[CENTRES] = {};
        for (int j = points.d; j >= 0; --j) {
            const bool counting = j == points.d;
            real centre[CENTRES], sums[CENTRES] = {};
#pragma unroll
            for (int g = 0; g < CENTRES; ++g)
                centre[g] = counting || c + g >= k ? 0 : centres[(c + g) * points.d + j];
#pragma unroll 4
            for (int i = lane(); i < tile.size; i += LANES) {
                const real x = counting ? 1 : points.at(tile.first + i, j);
                const int label = labels[i] - c;
#pragma unroll
                for (int g = 0; g < CENTRES; ++g) sums[g] += label == g ? x - centre[g] : 0;
            }
#pragma unroll
            for (int g = 0; g < CENTRES; ++g) {
                if (c + g >= k) break;
                const real sum = warp_reduce(sums[g], Sum());
                if (counting) counts[g] = sum;
                if (lane() == 0) use(c + g, j, sum, counts[g]);
            }
        }
    }
}

// Whole runs of problems of one tile. `draws` is (restarts, drawn), and `drawn` is k, or else 0 to
// start from `centres`, which is (runs, k, d). `nearest` and `labels` are (restarts, total).
KERNEL whole_runs(const real* values, long long total, int d, const long long* tiles,
                  long long count, int restarts, real* centres, int k, const float* draws,
                  int drawn, real* nearest, int* labels, real* spreads) {
    const long long job = warp_in_grid();
    if (job >= count * restarts) return;
    const Points points = {values, total, d};
    const Tile tile(tiles, job / restarts, job % restarts, restarts);
    const long long at = tile.restart * total + tile.first;
    real* own = centres + tile.run * k * d;
    for (int c = 0; c < drawn; ++c) {
        double share = draws[tile.restart * k + c];
        if (c > 0) offer(points, tile, own + (c - 1) * d, c == 1, nearest + at);
        __syncwarp();
        const int point = c > 0 ? pick(nearest + at, tile.size, share) : (int)(share * tile.size);
        take_as_centre(points, tile.first + point, own + c * d);
        __syncwarp();
    }
    for (int iteration = 0;; ++iteration) {
        const bool moved = assign(points, tile, own, k, labels + at, spreads + tile.slot);
        if (!moved || iteration == MAX_ITERATIONS) return;
        tally(points, tile, own, k, labels + at, [&](int c, int j, real sum, real members) {
            if (j < d && members > 0) own[c * d + j] += sum / members;
        });
        __syncwarp();
    }
}

// Each tile's squared distances from the centres up to number c, and their sum.
KERNEL offer_centre(const real* values, long long total, int d, const long long* tiles,
                    long long count, int restarts, const real* __restrict__ centres, int k, int c,
                    real* nearest, real* spreads) {
    const long long job = warp_in_grid();
    if (job >= count * restarts) return;
    const Tile tile(tiles, job / restarts, job % restarts, restarts);
    real* own = nearest + tile.restart * total + tile.first;
    const real sum = offer({values, total, d}, tile, centres + (tile.run * k + c) * d, c == 0, own);
    if (lane() == 0) spreads[tile.slot + tile.place] = sum;
}

// Centre c of each run: first a tile is drawn, and then a point in it. `heads` are the problems'
// first tiles. A warp a run.
KERNEL draw_centre(const real* values, long long total, int d, const long long* tiles,
                   const long long* heads, long long problems, int restarts, real* centres, int k,
                   int c, const float* draws, const real* nearest, const real* spreads) {
    const long long job = warp_in_grid();
    if (job >= problems * restarts) return;
    const long long head = heads[job / restarts];
    const Tile first(tiles, head, job % restarts, restarts);
    double share = draws[first.restart * k + c];
    const int place = c > 0 ? pick(spreads + first.slot, first.count, share) : first.count - 1;
    const Tile tile(tiles, head + place, first.restart, restarts);
    const long long point =
        c > 0 ? tile.first + pick(nearest + tile.restart * total + tile.first, tile.size, share)
              : first.first + (long long)(share * (tile.first + tile.size - first.first));
    take_as_centre({values, total, d}, point, centres + (job * k + c) * d);
}

// Half of an iteration, for the runs in which the last one moved a point. `moves` counts each run's
// iterations that did. `sums` holds (k, d + 1, the problem's tiles) for each run.
KERNEL assign_tiles(const real* values, long long total, int d, const long long* tiles,
                    long long count, int restarts, const real* __restrict__ centres, int k,
                    int iteration, int* moves, int* labels, real* spreads, real* sums) {
    const long long job = warp_in_grid();
    if (job >= count * restarts) return;
    const Points points = {values, total, d};
    const Tile tile(tiles, job / restarts, job % restarts, restarts);
    // Another tile may have raised it already, which changes nothing here.
    if (moves[tile.run] < iteration) return;
    const real* own = centres + tile.run * k * d;
    int* own_labels = labels + tile.restart * total + tile.first;
    if (assign(points, tile, own, k, own_labels, spreads + tile.slot + tile.place) && lane() == 0)
        moves[tile.run] = iteration + 1;
    real* own_sums = sums + tile.slot * k * (d + 1) + tile.place;
    tally(points, tile, own, k, own_labels, [&](int c, int j, real sum, real) {
        own_sums[((long long)c * (d + 1) + j) * tile.count] = sum;
    });
}

DEVICE real sum_of(const real* values, int count) {
    real sum = 0;
    for (int i = lane(); i < count; i += LANES) sum += values[i];
    return warp_total(sum);
}

// The other half. A warp a run, cluster and dimension.
KERNEL move_centres(int d, const long long* tiles, const long long* heads, long long problems,
                    int restarts, real* centres, int k, int iteration, const int* moves,
                    const real* sums) {
    const long long job = warp_in_grid(), run = job / d / k;
    if (run >= problems * restarts || moves[run] <= iteration) return;
    const Tile tile(tiles, heads[run / restarts], run % restarts, restarts);
    const real* own = sums + (tile.slot * k + job / d % k * tile.count) * (d + 1);
    const real members = sum_of(own + (long long)d * tile.count, tile.count);
    const real sum = sum_of(own + job % d * tile.count, tile.count);
    if (lane() == 0 && members > 0) centres[job] += sum / members;
}

// The run of each problem that has the least inertia, the first of equals. A warp a tile.
KERNEL keep_best(long long total, int d, const long long* tiles, long long count, int restarts,
                 const real* centres, int k, const int* labels, const real* spreads,
                 real* best_centres, long long* best_labels, real* inertia) {
    const long long job = warp_in_grid();
    if (job >= count) return;
    int best = 0;
    real least = 0;
    for (int restart = 0; restart < restarts; ++restart) {
        const Tile tried(tiles, job, restart, restarts);
        const real spread = sum_of(spreads + tried.slot, tried.count);
        if (restart == 0 || spread < least) least = spread, best = restart;
    }
    const Tile tile(tiles, job, best, restarts);
    for (int i = lane(); i < tile.size; i += LANES)
        best_labels[tile.first + i] = labels[best * total + tile.first + i];
    if (tile.place > 0) return;
    const long long problem = tile.run / restarts;
    for (int i = lane(); i < k * d; i += LANES)
        best_centres[problem * k * d + i] = centres[tile.run * k * d + i];
    if (lane() == 0) inertia[problem] = least;
}
