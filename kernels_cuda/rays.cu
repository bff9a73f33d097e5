// Dynamic ray tracing, a ray on each thread. gpuinv/kernels/rays holds the definition.
//
// Starts, ends and paths have the ray as their fastest axis, so a warp reads and writes whole
// lines. Only the sums of position and time are double: most GPUs are slow at it, but float
// would drift by a tenth of a millisecond over a long ray.

enum Row {
  TIME = 18, CAUSTICS, TRANSMISSION, STATUS, START_SPEED, DENSITY_GAIN,
  BOUNCE, COSINE = 27, SPEED_RATIO, DENSITY_RATIO
};
enum End { BELOW = -2, ABOVE, FINISHED, STOPPED, SURFACE, LEFT, CRITICAL, FAILED };
enum Action { TRANSMIT, REFLECT, STOP };

#define INLINE __device__ __forceinline__

struct Vec { float x, y, z; };
INLINE Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
INLINE Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
INLINE Vec operator*(float f, Vec a) { return {f * a.x, f * a.y, f * a.z}; }
INLINE float dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE Vec cross(Vec a, Vec b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
INLINE Vec unit(Vec a) { return (1 / sqrtf(dot(a, a))) * a; }

// A position and slowness, or a paraxial ray's change of them.
struct Phase { Vec x, p; };
struct State { Phase ray, first, second; };
INLINE Phase moved(Phase s, float dt, Phase k) { return {s.x + dt * k.x, s.p + dt * k.p}; }
INLINE State moved(State s, float dt, State k) {
  return {moved(s.ray, dt, k.ray), moved(s.first, dt, k.first), moved(s.second, dt, k.second)};
}

struct Scene {
  const float* coefficients;
  const int* layout;
  const float* scales;
  int horizons;
};

// A spline's value, gradient, (xx, yy, zz) and (xy, xz, yz).
struct Field { float value; Vec gradient, pure, mixed; };

// The value, slope and bend of a cubic B-spline, at the fraction t of a cell.
INLINE Vec cubic(float a, float b, float c, float d, float t) {
  float second = (c - b) - (b - a), first = 0.5f * (c - a), jerk = t * ((d - c) - (c - b) - second);
  return {b + second * (1.f / 6) + t * (first + t * (0.5f * second + jerk * (1.f / 6))),
          first + t * (second + 0.5f * jerk), second + jerk};
}

// The same three, as the weight of one of the four nodes.
INLINE Vec weight(int node, float t) {
  float u = node < 2 ? 1 - t : t, sign = node < 2 ? -1.f : 1.f;
  if (node == 0 || node == 3) return {u * u * u * (1.f / 6), 0.5f * sign * u * u, u};
  u = 1 - u;
  return {2.f / 3 + u * u * (0.5f * u - 1), sign * u * (2 - 1.5f * u), 3 * u - 2};
}

// Turns a place in cells into a fraction of its cell.
INLINE int cell(float& place, int last) {
  int index = place > 0 ? (int)fminf(place, (float)last) : 0;
  place -= index;
  return index;
}

INLINE Field sample(const Scene& scene, int spline, Vec point) {
  const int* layout = scene.layout + 6 * spline;
  const float* scale = scene.scales + 3 * spline;
  float sx = scale[0], sy = scale[1], sz = scale[2];
  float tx = point.x * sx, ty = point.y * sy, tz = point.z * sz;
  int far = layout[1], near = layout[2];
  const float* corner = scene.coefficients + layout[0] + cell(tx, layout[3]) * far +
                        cell(ty, layout[4]) * near + cell(tz, layout[5]);
  float base = corner[0];  // taken off every node, so that derivatives keep their digits
  Field f = {};
#pragma unroll 1
  for (int i = 0; i < 4; ++i) {
    Vec plain = {}, by_y = {};  // each with its derivatives along z
    float by_yy = 0;
#pragma unroll
    for (int j = 0; j < 4; ++j) {
      const float* n = corner + i * far + j * near;
      Vec z = cubic(__ldg(n) - base, __ldg(n + 1) - base, __ldg(n + 2) - base,
                    __ldg(n + 3) - base, tz);
      Vec w = weight(j, ty);
      plain = plain + w.x * z;
      by_y = by_y + w.y * z;
      by_yy += w.z * z.x;
    }
    Vec w = weight(i, tx);
    f.value += w.x * plain.x;
    f.gradient = f.gradient + Vec{w.y * plain.x, w.x * by_y.x, w.x * plain.y};
    f.pure = f.pure + Vec{w.z * plain.x, w.x * by_yy, w.x * plain.z};
    f.mixed = f.mixed + Vec{w.y * by_y.x, w.y * plain.y, w.x * by_y.y};
  }
  return {base + f.value,
          {sx * f.gradient.x, sy * f.gradient.y, sz * f.gradient.z},
          {sx * sx * f.pure.x, sy * sy * f.pure.y, sz * sz * f.pure.z},
          {sx * sy * f.mixed.x, sx * sz * f.mixed.y, sy * sz * f.mixed.z}};
}

INLINE Field horizon_at(const Scene& scene, int number, Vec x) {
  return sample(scene, scene.horizons + 1 + number, {x.x, 0, x.y});
}

INLINE Vec normal(const Field& horizon) { return {-horizon.gradient.x, -horizon.gradient.z, 1}; }

INLINE Phase paraxial_rates(const Field& f, float inverse, Vec p, Phase d) {
  float change = dot(f.gradient, d.x);
  Vec bend = {dot({f.pure.x, f.mixed.x, f.mixed.y}, d.x), dot({f.mixed.x, f.pure.y, f.mixed.z}, d.x),
              dot({f.mixed.y, f.mixed.z, f.pure.z}, d.x)};
  return {f.value * f.value * d.p + 2 * f.value * change * p,
          inverse * (change * inverse * f.gradient - bend)};
}

INLINE State rates(const Field& f, const State& s, bool dynamic) {
  float inverse = 1 / f.value;
  State k = {{f.value * f.value * s.ray.p, -inverse * f.gradient}, {}, {}};
  if (dynamic) {
    k.first = paraxial_rates(f, inverse, s.ray.p, s.first);
    k.second = paraxial_rates(f, inverse, s.ray.p, s.second);
  }
  return k;
}

// The Runge-Kutta mean of the rates over a step.
INLINE State mean_rates(const Scene& scene, int layer, const State& s, State k, float dt,
                        bool dynamic) {
  State mean = moved(State{}, 1.f / 6, k);
#pragma unroll 1
  for (int stage = 0; stage < 3; ++stage) {
    State trial = moved(s, stage == 2 ? dt : dt / 2, k);
    k = rates(sample(scene, layer, trial.ray.x), trial, dynamic);
    mean = moved(mean, stage == 2 ? 1.f / 6 : 1.f / 3, k);
  }
  return mean;
}

INLINE int caustics_between(const State& a, const State& b) {
  Vec p = b.ray.p;
  float old = dot(cross(a.first.x, a.second.x), p), now = dot(cross(b.first.x, b.second.x), p);
  float mixed = dot(cross(a.first.x, b.second.x) + cross(b.first.x, a.second.x), p);
  return old * now < 0 ? 1 : old * mixed < 0 ? 2 : 0;
}

// The surface that a straight ray would meet first.
struct Nearest {
  float speed, reach, gap;
  int code;
  INLINE void offer(float distance, float rate, int kind) {
    if (rate < -1e-4f * speed && distance / -rate < reach) {
      reach = distance / -rate;
      gap = distance;
      code = kind;
    }
  }
};

// Carries a paraxial ray to the horizon, applies Snell's law to it, and returns to equal time.
INLINE Phase turned(Phase d, Phase k, const Field& horizon, const Field& f, Vec p, float jump) {
  Vec n = normal(horizon);
  float v = f.value, delay = -dot(n, d.x) / dot(n, k.x);
  d = moved(d, delay, k);
  d.p = d.p - jump * Vec{horizon.pure.x * d.x.x + horizon.mixed.y * d.x.y,
                         horizon.mixed.y * d.x.x + horizon.pure.z * d.x.y, 0};
  d.p = d.p - (dot(f.gradient, d.x) / (v * v * v) + dot(p, d.p)) / dot(p, n) * n;
  return {d.x - delay * v * v * p, d.p + delay / v * f.gradient};
}

// One ray's column of a (row, ray) array.
struct Column {
  float* first;
  long long stride;
  INLINE float& operator[](int row) const { return first[row * stride]; }
  INLINE void put(int row, Vec a) const {
    (*this)[row] = a.x;
    (*this)[row + 1] = a.y;
    (*this)[row + 2] = a.z;
  }
};

INLINE void write_state(Column out, int width, const State& s, double time, int caustics) {
  out.put(0, s.ray.x);
  if (width <= CAUSTICS) return;
  out.put(3, s.ray.p);
  out.put(6, s.first.x);
  out.put(9, s.first.p);
  out.put(12, s.second.x);
  out.put(15, s.second.p);
  out[TIME] = (float)time;
  out[CAUSTICS] = (float)caustics;
}

// Takes a ray through a horizon or off it. Returns false if the ray ends there.
INLINE bool meet(const Scene& scene, const float* densities, const int* actions, float tolerance,
                 int side, const Field& here, State& s, int& layer, Column out) {
  Vec x = s.ray.x, p = s.ray.p;
  int number = layer - (side < 0), action = actions[number];
  Field horizon = horizon_at(scene, number, x);
  // A layer that has pinched out is not there.
  while (number + side >= 0 && number + side < scene.horizons &&
         side * (x.z - horizon_at(scene, number + side, x).value) > -10 * tolerance) {
    number += side;
    if (actions[number] > action) action = actions[number];
  }
  int beyond = number + (side > 0);
  Field there = sample(scene, beyond, x);
  Vec n = normal(horizon);
  float ratio = densities[beyond] / densities[layer], near = dot(p, unit(n)), far = -near;
  float square = 1 / (there.value * there.value) - dot(p, p) + near * near;
  if (action == REFLECT && out[SPEED_RATIO] == 0) {
    out.put(BOUNCE, x);
    out.put(COSINE, {fabsf(near) * here.value, there.value / here.value, ratio});
    there = here;
  } else if (action == STOP || !(square > 0)) {
    out[STATUS] = action == STOP ? STOPPED : CRITICAL;
    return false;
  } else {
    far = side * sqrtf(square);
    out[TRANSMISSION] *= 2 * sqrtf(ratio * near * far) / fabsf(ratio * near + far);
    out[DENSITY_GAIN] *= ratio;
    layer = beyond;
  }
  Phase k = rates(here, s, false).ray;
  float jump = (far - near) / sqrtf(dot(n, n));
  p = p + jump * n;
  s = {{x, p}, turned(s.first, k, horizon, there, p, jump),
       turned(s.second, k, horizon, there, p, jump)};
  return true;
}

// `ends` must hold zeros and `paths` NaN. A path's width is 3, or reaches the caustics.
extern "C" __global__ void __launch_bounds__(128, 2) trace_rays(
    const float* __restrict__ coefficients, const int* __restrict__ layout,
    const float* __restrict__ scales, const float* __restrict__ densities,
    const int* __restrict__ actions, const float* __restrict__ limits,
    float* __restrict__ starts, float* __restrict__ ends, float* __restrict__ paths,
    int horizons, int max_steps, int dynamic, int samples, int width, int count) {
  int ray = blockIdx.x * blockDim.x + threadIdx.x;
  if (ray >= count) return;
  const Scene scene = {coefficients, layout, scales, horizons};
  const Column in = {starts + ray, count}, out = {ends + ray, count};
  const Vec origin = {in[0], in[1], in[2]}, direction = {in[3], in[4], in[5]};
  const float duration = in[6], ceiling = in[7], tolerance = limits[9];

  int layer = 0;
  for (int number = 0; number < horizons; ++number) {
    Field horizon = horizon_at(scene, number, origin);
    float nudge = dot(normal(horizon), direction) > 0 ? tolerance : -tolerance;
    if (origin.z + nudge > horizon.value) layer = number + 1;
  }
  float speed = sample(scene, layer, origin).value, slow = 1 / speed, top = 0;
  Vec axis = fabsf(direction.y) > 0.875f ? Vec{1, 0, 0} : Vec{0, 1, 0};
  Vec second = unit(axis - dot(axis, direction) * direction);
  State s = {{origin, slow * direction}, {{}, slow * cross(second, direction)}, {{}, slow * second}};
  out[START_SPEED] = speed;
  out[STATUS] = FAILED;
  out[TRANSMISSION] = out[DENSITY_GAIN] = 1;

  double x = origin.x, y = origin.y, z = origin.z, time = 0, target = samples ? 0 : duration;
  int caustics = 0, mark = 0;
  for (int taken = 0; taken < max_steps; ++taken) {
    Vec at = s.ray.x;
    Field field = sample(scene, layer, at);
    float norm = field.value * sqrtf(dot(s.ray.p, s.ray.p));
    if (!(norm > 0 && norm < 1e30f)) break;
    s.ray.p = (1 / norm) * s.ray.p;
    Vec velocity = field.value * field.value * s.ray.p;
    if (at.z > ceiling) top = ceiling;

    Nearest next = {field.value, 1e30f, 1e30f, LEFT};
    next.offer(at.z - top, velocity.z, SURFACE);
    next.offer(limits[5] - at.z, -velocity.z, LEFT);
    next.offer(at.x - limits[0], velocity.x, LEFT);
    next.offer(limits[3] - at.x, -velocity.x, LEFT);
    next.offer(at.y - limits[1], velocity.y, LEFT);
    next.offer(limits[4] - at.y, -velocity.y, LEFT);
    for (int number = layer > 0 ? layer - 1 : 0; number <= layer && number < horizons; ++number) {
      Field horizon = horizon_at(scene, number, at);
      float side = number < layer ? 1.f : -1.f;
      next.offer(side * (at.z - horizon.value), side * dot(normal(horizon), velocity),
                 number < layer ? ABOVE : BELOW);
    }

    if (next.gap >= -tolerance) {  // otherwise the last step overshot, and the next goes back
      while (mark < samples && time >= target) {
        Column path = {paths + (long long)mark * width * count + ray, count};
        write_state(path, width, s, time, caustics);
        ++mark;
        target = mark < samples - 1 ? duration * ((float)mark / (samples - 1)) : duration;
      }
      if (time >= duration || (next.gap <= tolerance && next.code >= 0)) {
        out[STATUS] = time >= duration ? (int)FINISHED : next.code;
        break;
      }
      if (next.gap <= tolerance) {
        int side = next.code == BELOW ? 1 : -1;
        if (!meet(scene, densities, actions, tolerance, side, field, s, layer, out)) break;
        continue;
      }
    }

    Vec cells = {limits[6] * velocity.x, limits[7] * velocity.y, limits[8] * velocity.z};
    float turning = 4 * dot(field.gradient, field.gradient) +
                    field.value * sqrtf(dot(field.pure, field.pure));
    float step = 1 / sqrtf(dot(cells, cells) + limits[10] * turning), left = (float)(target - time);
    float dt = fminf(fminf(fmaxf(next.reach, -step), step), left);
    State mean = mean_rates(scene, layer, s, rates(field, s, dynamic), dt, dynamic);
    State after = moved(s, dt, mean);
    x += dt * mean.ray.x.x;
    y += dt * mean.ray.x.y;
    z += dt * mean.ray.x.z;
    after.ray.x = {(float)x, (float)y, (float)z};
    if (dynamic) caustics += (dt < 0 ? -1 : 1) * caustics_between(s, after);
    s = after;
    time = dt == left ? target : time + dt;
  }
  write_state(out, CAUSTICS + 1, s, time, caustics);
}
