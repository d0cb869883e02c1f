// Route and move groups of drivers, a block of them at a time, while it is in the cache.
//
//   (I − W) ψ = G,    (I + diag r − W)ᵀ z = (held + departures)/ψ,    leaving = z ψ
//
// `pull_back` is the adjoint of `move`. With DUAL numbers, each also gives its tangent. Each returns
// false if the range of its numbers was too small, and is then run again with EXTENDED ones.

#include <cmath>
#include <cstdlib>
#include <vector>
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

// The floor keeps ψ defined where a goal cannot be reached.
#if EXTENDED
typedef long double Real;
typedef Real Vector;
constexpr Real TOP = 1, FLOOR = 1e-4000L;
#else
typedef double Real;
constexpr Real TOP = 1e290, FLOOR = 1e-300;
// Vectors that are wider than the processor's compile badly.
#if defined(__AVX512F__)
typedef Real Vector __attribute__((vector_size(64), aligned(8)));
#elif defined(__AVX__)
typedef Real Vector __attribute__((vector_size(32), aligned(8)));
#else
typedef Real Vector __attribute__((vector_size(16), aligned(8)));
#endif
#endif
constexpr int WIDTH = sizeof(Vector) / sizeof(Real), VECTORS = LANES / WIDTH;

// One street's values for a block of groups.
struct Line {
  Vector v[VECTORS];
  Line() = default;
  Line(const Line &other) { *this = other; }
  void operator=(const Line &other) { for (int k = 0; k < VECTORS; k++) v[k] = other.v[k]; }
};
#define LINE(value) Line x; for (int k = 0; k < VECTORS; k++) x.v[k] = value; return x
inline Line operator+(const Line &a, const Line &b) { LINE(a.v[k] + b.v[k]); }
inline Line operator-(const Line &a, const Line &b) { LINE(a.v[k] - b.v[k]); }
inline Line operator*(const Line &a, const Line &b) { LINE(a.v[k] * b.v[k]); }
inline Line operator/(const Line &a, const Line &b) { LINE(a.v[k] / b.v[k]); }
inline Line operator*(Real a, const Line &b) { LINE(a * b.v[k]); }
inline Line spread(Real a) { LINE(Vector{} + a); }
inline Real lane(const Line &x, int k) { return ((const Real *)x.v)[k]; }
inline void add(Line &x, int k, Real a) { ((Real *)x.v)[k] += a; }
inline Real total(const Line &x) {
  Vector sums = x.v[0];
  for (int k = 1; k < VECTORS; k++) sums += x.v[k];
#if EXTENDED
  return sums;
#else
  Real sum = sums[0] + sums[1];
  for (int k = 2; k < WIDTH; k += 2) sum += sums[k] + sums[k + 1];
  return sum;
#endif
}

template <class T> struct Dual { T value, slope; };
template <class T> Dual<T> operator+(Dual<T> a, Dual<T> b) { return {a.value + b.value, a.slope + b.slope}; }
template <class T> Dual<T> operator-(Dual<T> a, Dual<T> b) { return {a.value - b.value, a.slope - b.slope}; }
template <class S, class T> Dual<T> operator*(Dual<S> a, Dual<T> b) {
  return {a.value * b.value, a.value * b.slope + a.slope * b.value};
}
template <class T> Dual<T> operator/(Dual<T> a, Dual<T> b) {
  const T ratio = a.value / b.value;
  return {ratio, (a.slope - ratio * b.slope) / b.value};
}
template <class T> void operator+=(T &a, const T &b) { a = a + b; }
template <class T> void operator-=(T &a, const T &b) { a = a - b; }
using std::exp;
using std::log;
inline Dual<Real> exp(Dual<Real> a) { return {exp(a.value), exp(a.value) * a.slope}; }
inline Dual<Real> log(Dual<Real> a) { return {log(a.value), a.slope / a.value}; }
inline Dual<Line> spread(Dual<Real> a) { return {spread(a.value), spread(a.slope)}; }
inline Dual<Real> lane(const Dual<Line> &x, int k) { return {lane(x.value, k), lane(x.slope, k)}; }
inline void add(Dual<Line> &x, int k, Dual<Real> a) { add(x.value, k, a.value), add(x.slope, k, a.slope); }
inline Dual<Real> total(Dual<Line> x) { return {total(x.value), total(x.slope)}; }
template <class T> const T &value(const T &x) { return x; }
template <class T> const T &value(const Dual<T> &x) { return x.value; }

#if DUAL
typedef Dual<Real> S;
typedef Dual<Line> X;
#else
typedef Real S;
typedef Line X;
#endif

struct Pattern { const int *starts, *diagonal, *columns; };

