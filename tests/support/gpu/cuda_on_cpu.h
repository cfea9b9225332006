// Enough of CUDA for g++ to compile our .cu files unchanged, and a main loop that launches them.
//
// Each thread of a block is a fibre that runs until it meets a barrier or a shuffle. A warp runs as
// far ahead of the others as it legally can, and every launch runs twice, with blocks, warps and
// lanes in opposite orders and different rubbish in shared memory. A missing barrier, a race or a
// read of unset shared memory makes the two results differ, which is an error. Every array is an
// allocation of its exact size, so the address sanitizer sees the first byte out of bounds.
#include <math.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define UNCHECKED __attribute__((no_sanitize("address", "undefined")))

struct alignas(8) float2 { float x, y; };
struct Index { unsigned x; };
static Index threadIdx, blockIdx, blockDim, gridDim;

constexpr unsigned SHARED_LIMIT = 48 * 1024;
alignas(16) float dynamic_shared[SHARED_LIMIT / sizeof(float)];

namespace emulator {

[[noreturn]] static void fail(const char* why) {
    fprintf(stderr, "%s\n", why);
    _Exit(1);
}

enum State { READY, AT_SHUFFLE, AT_BARRIER, FINISHED };
struct Fibre { void* resume[5]; State state; int line; unsigned shuffles; long long offered[2]; };
constexpr unsigned MOST_THREADS = 1024, STACK_BYTES = 64 * 1024;
static Fibre fibres[MOST_THREADS], scheduler;
static void (*kernel_call)();
static int rubbish;
static int ignored_barrier;  // a line, so that a test can take each barrier out without compiling
static unsigned long long block_serial;

// swapcontext would make a system call at every switch.
UNCHECKED __attribute__((noinline)) static void jump(Fibre& to) { __builtin_longjmp(to.resume, 1); }
UNCHECKED __attribute__((noipa)) static void hand_over(Fibre& from, Fibre& to) {
    if (!__builtin_setjmp(from.resume)) jump(to);
}

UNCHECKED static void wait(State state, int line) {
    Fibre& self = fibres[threadIdx.x];
    self.state = state, self.line = line;
    hand_over(self, scheduler);
}

UNCHECKED static void barrier(int line) {
    if (line != ignored_barrier) wait(AT_BARRIER, line);
}

UNCHECKED static void fibre_main() {
    for (;;) wait(FINISHED, 0), kernel_call();
}

UNCHECKED __attribute__((noipa)) static void start_fibre() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = malloc(STACK_BYTES), context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fibre_main, 0);
    if (!__builtin_setjmp(scheduler.resume)) setcontext(&context);
}

UNCHECKED static void run_warp(unsigned warp, bool reversed) {
    Fibre* lanes = fibres + 32 * warp;
    do {
        for (unsigned i = 0; i < 32; ++i) {
            threadIdx.x = 32 * warp + (reversed ? 31 - i : i);
            hand_over(scheduler, fibres[threadIdx.x]);
        }
        for (unsigned i = 1; i < 32; ++i)
            if (lanes[i].state != lanes[0].state || lanes[i].line != lanes[0].line)
                fail("divergence: the lanes of a warp did not all reach one shuffle or barrier");
    } while (lanes[0].state == AT_SHUFFLE);
}

UNCHECKED static void run_block(bool reversed) {
    const unsigned warps = blockDim.x / 32;
    do {
        for (unsigned i = 0; i < warps; ++i) run_warp(reversed ? warps - 1 - i : i, reversed);
        for (unsigned i = 32; i < blockDim.x; i += 32)
            if (fibres[i].state != fibres[0].state || fibres[i].line != fibres[0].line)
                fail("divergence: the warps of a block did not all reach one barrier");
    } while (fibres[0].state == AT_BARRIER);
}

UNCHECKED static long long exchange(long long bits, int source, int line) {
    Fibre& self = fibres[threadIdx.x];
    // Two slots, since a lane may offer its next value before another has read this one.
    const unsigned slot = self.shuffles++ % 2;
    self.offered[slot] = bits;
    wait(AT_SHUFFLE, line);
    return source < 0 || source > 31 ? bits : fibres[threadIdx.x / 32 * 32 + source].offered[slot];
}

template <typename T> static T shuffle(unsigned mask, T value, int source, int line) {
    static_assert(std::is_arithmetic_v<T>, "CUDA shuffles only numbers");
    if (mask != 0xffffffffu) fail("only shuffles of whole warps are emulated");
    union { long long bits; T value; } word = {0};
    word.value = value;
    word.bits = exchange(word.bits, source, line);
    return word.value;
}

// A static __shared__ array holds rubbish when the first thread of a block reaches it.
UNCHECKED static void declare_shared(void* array, size_t bytes, unsigned long long& seen) {
    if (seen != block_serial) memset(array, rubbish, bytes);
    seen = block_serial;
}

struct Argument { char type[8]; long long bytes; char *given, *data; };
static Argument arguments[64];
static long long argument_count, shared_bytes;

