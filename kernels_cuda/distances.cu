// Windowed distances between two images. gpuinv/kernels/distances holds the definition.
//
// Every kernel ends with its count of threads. Moments are (moment, cell), so a warp reads whole
// lines. They are double, since a disparity is a small difference of their products.

typedef long long Index;

#define INLINE __device__ __forceinline__
#define THREAD_OF(count)                                        \
  const Index i = (Index)blockIdx.x * blockDim.x + threadIdx.x; \
  if (i >= count) return

// Along the middle axis of (outer, size, inner). A thread sums one block of one line.
template <class T>
INLINE void sum_block(Index i, const T* values, T* sums, int size, Index inner, int width) {
  const int blocks = (size + width - 1) / width, first = (int)(i / inner % blocks) * width;
  const Index line = i / inner / blocks * size * inner + i % inner;
  T run = 0;
  for (int to = first + width - 1; to >= first; --to) {
    const int at = to - width / 2;
    if (at >= 0 && at < size) run += values[line + at * inner];
    if (to < size) sums[line + to * inner] = run;
  }
  run = 0;
  for (int to = first + 1; to < first + width && to < size; ++to) {
    const int at = to - width / 2 + width - 1;
    if (at < size) run += values[line + at * inner];
    sums[line + to * inner] += run;
  }
}

extern "C" __global__ void sum_floats(const float* values, float* sums, int size, Index inner,
                                      int width, Index count) {
  THREAD_OF(count);
  sum_block(i, values, sums, size, inner, width);
}

extern "C" __global__ void sum_doubles(const double* values, double* sums, int size, Index inner,
                                       int width, Index count) {
  THREAD_OF(count);
  sum_block(i, values, sums, size, inner, width);
}

extern "C" __global__ void square_difference(float* first, const float* second, float gain,
                                             Index count) {
  THREAD_OF(count);
  const float difference = gain * (first[i] - second[i]);
  first[i] = difference * difference;
}

INLINE float cells_within(Index at, int size, int width) {
  const int low = (int)at - width / 2, high = low + width;
  return (high < size ? high : size) - (low > 0 ? low : 0);
}

extern "C" __global__ void root_mean(float* sums, int nx, int ny, int nz, int wx, int wy, int wz,
                                     Index count) {
  THREAD_OF(count);
  const float traces = cells_within(i / nz / ny, nx, wx) * cells_within(i / nz % ny, ny, wy);
  sums[i] = sqrtf(sums[i] / (traces * cells_within(i % nz, nz, wz)));
}

extern "C" __global__ void landmark_moments(const float* marks, double* moments, int ny, int nz,
                                            double dx, double dy, double dz, Index count) {
  THREAD_OF(count);
  moments[15 * count + i] = marks[2 * count + i];
  if (marks[i] != marks[i]) return;
  const double x = i / nz / ny * dx, y = i / nz % ny * dy, z = (i % nz + (double)marks[i]) * dz;
  const double u = marks[count + i] * dz;
  const double terms[15] = {1,     x,     y, z,     x * x, y * y, z * z, x * y,
                            x * z, y * z, u, u * x, u * y, u * z, u * u};
#pragma unroll
  for (int n = 0; n < 15; ++n) moments[n * count + i] = terms[n];
}

struct Column { double x, y, z; };
INLINE double dot(Column a, Column b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE Column cross(Column a, Column b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// The sum t of a matrix's singular values has t^2 = |M|^2 + 2 sqrt(|adj M|^2 + 2 |det M| t).
INLINE double disparity(const double* m) {
  const double x = m[1] / m[0], y = m[2] / m[0], z = m[3] / m[0], u = m[10] / m[0];
  const double xx = m[4] - x * m[1], yy = m[5] - y * m[2], zz = m[6] - z * m[3];
  const double xy = m[7] - x * m[2], xz = m[8] - x * m[3], yz = m[9] - y * m[3];
  const double uz = m[13] - u * m[3], size = xx + yy + zz;
  const Column a = {xx, xy, xz}, b = {xy, yy, yz};
  const Column c = {xz + m[11] - u * m[1], yz + m[12] - u * m[2], zz + uz};
  const Column ab = cross(a, b), bc = cross(b, c), ca = cross(c, a);
  const double squares = dot(a, a) + dot(b, b) + dot(c, c), volume = fabs(dot(ab, c));
  const double minors = dot(ab, ab) + dot(bc, bc) + dot(ca, ca);
  double match = squares + 2 * sqrt(minors);
  for (int n = 0; n < 12 && volume > 0; ++n)
    match = squares + 2 * sqrt(minors + 2 * volume * sqrt(match));
  return fmin(fmax(1 - match / fmax(size * (size + 2 * uz + m[14] - u * m[10]), 1e-12), 0.0), 1.0);
}

extern "C" __global__ void shape_distance(const double* moments, float* found, Index count) {
  THREAD_OF(count);
  double m[16];
#pragma unroll
  for (int n = 0; n < 16; ++n) m[n] = moments[n * count + i];
  found[i] = ((m[0] > 2 ? m[0] * disparity(m) : 0) + m[15]) / fmax(m[0] + m[15], 1.0);
}
