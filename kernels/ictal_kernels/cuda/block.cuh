// What the threads of one block do together. Every thread of the block must make each call.
//
// Sums are formed in a fixed order and floats are never added atomically, so a result does not
// depend on how the GPU schedules its warps. Nothing is included: NVRTC needs no headers.

// Without the second bound, ptxas may spill a register to fit one more block on a multiprocessor.
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 2)
#define DEVICE static __device__ __forceinline__

constexpr int WARPS = THREADS / LANES;
constexpr unsigned ALL_LANES = 0xffffffffu;
constexpr float PI = 3.14159265358979f;

// Sized at launch.
extern __shared__ __align__(16) float dynamic_shared[];

DEVICE float not_a_number() { return __int_as_float(0x7fc00000); }
DEVICE float infinity() { return __int_as_float(0x7f800000); }
DEVICE int lane() { return threadIdx.x % LANES; }
DEVICE int warp() { return threadIdx.x / LANES; }
DEVICE long long thread_in_grid() { return (long long)blockIdx.x * THREADS + threadIdx.x; }
DEVICE long long warp_in_grid() { return thread_in_grid() / LANES; }
template <typename T> DEVICE T clamp(T value, T low, T high) {
    return value < low ? low : value > high ? high : value;
}

struct Sum {
    template <typename T> __device__ T operator()(T a, T b) const { return a + b; }
};
struct Max {
    template <typename T> __device__ T operator()(T a, T b) const { return a > b ? a : b; }
};

// Lane 0 gets the result.
template <typename T, typename Op> DEVICE T warp_reduce(T value, Op op) {
    for (int offset = LANES / 2; offset > 0; offset /= 2)
        value = op(value, __shfl_down_sync(ALL_LANES, value, offset));
    return value;
}

// Every lane gets the result.
template <typename T, typename Op> DEVICE T warp_all(T value, Op op) {
    value = warp_reduce(value, op);
    return __shfl_sync(ALL_LANES, value, 0);
}
template <typename T> DEVICE T warp_total(T value) { return warp_all(value, Sum()); }

// The values of the lanes up to this one, combined in order.
template <typename T, typename Op> DEVICE T warp_scan(T value, Op op) {
    for (int offset = 1; offset < LANES; offset *= 2) {
        const T earlier = __shfl_up_sync(ALL_LANES, value, offset);
        if (lane() >= offset) value = op(earlier, value);
    }
    return value;
}

// Reduces N values at once, in place. Every thread gets the results.
template <int N, typename T, typename Op> DEVICE void block_reduce(T (&values)[N], Op op) {
    __shared__ T of_warp[N][WARPS];
#pragma unroll
    for (int i = 0; i < N; ++i) {
        const T reduced = warp_reduce(values[i], op);
        if (lane() == 0) of_warp[i][warp()] = reduced;
    }
    __syncthreads();
#pragma unroll
    for (int i = 0; i < N; ++i) {
        values[i] = of_warp[i][0];
        for (int w = 1; w < WARPS; ++w) values[i] = op(values[i], of_warp[i][w]);
    }
    __syncthreads();
}

template <typename T, typename Op> DEVICE T block_reduce(T value, Op op) {
    T values[1] = {value};
    block_reduce(values, op);
    return values[0];
}

// The values of all earlier threads, combined in order after `identity`.
template <typename T, typename Op> DEVICE T block_scan(T value, T identity, Op op) {
    __shared__ T of_warp[WARPS];
    value = warp_scan(value, op);
    if (lane() == LANES - 1) of_warp[warp()] = value;
    const T in_warp = __shfl_up_sync(ALL_LANES, value, 1);
    __syncthreads();
    T before = identity;
    for (int w = 0; w < warp(); ++w) before = op(before, of_warp[w]);
    __syncthreads();
    return lane() == 0 ? before : op(before, in_warp);
}

DEVICE float2 operator+(float2 a, float2 b) { return make_float2(a.x + b.x, a.y + b.y); }
DEVICE float2 operator*(float2 a, float b) { return make_float2(a.x * b, a.y * b); }
DEVICE float2 conjugate(float2 a) { return make_float2(a.x, -a.y); }
DEVICE float squared_modulus(float2 a) { return a.x * a.x + a.y * a.y; }
DEVICE float2 times_conjugate(float2 a, float2 b) {
    return make_float2(a.x * b.x + a.y * b.y, a.y * b.x - a.x * b.y);
}
