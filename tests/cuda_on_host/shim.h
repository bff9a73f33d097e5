// Enough of CUDA C++ to run a kernel's own source on the host. Each CUDA thread is a real thread,
// and blocks run one after another, so a static variable is a block's shared memory.
#include <atomic>
#include <barrier>
#include <cmath>
#include <cstring>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static

struct dim3 { unsigned x, y, z; };
static thread_local dim3 threadIdx;
static dim3 blockIdx, blockDim, gridDim;
static std::barrier<>* block_barrier;

inline void __syncthreads() { block_barrier->arrive_and_wait(); }
template <class T> T __ldg(const T* address) { return *address; }
template <class T> T atomicAdd(T* address, T value) {
  return std::atomic_ref<T>(*address).fetch_add(value);
}
template <class T> T atomicMax(T* address, T value) {
  std::atomic_ref<T> cell(*address);
  T old = cell.load();
  while (old < value && !cell.compare_exchange_weak(old, value)) {}
  return old;
}

// A parameter's type as NumPy would name it: 100 for a pointer, 10 for a float, and its bytes.
template <class T> constexpr int type_code() {
  using Value = std::remove_pointer_t<T>;
  return 100 * std::is_pointer_v<T> + 10 * std::is_floating_point_v<Value> + sizeof(Value);
}

template <class... T, std::size_t... I>
void call(void (*kernel)(T...), void** arguments, std::index_sequence<I...>) {
  kernel(*static_cast<T*>(arguments[I])...);
}

// Returns 0, or the position of the first argument that does not match its parameter.
template <class... T>
int launch(void (*kernel)(T...), const dim3* sizes, void** arguments, const int* codes, int count) {
  const int wanted[] = {type_code<T>()...};
  if (count != sizeof...(T)) return count + 1;
  for (int i = 0; i < count; ++i)
    if (codes[i] != wanted[i]) return i + 1;
  gridDim = sizes[0];
  blockDim = sizes[1];
  auto index = [](unsigned n, dim3 d) { return dim3{n % d.x, n / d.x % d.y, n / d.x / d.y}; };
  unsigned threads = blockDim.x * blockDim.y * blockDim.z;
  for (unsigned block = 0; block < gridDim.x * gridDim.y * gridDim.z; ++block) {
    blockIdx = index(block, gridDim);
    std::barrier<> barrier(threads);
    block_barrier = &barrier;
    std::vector<std::jthread> running;
    for (unsigned thread = 0; thread < threads; ++thread)
      running.emplace_back([&, thread] {
        threadIdx = index(thread, blockDim);
        call(kernel, arguments, std::index_sequence_for<T...>{});
        barrier.arrive_and_drop();
      });
  }
  return 0;
}
