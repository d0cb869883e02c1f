// Route and move groups of drivers, a block of them at a time, while it is in the cache.
//
//   (I − W) ψ = G,    (I + diag r − W)ᵀ z = (held + departures)/ψ,    leaving = z ψ
//
// `pull_back` is the adjoint of `move`. With dual numbers, each also gives its tangent.

#include <cmath>
#include <cstdlib>
#include <vector>
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

// One street's values for a block of groups. Vectors wider than the processor's compile badly.
#if defined(__AVX512F__)
constexpr int WIDTH = 8;
#elif defined(__AVX__)
constexpr int WIDTH = 4;
#else
constexpr int WIDTH = 2;
#endif
typedef double Vector __attribute__((vector_size(8 * WIDTH), aligned(8)));
struct Line {
  Vector v[LANES / WIDTH];
  Line() = default;
  Line(const Line &other) { *this = other; }
  void operator=(const Line &other) { for (int k = 0; k < LANES / WIDTH; k++) v[k] = other.v[k]; }
};
#define LINE(value) Line x; for (int k = 0; k < LANES / WIDTH; k++) x.v[k] = value; return x
static inline Line operator+(const Line &a, const Line &b) { LINE(a.v[k] + b.v[k]); }
static inline Line operator-(const Line &a, const Line &b) { LINE(a.v[k] - b.v[k]); }
static inline Line operator*(const Line &a, const Line &b) { LINE(a.v[k] * b.v[k]); }
static inline Line operator/(const Line &a, const Line &b) { LINE(a.v[k] / b.v[k]); }
static inline Line operator*(double a, const Line &b) { LINE(a * b.v[k]); }
static inline Line spread(double a) { LINE(Vector{} + a); }

// ψ spans five hundred decades. The floor keeps it defined where a goal cannot be reached.
constexpr double TOP = 1e270, FLOOR = 1e-285;

template <class T> struct Dual { T value, slope; };
template <class T> Dual<T> operator+(Dual<T> a, Dual<T> b) { return {a.value + b.value, a.slope + b.slope}; }
template <class T> Dual<T> operator-(Dual<T> a, Dual<T> b) { return {a.value - b.value, a.slope - b.slope}; }
template <class T> void operator+=(T &a, const T &b) { a = a + b; }
template <class T> void operator-=(T &a, const T &b) { a = a - b; }
template <class S, class T> Dual<T> operator*(Dual<S> a, Dual<T> b) {
  return {a.value * b.value, a.value * b.slope + a.slope * b.value};
}
template <class T> Dual<T> operator/(Dual<T> a, Dual<T> b) {
  const T ratio = a.value / b.value;
  return {ratio, (a.slope - ratio * b.slope) / b.value};
}
static Dual<double> log(Dual<double> a) { return {std::log(a.value), a.slope / a.value}; }
using std::log;

static inline double total(const Line &x) {
  Vector sums = x.v[0];
  for (int k = 1; k < LANES / WIDTH; k++) sums += x.v[k];
  double sum = sums[0] + sums[1];
  for (int k = 2; k < WIDTH; k += 2) sum += sums[k] + sums[k + 1];
  return sum;
}
static inline double lane(const Line &x, int k) { return x.v[k / WIDTH][k % WIDTH]; }
static inline void add(Line &x, int k, double a) { x.v[k / WIDTH][k % WIDTH] += a; }
static inline Dual<double> total(Dual<Line> x) { return {total(x.value), total(x.slope)}; }
static inline Dual<double> lane(const Dual<Line> &x, int k) { return {lane(x.value, k), lane(x.slope, k)}; }
static inline void add(Dual<Line> &x, int k, Dual<double> a) { add(x.value, k, a.value), add(x.slope, k, a.slope); }
static inline Dual<Line> spread(Dual<double> a) { return {spread(a.value), spread(a.slope)}; }

// Streets are numbered in the order of elimination. A goal or a slot is street × LANES + lane.
struct Layout {
  long streets, turns, blocks;
  const int *starts, *diagonal, *columns, *before, *after, *entry;
  const int *goal_starts, *goals, *slot_starts, *slots;
};