// Streets are numbered in the order of elimination. A goal or a slot is street × LANES + lane. A
// block's `reached` are the only streets to which the first sweep of its ψ adds anything.
struct Layout {
  long streets, turns, blocks;
  Pattern rows, transposed;
  const int *mirror, *before, *after, *entry;
  const int *goal_starts, *goals, *slot_starts, *slots, *reached_starts, *reached;
};
// For each goal or slot k of block b, with its street i and its lane l.
#define EACH(kind) \
  for (int k = g.kind##_starts[b], i, l; \
       k < g.kind##_starts[b + 1] && (i = g.kind##s[k] / LANES, l = g.kind##s[k] % LANES, true); k++)

// The arrays of one step, or their adjoints. Any but `log_weight` may be null.
struct Step {
  S *log_weight, *ratio, *departures;
  X *held;
  S *leaving, *turning, *arrived, *log_psi;
  X *still_held;
};

// diag(1 + r) − W = L D U, and its transpose. It is an M-matrix, so it needs no pivots.
struct Factor {
  const Layout &g;
  std::vector<S> values, mirrored;

  Factor(const Layout &g, const S *weight, const S *ratio)
      : g(g), values(g.rows.starts[g.streets]), mirrored(values.size()) {
    const auto [starts, diagonal, columns] = g.rows;
    std::vector<S> row(g.streets);
    for (long k = 0; k < g.turns; k++) values[g.entry[k]] -= weight[k];
    for (long i = 0; i < g.streets; i++) {
      values[diagonal[i]] += ratio ? S{1} + ratio[i] : S{1};
      for (int p = starts[i]; p < starts[i + 1]; p++) row[columns[p]] = values[p];
      for (int p = starts[i]; p < diagonal[i]; p++) {
        const int k = columns[p];
        const S entry = row[k];
        values[p] = entry * values[diagonal[k]];
        for (int q = diagonal[k] + 1; q < starts[k + 1]; q++) row[columns[q]] -= entry * values[q];
      }
      const S inverse = values[diagonal[i]] = S{1} / row[i];
      for (int p = diagonal[i] + 1; p < starts[i + 1]; p++) values[p] = row[columns[p]] * inverse;
    }
    for (size_t p = 0; p < values.size(); p++) mirrored[p] = values[g.mirror[p]];
  }

  bool has_underflowed() const {
    for (const S &each : values) if (value(each) == 0) return true;
    return false;
  }

  void solve(X *x) const { sweep(g.rows, values.data(), x, g.streets, [](long i) { return i; }); }
  void solve_transposed(X *x) const {
    sweep(g.transposed, mirrored.data(), x, g.streets, [](long i) { return i; });
  }
  void solve_for_goals(X *x, long b) const {
    const int *reached = g.reached + g.reached_starts[b], *end = g.reached + g.reached_starts[b + 1];
    sweep(g.rows, values.data(), x, end - reached, [=](long n) { return reached[n]; });
  }

  template <class Row>
  void sweep(const Pattern &pattern, const S *__restrict v, X *__restrict x, long count, Row row) const {
    const auto [starts, diagonal, columns] = pattern;
    for (long n = 0; n < count; n++) {
      const long i = row(n);
      X sum = x[i];
      for (int p = starts[i]; p < diagonal[i]; p++) sum -= v[p] * x[columns[p]];
      x[i] = sum;
    }
    for (long i = g.streets; i--;) {
      X sum = v[diagonal[i]] * x[i];
      for (int p = starts[i + 1]; --p > diagonal[i];) sum -= v[p] * x[columns[p]];
      x[i] = sum;
    }
  }
};

// Denormal numbers are a hundred times slower, and far too small to matter.
struct FlushDenormals {
#ifdef __SSE2__
  const unsigned mode = _mm_getcsr();
  FlushDenormals() { _mm_setcsr(mode | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(mode); }
#endif
};

// Finds ψ and z for one block after another.
struct Solver : FlushDenormals {
  const Layout &g;
  const Step &s;
  const std::vector<S> weight;
  const Factor routing, continuity;
  const bool is_in_doubt = !EXTENDED && routing.has_underflowed();
  X *const psi = (X *)aligned_alloc(64, 4 * g.streets * sizeof(X));
  X *const z = psi + g.streets, *const to_psi = z + g.streets, *const to_z = to_psi + g.streets;

  Solver(const Layout &g, const Step &s)
      : g(g), s(s), weight(weights(g, s)), routing(g, weight.data(), nullptr),
        continuity(g, weight.data(), s.ratio) {}
  ~Solver() { free(psi); }

  static std::vector<S> weights(const Layout &g, const Step &s) {
    std::vector<S> found(g.turns);
    for (long k = 0; k < g.turns; k++) found[k] = exp(s.log_weight[k]);
    return found;
  }

  bool solve(long b) const {
    for (long i = 0; i < g.streets; i++) psi[i] = spread(S{FLOOR});
    EACH(goal) add(psi[i], l, S{TOP});
    routing.solve_for_goals(psi, b);
    EACH(slot) if (!EXTENDED && value(lane(psi[i], l)) < 1e20 * FLOOR) return false;
    if (is_in_doubt && !has_every_route()) return false;
    if (!s.held) return true;
    for (long i = 0; i < g.streets; i++) z[i] = s.held[b * g.streets + i] / psi[i];
    EACH(slot) add(z[i], l, s.departures[k] / lane(psi[i], l));
    continuity.solve_transposed(z);
    return true;
  }

  // An entry of the factors stands for a route. If one that underflowed mattered, then some street's
  // turns add up to more than its ψ.
  bool has_every_route() const {
    Line worst = spread(0);
    for (long k = 0; k < g.turns;) {
      const int i = g.before[k];
      Line excess = (-1 - 1e-11) * value(psi[i]);
      for (; k < g.turns && g.before[k] == i; k++) {
        const Real w = value(weight[k]), root = w ? 0 : exp(value(s.log_weight[k]) / 2);
        excess += w ? w * value(psi[g.after[k]]) : root * (root * value(psi[g.after[k]]));
      }
      for (int n = 0; n < VECTORS; n++) worst.v[n] = excess.v[n] > worst.v[n] ? excess.v[n] : worst.v[n];
    }
    return total(worst) < 1e20 * FLOOR;
  }
};

extern "C" bool move(const Layout &g, const Step &s) {
  const Solver solver(g, s);
  const X *psi = solver.psi, *z = solver.z;
  for (long b = 0; b < g.blocks; b++) {
    if (!solver.solve(b)) return false;
    if (s.log_psi) EACH(slot) s.log_psi[k] = log(lane(psi[i], l)) - S{log(TOP)};
    if (!s.held) continue;
    for (long i = 0; i < g.streets; i++) {
      const X leaving = z[i] * psi[i];
      s.leaving[i] += total(leaving);
      if (s.still_held) s.still_held[b * g.streets + i] = s.ratio[i] * leaving;
    }
    if (s.arrived) EACH(goal) s.arrived[b * LANES + l] += S{TOP} * lane(z[i], l);
    for (long k = 0; s.turning && k < g.turns; k++)
      s.turning[k] += total(solver.weight[k] * psi[g.after[k]] * z[g.before[k]]);
  }
  return true;
}

extern "C" bool pull_back(const Layout &g, const Step &s, const Step &to) {
  const Solver solver(g, s);
  const X *psi = solver.psi, *z = solver.z;
  const S *weight = solver.weight.data();
  X *to_psi = solver.to_psi, *to_z = solver.to_z;
  for (long b = 0; b < g.blocks; b++) {
    if (!solver.solve(b)) return false;
    if (!s.held) {
      for (long i = 0; i < g.streets; i++) to_psi[i] = spread(S{});
    } else {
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
      for (long k = 0; to.turning && k < g.turns; k++) {
        const S seed = weight[k] * to.turning[k];
        to_z[g.before[k]] += seed * psi[g.after[k]], to_psi[g.after[k]] += seed * z[g.before[k]];
      }
      solver.continuity.solve(to_z);
      for (long i = 0; i < g.streets; i++) {
        const X inverse = spread(S{1}) / psi[i], to_held = to_z[i] * inverse;
        to.held[b * g.streets + i] = to_held;
        to_psi[i] -= to_held * s.held[b * g.streets + i] * inverse;
        to.ratio[i] -= total(z[i] * to_z[i]);
      }
      EACH(slot) {
        to.departures[k] = lane(to.held[b * g.streets + i], l);
        add(to_psi[i], l, S{} - to.departures[k] * s.departures[k] / lane(psi[i], l));
      }
    }
    if (to.log_psi) EACH(slot) add(to_psi[i], l, to.log_psi[k] / lane(psi[i], l));
    solver.routing.solve_transposed(to_psi);
    for (long k = 0; k < g.turns; k++) {
      const int i = g.before[k], j = g.after[k];
      X sum = (to.turning ? to_psi[i] + to.turning[k] * z[i] : to_psi[i]) * (weight[k] * psi[j]);
      if (s.held) sum += z[i] * (weight[k] * to_z[j]);
      to.log_weight[k] += total(sum);
    }
  }
  return true;
}
