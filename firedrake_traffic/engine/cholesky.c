/* Multifrontal Cholesky factorisation, in blocks of 4 by 4. fronts.py describes the arrays. */

#include <math.h>
#include <string.h>

/* Arithmetic on numbers that have nearly underflowed can be a hundred times slower. */
#ifdef __SSE2__
#include <xmmintrin.h>
#define FLUSH_TO_ZERO const unsigned mode = _mm_getcsr(); _mm_setcsr(mode | 0x8040)
#define RESTORE _mm_setcsr(mode)
#else
#define FLUSH_TO_ZERO
#define RESTORE
#endif

#define EACH(i) _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++)

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef struct { Four column[4]; } Block;

typedef struct {
  long count, size;
  const int *widths, *starts, *rows, *parents, *in_parent, *entry_starts, *entries, *places;
} Fronts;

/* Columns of blocks that are applied together, so that they stay in the cache. */
enum { PANEL = 8 };

static inline long least(long a, long b) { return a < b ? a : b; }
static inline double sum(Four x) { return (x[0] + x[2]) + (x[1] + x[3]); }

/* Block (i, j) of a front is at before(height, j) + i. */
static inline long before(long height, long j) { return j * height - j * (j + 1) / 2; }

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

/* Subtract the products of some earlier columns from one or two blocks, held in registers. */
static inline void update(Block *front, long height, long i, long j, long from, long to,
                          const int tall) {
  Block *target = front + before(height, j) + i;
  const Block *left = front + before(height, from) + i, *right = left + j - i;
  Four tile[2][4];
  for (int r = 0; r < tall; r++) EACH(c) tile[r][c] = target[r].column[c];
  for (long k = from; k < to; k++, left += height - k, right += height - k)
    EACH(p) EACH(c) {
      const double weight = ((const double *)right)[4 * p + c];
      for (int r = 0; r < tall; r++) tile[r][c] -= weight * left[r].column[p];
    }
  for (int r = 0; r < tall; r++) EACH(c) target[r].column[c] = tile[r][c];
}

/* Finish a column of the factor. Its diagonal block is left inverted and transposed. */
static inline void divide(Block *blocks, long count) {
  Four a[4], inverse[4] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
  EACH(c) a[c] = blocks->column[c];
  EACH(k) {
    const double reciprocal = 1 / a[k][k];
    EACH(c) if (c > k) {
      const double weight = a[k][c] * reciprocal;
      a[c] -= weight * a[k], inverse[c] -= weight * inverse[k];
    }
    blocks->column[k] = inverse[k] *= sqrt(reciprocal);
  }
  for (long i = 1; i < count; i++) {
    EACH(c) a[c] = blocks[i].column[c];
    EACH(c) {
      Four product = inverse[c][c] * a[c];
      EACH(k) if (k < c) product += inverse[c][k] * a[k];
      blocks[i].column[c] = product;
    }
  }
}

static void eliminate(Block *front, long height, long width) {
  for (long from = 0; from < width; from += PANEL) {
    const long to = least(from + PANEL, width);
    for (long j = from; j < height; j++) {
      if (j > from) {
        long i = j;
        for (; i + 1 < height; i += 2) update(front, height, i, j, from, least(j, to), 2);
        if (i < height) update(front, height, i, j, from, least(j, to), 1);
      }
      if (j < to) divide(front + before(height, j) + j, height - j);
    }
  }
}

/* Add what remains of a child, whose rows are these of the front. */
static void add_child(Block *front, long height, const Block *child, long size, const int *rows) {
  long down[4 * size + 1];
  for (long i = 0; i < 4 * size; i++) down[i] = 16 * (rows[i] >> 2) + (rows[i] & 3);
  for (long j = 0; j < size; j++) {
    double *column[4];
    EACH(c) {
      const int row = rows[4 * j + c];
      column[c] = (double *)(front + before(height, row >> 2)) + 4 * (row & 3);
      EACH(r) if (r >= c) column[c][down[4 * j + r]] += ((const double *)child)[4 * c + r];
    }
    child++;
    for (long i = j + 1; i < size; i++, child++)
      EACH(r) EACH(c) column[c][down[4 * i + r]] += ((const double *)child)[4 * c + r];
  }
}