// diag(1 + r) − W = L D U. It is an M-matrix, so it needs no pivots and keeps one pattern.
template <class S> struct Factor {
  const Layout &g;
  std::vector<S> values;

  Factor(const Layout &g, const S *weight, const S *ratio) : g(g), values(g.starts[g.streets]) {
    std::vector<S> row(g.streets);
    for (long k = 0; k < g.turns; k++) values[g.entry[k]] -= weight[k];
    for (long i = 0; i < g.streets; i++) {
      values[g.diagonal[i]] += ratio ? S{1} + ratio[i] : S{1};
      for (int p = g.starts[i]; p < g.starts[i + 1]; p++) row[g.columns[p]] = values[p];
      for (int p = g.starts[i]; p < g.diagonal[i]; p++) {
        const int k = g.columns[p];
        const S entry = row[k];
        values[p] = entry * values[g.diagonal[k]];
        for (int q = g.diagonal[k] + 1; q < g.starts[k + 1]; q++) row[g.columns[q]] -= entry * values[q];
      }
      const S inverse = values[g.diagonal[i]] = S{1} / row[i];
      for (int p = g.diagonal[i] + 1; p < g.starts[i + 1]; p++) values[p] = row[g.columns[p]] * inverse;
    }
  }

  template <class X> void solve(X *__restrict x) const {
    const S *__restrict v = values.data();
    for (long i = 0; i < g.streets; i++) {
      X sum = x[i];
      for (int p = g.starts[i]; p < g.diagonal[i]; p++) sum -= v[p] * x[g.columns[p]];
      x[i] = sum;
    }
    for (long i = g.streets; i--;) {
      X sum = v[g.diagonal[i]] * x[i];
      for (int p = g.starts[i + 1]; --p > g.diagonal[i];) sum -= v[p] * x[g.columns[p]];
      x[i] = sum;
    }
  }

  template <class X> void solve_transposed(X *__restrict x) const {
    const S *__restrict v = values.data();
    for (long i = 0; i < g.streets; i++) {
      const X own = x[i];
      for (int p = g.diagonal[i] + 1; p < g.starts[i + 1]; p++) x[g.columns[p]] -= v[p] * own;
      x[i] = v[g.diagonal[i]] * own;
    }
    for (long i = g.streets; i--;) {
      const X own = x[i];
      for (int p = g.starts[i]; p < g.diagonal[i]; p++) x[g.columns[p]] -= v[p] * own;
    }
  }
};

// The arrays of one step, or their adjoints. Any but `weight` may be null.
template <class S, class X> struct Step {
  S *weight, *ratio, *departures;
  X *held;
  S *leaving, *turning, *arrived, *log_psi;
  X *still_held;
};

template <class X> struct Work {
  X *lines;
  explicit Work(long count) : lines((X *)aligned_alloc(64, count * sizeof(X))) {}
  ~Work() { free(lines); }
};

// Denormal numbers are a hundred times slower, and far too small to matter.
struct FlushDenormals {
#ifdef __SSE2__
  const unsigned mode = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(mode | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(mode); }
#endif
};

#define EACH(kind) for (int k = g.kind##_starts[b], i, l; k < g.kind##_starts[b + 1] && (i = g.kind##s[k] / LANES, l = g.kind##s[k] % LANES, 1); k++)

template <class S, class X> static void route(const Layout &g, long b, const Factor<S> &routing, X *psi) {
  for (long i = 0; i < g.streets; i++) psi[i] = spread(S{FLOOR});
  EACH(goal) add(psi[i], l, S{TOP});
  routing.solve(psi);
}

template <class S, class X> static void load(const Layout &g, long b, const Step<S, X> &s, const X *psi, X *z) {
  for (long i = 0; i < g.streets; i++) z[i] = s.held[b * g.streets + i] / psi[i];
  EACH(slot) add(z[i], l, s.departures[k] / lane(psi[i], l));
}