template <typename T> constexpr char kind_of() {
    if (std::is_same_v<T, float2>) return 'c';
    return std::is_floating_point_v<T> ? 'f' : std::is_signed_v<T> ? 'i' : 'u';
}

// The type that Python sent, as "*f4" or "=i8", against the type that the compiler sees.
template <typename T> static void check_type(const Argument& argument) {
    using Item = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char wanted[] = {std::is_pointer_v<T> ? '*' : '=', kind_of<Item>(), '0' + sizeof(Item), 0};
    if (strcmp(wanted, argument.type)) fail("argument of the wrong type");
}

template <typename T> static T value_of(const Argument& argument) {
    if constexpr (std::is_pointer_v<T>) return (T)argument.data;
    else return *(T*)argument.data;
}

template <auto kernel, typename... T, size_t... I>
static void bind_each(void (*)(T...), std::index_sequence<I...>) {
    if (argument_count != sizeof...(T)) fail("wrong number of arguments");
    (check_type<T>(arguments[I]), ...);
    kernel_call = [] { kernel(value_of<T>(arguments[I])...); };
}

template <typename... T> constexpr size_t arity(void (*)(T...)) { return sizeof...(T); }
template <auto kernel> static void bind() {
    bind_each<kernel>(kernel, std::make_index_sequence<arity(kernel)>());
}

UNCHECKED static void run_grid(bool reversed) {
    rubbish = reversed ? 0x4b : 0xff;
    for (int i = 0; i < argument_count; ++i) {
        Argument& argument = arguments[i];
        argument.data = (char*)memcpy(malloc(argument.bytes), argument.given, argument.bytes);
    }
    ASAN_POISON_MEMORY_REGION(dynamic_shared, SHARED_LIMIT);
    ASAN_UNPOISON_MEMORY_REGION(dynamic_shared, shared_bytes);
    for (unsigned i = 0; i < gridDim.x; ++i) {
        blockIdx.x = reversed ? gridDim.x - 1 - i : i, ++block_serial;
        memset(dynamic_shared, rubbish, shared_bytes);
        run_block(reversed);
    }
}

UNCHECKED static void receive(void* into, size_t bytes) {
    if (fread(into, 1, bytes, stdin) != bytes) _Exit(0);
}

// Reads launches from standard input, and writes back the arrays that changed. See emulator.py.
UNCHECKED static void serve(void (*const* binders)()) {
    for (threadIdx.x = 0; threadIdx.x < MOST_THREADS; ++threadIdx.x) start_fibre();
    for (;;) {
        struct { long long kernel, blocks, threads, shared, arguments, twice, ignore; } launch;
        receive(&launch, sizeof launch);
        if (launch.blocks < 1 || launch.blocks > 0x7fffffff || launch.threads % 32 ||
            launch.threads < 1 || launch.threads > MOST_THREADS || launch.shared > SHARED_LIMIT)
            fail("invalid launch configuration");
        gridDim.x = launch.blocks, blockDim.x = launch.threads;
        shared_bytes = launch.shared, argument_count = launch.arguments;
        ignored_barrier = launch.ignore;
        for (int i = 0; i < argument_count; ++i) {
            receive(&arguments[i], 16);
            receive(arguments[i].given = (char*)malloc(arguments[i].bytes), arguments[i].bytes);
        }
        binders[launch.kernel]();
        char* first[64];
        run_grid(false);
        for (int i = 0; i < argument_count; ++i) first[i] = arguments[i].data;
        if (launch.twice) {
            run_grid(true);
            for (int i = 0; i < argument_count; ++i) {
                if (memcmp(first[i], arguments[i].data, arguments[i].bytes))
                    fail("race: the result depends on the order of the threads");
                free(arguments[i].data);
            }
        }
        for (int i = 0; i < argument_count; ++i) {
            const bool changed = memcmp(first[i], arguments[i].given, arguments[i].bytes);
            fputc(changed, stdout);
            if (changed) fwrite(first[i], 1, arguments[i].bytes, stdout);
            free(first[i]), free(arguments[i].given);
        }
        fflush(stdout);
    }
}

}  // namespace emulator

#define __shared__
#define __syncthreads() emulator::barrier(__LINE__)
#define __syncwarp() emulator::shuffle(0xffffffffu, 0, 0, __LINE__)
#define LANE_ (int)(threadIdx.x % 32)
#define __shfl_sync(mask, value, lane) emulator::shuffle(mask, value, lane, __LINE__)
#define __shfl_up_sync(mask, value, by) emulator::shuffle(mask, value, LANE_ - (by), __LINE__)
#define __shfl_down_sync(mask, value, by) emulator::shuffle(mask, value, LANE_ + (by), __LINE__)

// Only on integers: a float's sum would depend on the order of the threads.
static inline int atomicAdd(int* to, int value) { return (*to += value) - value; }
static inline float2 make_float2(float x, float y) { return {x, y}; }
static inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
static inline float rsqrtf(float x) { return 1 / sqrtf(x); }
template <typename T> static inline T min(T a, T b) { return a < b ? a : b; }
template <typename T> static inline T max(T a, T b) { return a > b ? a : b; }