/* Each front is made at the end of the factor, where its pivots stay. The rest is stacked. */
void factorise(const Fronts *all, const double *values, Block *front, Block *stack, int *waiting) {
  FLUSH_TO_ZERO;
  for (long f = 0, depth = 0; f < all->count; f++) {
    const long width = all->widths[f], height = all->starts[f + 1] - all->starts[f];
    const long rest = (height - width) * (height - width + 1) / 2;
    memset(front, 0, sizeof(Block) * height * (height + 1) / 2);
    for (long p = all->entry_starts[f]; p < all->entry_starts[f + 1]; p++)
      ((double *)front)[all->places[p]] = values[all->entries[p]];
    EACH(k) if (all->rows[4 * (all->starts[f] + width - 1) + k] == all->size)
      front[before(height, width - 1) + width - 1].column[k][k] = 1;
    while (depth && all->parents[waiting[depth - 1]] == f) {
      const int child = waiting[--depth];
      const long first = all->starts[child] + all->widths[child];
      const long size = all->starts[child + 1] - first;
      add_child(front, height, stack -= size * (size + 1) / 2, size, all->in_parent + 4 * first);
    }
    eliminate(front, height, width);
    front += before(height, width) + width;
    memcpy(stack, front, sizeof(Block) * rest);
    stack += rest, waiting[depth++] = f;
  }
  RESTORE;
}

static inline void gather(Four *local, const double *x, const int *rows, long count) {
  for (long i = 0; i < count; i++, rows += 4)
    local[i] = (Four){x[rows[0]], x[rows[1]], x[rows[2]], x[rows[3]]};
}

static inline void scatter(const Four *local, double *x, const int *rows, long count) {
  for (long i = 0; i < count; i++) EACH(r) x[rows[4 * i + r]] = local[i][r];
}

static inline void forward(const Block *front, long height, long width, Four *x) {
  for (long j = 0; j < width; front += height - ++j) {
    double y[4];
    EACH(c) y[c] = sum(front[j].column[c] * x[j]);
    x[j] = (Four){y[0], y[1], y[2], y[3]};
    for (long i = j + 1; i < height; i++) {
      Four rest = x[i];
      EACH(c) rest -= y[c] * front[i].column[c];
      x[i] = rest;
    }
  }
}

static inline void backward(const Block *front, long height, long width, Four *x) {
  for (long j = width - 1; j >= 0; j--) {
    const Block *blocks = front + before(height, j);
    Four known[4] = {{0}}, y = {0};
    for (long i = height - 1; i > j; i--) EACH(c) known[c] += blocks[i].column[c] * x[i];
    EACH(c) y += (x[j][c] - sum(known[c])) * blocks[j].column[c];
    x[j] = y;
  }
}

/* Overwrite right-hand sides with the solutions. Each ends with a zero, for the padding. */
void solve(const Fronts *all, const Block *front, double *sides, long count, Four *local) {
  FLUSH_TO_ZERO;
  double *const end = sides + count * (all->size + 1);
  for (long f = 0; f < all->count; f++) {
    const int *rows = all->rows + 4 * (long)all->starts[f];
    const long width = all->widths[f], height = all->starts[f + 1] - all->starts[f];
    for (double *x = sides; x < end; x += all->size + 1) {
      gather(local, x, rows, height);
      forward(front, height, width, local);
      scatter(local, x, rows, height);
    }
    front += before(height, width) + width;
  }
  for (long f = all->count - 1; f >= 0; f--) {
    const int *rows = all->rows + 4 * (long)all->starts[f];
    const long width = all->widths[f], height = all->starts[f + 1] - all->starts[f];
    front -= before(height, width) + width;
    for (double *x = sides; x < end; x += all->size + 1) {
      gather(local, x, rows, height);
      backward(front, height, width, local);
      scatter(local, x, rows, width);
    }
  }
  RESTORE;
}