template <class S, class X> static void move(const Layout &g, const Step<S, X> &s) {
  [[maybe_unused]] const FlushDenormals flush;
  const Factor<S> routing(g, s.weight, nullptr), continuity(g, s.weight, s.ratio);
  const Work<X> work(2 * g.streets);
  X *__restrict psi = work.lines, *__restrict z = psi + g.streets;
  for (long b = 0; b < g.blocks; b++) {
    route(g, b, routing, psi);
    if (s.log_psi) EACH(slot) s.log_psi[k] = log(lane(psi[i], l)) - S{std::log(TOP)};
    if (!s.held) continue;
    load(g, b, s, psi, z);
    continuity.solve_transposed(z);
    for (long i = 0; i < g.streets; i++) {
      const X leaving = z[i] * psi[i];
      s.leaving[i] += total(leaving);
      if (s.still_held) s.still_held[b * g.streets + i] = s.ratio[i] * leaving;
    }
    if (s.arrived) EACH(goal) s.arrived[b * LANES + l] += S{TOP} * lane(z[i], l);
    if (s.turning)
      for (long k = 0; k < g.turns; k++) s.turning[k] += total(z[g.before[k]] * psi[g.after[k]]);
  }
  if (s.turning) for (long k = 0; k < g.turns; k++) s.turning[k] = s.weight[k] * s.turning[k];
}

template <class S, class X> static void pull_back(const Layout &g, const Step<S, X> &s, const Step<S, X> &to) {
  [[maybe_unused]] const FlushDenormals flush;
  const Factor<S> routing(g, s.weight, nullptr), continuity(g, s.weight, s.ratio);
  const Work<X> work(4 * g.streets);
  X *__restrict psi = work.lines, *__restrict z = psi + g.streets;
  X *__restrict to_psi = z + g.streets, *__restrict to_z = to_psi + g.streets;
  for (long b = 0; b < g.blocks; b++) {
    route(g, b, routing, psi);
    if (!s.held) {
      for (long i = 0; i < g.streets; i++) to_psi[i] = X{};
    } else {
      load(g, b, s, psi, z);
      continuity.solve_transposed(z);
      for (long i = 0; i < g.streets; i++) {
        X seed = spread(to.leaving[i]);
        if (to.still_held) {
          const X later = to.still_held[b * g.streets + i];
          seed += s.ratio[i] * later;
          to.ratio[i] += total(later * (z[i] * psi[i]));
        }
        to_z[i] = seed * psi[i], to_psi[i] = seed * z[i];
      }
      if (to.arrived) EACH(goal) add(to_z[i], l, S{TOP} * to.arrived[b * LANES + l]);
      if (to.turning)
        for (long k = 0; k < g.turns; k++) {
          const S seed = s.weight[k] * to.turning[k];
          to_z[g.before[k]] += seed * psi[g.after[k]], to_psi[g.after[k]] += seed * z[g.before[k]];
        }
      continuity.solve(to_z);
      for (long i = 0; i < g.streets; i++) {
        const X to_held = to_z[i] / psi[i];
        to.held[b * g.streets + i] = to_held;
        to_psi[i] -= to_held * s.held[b * g.streets + i] / psi[i];
        to.ratio[i] -= total(z[i] * to_z[i]);
      }
      EACH(slot) {
        to.departures[k] = lane(to.held[b * g.streets + i], l);
        add(to_psi[i], l, S{} - to.departures[k] * s.departures[k] / lane(psi[i], l));
      }
    }
    if (to.log_psi) EACH(slot) add(to_psi[i], l, to.log_psi[k] / lane(psi[i], l));
    routing.solve_transposed(to_psi);
    for (long k = 0; k < g.turns; k++) {
      const int i = g.before[k], j = g.after[k];
      X sum = (to.turning ? to_psi[i] + to.turning[k] * z[i] : to_psi[i]) * psi[j];
      if (s.held) sum += z[i] * to_z[j];
      to.weight[k] += total(sum);
    }
  }
}

#if DUAL
typedef Step<Dual<double>, Dual<Line>> Arrays;
#else
typedef Step<double, Line> Arrays;
#endif
extern "C" void forward(const Layout *g, const Arrays *s) { move(*g, *s); }
extern "C" void backward(const Layout *g, const Arrays *s, const Arrays *to) { pull_back(*g, *s, *to); }
