/* Multifrontal Cholesky factorisation. fronts.py describes the arrays. */

#include <math.h>
#include <string.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif

/* Arithmetic on numbers that have nearly underflowed can be a hundred times slower. */
#ifdef __SSE2__
#include <xmmintrin.h>
#define FLUSH_TO_ZERO const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define RESTORE _mm_setcsr(mode)
#else
#define FLUSH_TO_ZERO
#define RESTORE
#endif

/* Neighbouring rows of a front, and the right-hand sides at a node. */
typedef double Rows __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef double Sides __attribute__((vector_size(8 * SIDES), aligned(8), may_alias));

/* Pivots that are applied together, so that their columns stay in the cache. */
enum { PANEL = 32 };

static inline long least(long a, long b) { return a < b ? a : b; }

/* Each column's parent in the elimination tree, and its number of entries below the diagonal. */
void find_tree(long size, const int *starts, const int *columns, int *parent, int *below,
               int *seen) {
  for (int row = 0; row < size; row++) {
    parent[row] = size, below[row] = 0, seen[row] = row;
    for (int p = starts[row]; p < starts[row + 1]; p++)
      for (int k = columns[p]; k < row && seen[k] != row; k = parent[k]) {
        if (parent[k] == size) parent[k] = row;
        below[k]++, seen[k] = row;
      }
  }
}

/* Subtract what some pivots owe a tile of 4 columns, which is held in registers. */
static inline void update_tile(double *front, long stride, long i, long j, long from, long to,
                               const int tall) {
  Rows tile[4][2];
  for (int c = 0; c < 4; c++)
    for (int r = 0; r < tall; r++) tile[c][r] = ((Rows *)(front + (j + c) * stride + i))[r];
  for (const double *pivot = front + from * stride; from < to; from++, pivot += stride)
    for (int c = 0; c < 4; c++)
      for (int r = 0; r < tall; r++) tile[c][r] -= pivot[j + c] * ((Rows *)(pivot + i))[r];
  for (int c = 0; c < 4; c++)
    for (int r = 0; r < tall; r++) ((Rows *)(front + (j + c) * stride + i))[r] = tile[c][r];
}

/* Eliminate the first columns of a dense lower triangle. Its diagonal is left inverted. */
static void eliminate(double *front, long stride, long height, long width) {
  for (long from = 0; from < width; from += PANEL) {
    const long to = least(from + PANEL, width);
    for (long j = from; j < height; j += 4) {
      if (j > from) {
        long i = j;
        for (; i + LANES < height; i += 2 * LANES)
          update_tile(front, stride, i, j, from, least(j, to), 2);
        if (i < height) update_tile(front, stride, i, j, from, least(j, to), 1);
      }
      for (long k = j; k < least(j + 4, to); k++) {
        double *pivot = front + k * stride;
        const double inverse = 1 / sqrt(pivot[k]);
        for (long i = j; i < height; i += LANES) *(Rows *)(pivot + i) *= inverse;
        for (long c = k + 1; c < j + 4; c++) {
          const double weight = pivot[c];
          for (long i = j; i < height; i += LANES)
            *(Rows *)(front + c * stride + i) -= weight * *(Rows *)(pivot + i);
        }
        pivot[k] = inverse;
      }
    }
  }
}

/* The factor gets each front's pivot columns, a row at a time. The rest waits on the stack. */
void factorise(long count, const int *widths, const int *starts, const int *parents,
               const int *in_parent, const int *entry_starts, const int *entries,
               const int *places, const double *values, double *restrict factor,
               double *restrict front, double *restrict stack, int *restrict waiting) {
  FLUSH_TO_ZERO;
  long depth = 0;
  for (long f = 0; f < count; f++) {
    const long width = widths[f], height = starts[f + 1] - starts[f], stride = height + PADDING;
    memset(front, 0, sizeof(double) * stride * (height + 4));
    for (long p = entry_starts[f]; p < entry_starts[f + 1]; p++)
      front[places[p]] = values[entries[p]];
    while (depth && parents[waiting[depth - 1]] == f) {
      const int child = waiting[--depth], *rows = in_parent + starts[child] + widths[child];
      const long size = starts[child + 1] - starts[child] - widths[child];
      const double *update = stack -= size * (size + 1) / 2;
      for (long j = 0; j < size; j++) {
        double *column = front + rows[j] * stride;
        for (long i = j; i < size; i++) column[rows[i]] += *update++;
      }
    }
    eliminate(front, stride, height, width);
    for (long i = 0; i < height; i++)
      for (long k = 0; k < least(i + 1, width); k++) *factor++ = front[k * stride + i];
    for (long j = width; j < height; stack += height - j, j++)
      for (long i = 0; i < height - j; i += LANES)
        *(Rows *)(stack + i) = *(Rows *)(front + j * stride + j + i);
    waiting[depth++] = f;
  }
  RESTORE;
}

static inline Sides dot(const double *row, const Sides *x, long length) {
  Sides even = {0}, odd = {0};
  for (long k = 0; k + 1 < length; k += 2) even += row[k] * x[k], odd += row[k + 1] * x[k + 1];
  return length % 2 ? even + odd + row[length - 1] * x[length - 1] : even + odd;
}

/* Overwrite right-hand sides, in the order of elimination, with the solutions. */
void solve(long count, const int *widths, const int *starts, const int *all_rows,
           const double *factor, Sides *x) {
  FLUSH_TO_ZERO;
  for (long f = 0; f < count; f++) {
    const int *rows = all_rows + starts[f];
    const long width = widths[f], height = starts[f + 1] - starts[f];
    Sides *own = x + rows[0];
    for (long i = 0; i < width; factor += ++i) own[i] = (own[i] - dot(factor, own, i)) * factor[i];
    for (long i = width; i < height; i++, factor += width) x[rows[i]] -= dot(factor, own, width);
  }
  for (long f = count - 1; f >= 0; f--) {
    const int *rows = all_rows + starts[f];
    const long width = widths[f];
    Sides *own = x + rows[0];
    for (long i = starts[f + 1] - starts[f] - 1; i >= 0; i--) {
      factor -= least(i + 1, width);
      if (i < width) own[i] *= factor[i];
      const Sides known = x[rows[i]];
      for (long k = 0; k < least(i, width); k++) own[k] -= factor[k] * known;
    }
  }
  RESTORE;
}
