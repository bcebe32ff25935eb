/* Star products of small reciprocal blocks, at four frequencies at once: one in each SIMD lane.
 *
 * LAPACK reaches a small part of a core's peak on matrices of this size. Lanes cannot pivot apart,
 * so each frequency's growth factor is returned, for the caller to redo the unstable ones.
 * Arguments are contiguous complex arrays [frequency, row, column].
 */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LANES = 4 };
typedef double real __attribute__((vector_size(8 * LANES)));
typedef struct { real re, im; } entry;
typedef struct { entry e00, e01, e10, e11; } tile;

/* Both sizes are padded with zeros to even numbers, to hold whole tiles. */
typedef struct { entry *at; long rows, columns; } matrix;
typedef struct { long start, count; } group;
enum shape { FULL, LOWER };
enum order { AS_IS, TRANSPOSED };

#define INLINE static inline __attribute__((always_inline)) /* keeps a tile in registers */
#define AT(m, row, column) ((m).at[(row) * (m).columns + (column)])

static const entry ZERO;

int usable(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 1;
#endif
}

static long even(long size) { return size + size % 2; }
static real square(entry a) { return a.re * a.re + a.im * a.im; }
static entry plus(entry a, double scale, entry b) {
    return (entry){a.re + scale * b.re, a.im + scale * b.im};
}
static entry negated(entry a) { return (entry){-a.re, -a.im}; }
static entry times(entry a, entry b) {
    return (entry){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static entry inverse(entry a) { return (entry){a.re / square(a), -a.im / square(a)}; }

static matrix rows_of(matrix m, long start, long count) {
    return (matrix){&AT(m, start, 0), count, m.columns};
}
static void clear(matrix m) { memset(m.at, 0, m.rows * m.columns * sizeof(entry)); }
static void copy(matrix to, matrix from) {
    memcpy(to.at, from.at, from.rows * from.columns * sizeof(entry));
}
static void mirror_lower(matrix m) {
    for (long i = 0; i < m.rows; i++)
        for (long j = 0; j < i; j++) AT(m, j, i) = AT(m, i, j);
}

/* Gives the matrices one allocation, which is returned. It is aligned by hand: glibc does not
 * reuse what aligned_alloc has freed, so a long run would grow by hundreds of MB. */
static void *allocate(matrix **all, int count) {
    long size = 1;
    for (int i = 0; i < count; i++) size += all[i]->rows * all[i]->columns;
    char *memory = malloc(size * sizeof(entry));
    if (!memory) return 0;
    entry *next = (entry *)(memory + -(uintptr_t)memory % sizeof(entry));
    for (int i = 0; i < count; i++) {
        all[i]->at = next;
        next += all[i]->rows * all[i]->columns;
    }
    return memory;
}

/* Lanes past the last frequency repeat it. */
static void load(matrix m, const double *from, long rows, long columns, group g, enum order order) {
    const double *lane[LANES];
    for (long l = 0; l < LANES; l++)
        lane[l] = from + 2 * rows * columns * (g.start + l < g.count ? g.start + l : g.count - 1);
    if (rows % 2 || columns % 2) clear(m);
    for (long i = 0, k = 0; i < rows; i++)
        for (long j = 0; j < columns; j++, k += 2)
            *(order == TRANSPOSED ? &AT(m, j, i) : &AT(m, i, j)) = (entry){
                {lane[0][k], lane[1][k], lane[2][k], lane[3][k]},
                {lane[0][k + 1], lane[1][k + 1], lane[2][k + 1], lane[3][k + 1]}};
}

static void store(double *to, long rows, long columns, group g, matrix m) {
    for (long l = 0; l < LANES && g.start + l < g.count; l++) {
        double *next = to + 2 * rows * columns * (g.start + l);
        for (long i = 0; i < rows; i++)
            for (long j = 0; j < columns; j++) {
                *next++ = AT(m, i, j).re[l];
                *next++ = AT(m, i, j).im[l];
            }
    }
}

static void store_growth(double *to, group g, real squared) {
    for (long l = 0; l < LANES && g.start + l < g.count; l++) to[g.start + l] = squared[l];
}

INLINE entry accumulated(entry sum, entry a, entry b) {
    return (entry){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* Rows i and i + 1 of a, times rows j and j + 1 of b, over `depth` columns. The hot loop. */
INLINE tile products(matrix a, long i, matrix b, long j, long depth) {
    const entry *a0 = &AT(a, i, 0), *a1 = a0 + a.columns, *b0 = &AT(b, j, 0), *b1 = b0 + b.columns;
    entry s00 = ZERO, s01 = ZERO, s10 = ZERO, s11 = ZERO;
    for (long k = 0; k < depth; k++) {
        s00 = accumulated(s00, a0[k], b0[k]);
        s01 = accumulated(s01, a0[k], b1[k]);
        s10 = accumulated(s10, a1[k], b0[k]);
        s11 = accumulated(s11, a1[k], b1[k]);
    }
    return (tile){s00, s01, s10, s11};
}

INLINE tile updated(matrix m, long i, long j, double scale, tile t) {
    return (tile){plus(AT(m, i, j), scale, t.e00), plus(AT(m, i, j + 1), scale, t.e01),
                  plus(AT(m, i + 1, j), scale, t.e10), plus(AT(m, i + 1, j + 1), scale, t.e11)};
}

INLINE void put(matrix m, long i, long j, tile t) {
    AT(m, i, j) = t.e00, AT(m, i, j + 1) = t.e01;
    AT(m, i + 1, j) = t.e10, AT(m, i + 1, j + 1) = t.e11;
}

/* c += scale a bᵀ */
static void add_product(matrix c, double scale, matrix a, matrix b, enum shape shape) {
    for (long i = 0; i < a.rows; i += 2)
        for (long j = 0; j < (shape == LOWER ? i + 2 : b.rows); j += 2)
            put(c, i, j, updated(c, i, j, scale, products(a, i, b, j, a.columns)));
}

/* c = a bᵀ */
static void multiply(matrix c, matrix a, matrix b, enum shape shape) {
    for (long i = 0; i < a.rows; i += 2)
        for (long j = 0; j < (shape == LOWER ? i + 2 : b.rows); j += 2)
            put(c, i, j, products(a, i, b, j, a.columns));
}

INLINE real weight(tile t) {
    return (square(t.e00) + square(t.e01)) + (square(t.e10) + square(t.e11));
}

/* Crout's M = LU, which turns lower = [M; P] into [L; P U⁻¹] and upper = [Mᵀ; Qᵀ] into
 * [Uᵀ; (L⁻¹ Q)ᵀ], so that P M⁻¹ Q is one product. If `symmetric`, only `upper` is read.
 * Returns the sum of the squared norms of the terms of L U, which bounds the round-off. */
static real eliminate(matrix lower, matrix upper, int symmetric) {
    long n = upper.columns;
    real growth = {0};
    for (long j = 0; j < n; j += 2) {
        tile corner = updated(upper, j, j, -1, products(upper, j, lower, j, j));
        entry first = inverse(corner.e00), link_u = corner.e10, link_l = times(corner.e01, first);
        corner.e11 = plus(corner.e11, -1, times(link_l, link_u));
        entry second = inverse(corner.e11);
        real size_l = 1 + square(link_l), size_u = weight(corner);
        for (long i = j + 2; i < lower.rows; i += 2) {
            tile t = corner;
            if (i < upper.rows) {
                t = updated(upper, i, j, -1, products(upper, i, lower, j, j));
                t.e01 = plus(t.e01, -1, times(t.e00, link_l));
                t.e11 = plus(t.e11, -1, times(t.e10, link_l));
                put(upper, i, j, t);
                if (i < n) size_u += weight(t);
            }
            if (!symmetric) {
                t = updated(lower, i, j, -1, products(lower, i, upper, j, j));
                t.e01 = plus(t.e01, -1, times(times(t.e00, first), link_u));
                t.e11 = plus(t.e11, -1, times(times(t.e10, first), link_u));
            }
            t = (tile){times(t.e00, first), times(t.e01, second), times(t.e10, first),
                       times(t.e11, second)};
            put(lower, i, j, t);
            if (i < n) size_l += weight(t);
        }
        growth += size_l * size_u;
    }
    return growth;
}

/* Starts both arguments of `eliminate` with M = 1 - back forth. */
static void round_trip(matrix lower, matrix upper, matrix back, matrix forth) {
    for (long i = 0; i < back.rows; i += 2)
        for (long j = 0; j < back.rows; j += 2) {
            tile t = products(back, i, forth, j, back.rows);
            t = (tile){negated(t.e00), negated(t.e01), negated(t.e10), negated(t.e11)};
            if (i == j) t.e00.re += 1, t.e11.re += 1;
            if (i > j) put(lower, i, j, t);
            else put(upper, j, i, (tile){t.e00, t.e10, t.e01, t.e11});
        }
}

/* `first` has sides of `left` and n states, and `second` of n and `right`. 0 if out of memory. */
int star(long count, long left, long n, long right, const double *const first[3],
         const double *const second[3], double *const joined[3], double *growth) {
    long a = even(left), m = even(n), b = even(right);
    matrix back = {0, m, m}, forth = back, lower = {0, m + a + b, m}, upper = lower;
    matrix on_left = {0, a, a}, through = {0, b, a}, on_right = {0, b, b};
    void *memory = allocate(
        (matrix *[]){&back, &forth, &lower, &upper, &on_left, &through, &on_right}, 7);
    if (!memory) return 0;
    matrix returning = rows_of(lower, m, a), leave = rows_of(lower, m + a, b);
    matrix enter = rows_of(upper, m, a), reflected = rows_of(upper, m + a, b);
    for (group g = {0, count}; g.start < count; g.start += LANES) {
        load(back, first[2], n, n, g, AS_IS);
        load(forth, second[0], n, n, g, AS_IS);
        round_trip(lower, upper, back, forth);
        load(enter, first[1], n, left, g, TRANSPOSED);
        load(leave, second[1], right, n, g, AS_IS);
        multiply(returning, enter, forth, FULL);
        multiply(reflected, leave, back, FULL);
        store_growth(growth, g, eliminate(lower, upper, 0));
        load(on_left, first[0], left, left, g, AS_IS);
        add_product(on_left, 1, returning, enter, LOWER);
        mirror_lower(on_left);
        store(joined[0], left, left, g, on_left);
        multiply(through, leave, enter, FULL);
        store(joined[1], right, left, g, through);
        load(on_right, second[2], right, right, g, AS_IS);
        add_product(on_right, 1, leave, reflected, LOWER);
        mirror_lower(on_right);
        store(joined[2], right, right, g, on_right);
    }
    free(memory);
    return 1;
}

/* A mirror-symmetric piece twice over, in place. The even and the odd field see a wall in the
 * middle, which leaves two symmetric problems: T (1 ∓ R)⁻¹ T. */
static real twice(matrix r, matrix t, matrix lower, matrix upper, matrix halves[2]) {
    long m = r.rows;
    real growth = {0};
    for (int odd = 0; odd < 2; odd++) {
        for (long i = 0; i < m; i++) {
            for (long j = 0; j <= (i | 1); j++)
                AT(upper, i, j) = plus(ZERO, odd ? 1 : -1, AT(r, i, j));
            AT(upper, i, i).re += 1;
        }
        copy(rows_of(upper, m, m), t);
        growth += eliminate(lower, upper, 1);
        multiply(halves[odd], rows_of(lower, m, m), rows_of(upper, m, m), LOWER);
    }
    for (long i = 0; i < m; i++)
        for (long j = 0; j <= i; j++) {
            entry half = plus(ZERO, 0.5, AT(halves[0], i, j)), odd = AT(halves[1], i, j);
            AT(r, i, j) = AT(r, j, i) = plus(AT(r, i, j), 1, plus(half, -0.5, odd));
            AT(t, i, j) = AT(t, j, i) = plus(half, 0.5, odd);
        }
    return growth;
}

/* The copies (r, t) of a mirror-symmetric period, and then one more, in place. */
static real once_more(matrix r, matrix t, matrix period[2], matrix lower, matrix upper) {
    long m = r.rows;
    matrix returning = rows_of(lower, m, m), leave = rows_of(lower, 2 * m, m);
    matrix enter = rows_of(upper, m, m);
    round_trip(lower, upper, r, period[0]);
    multiply(returning, t, period[0], FULL);
    copy(leave, period[1]);
    copy(enter, t);
    real growth = eliminate(lower, upper, 0);
    add_product(r, 1, returning, enter, LOWER);
    mirror_lower(r);
    multiply(t, leave, enter, LOWER);
    mirror_lower(t);
    return growth;
}

/* `copies` of a mirror-symmetric piece with n states a side. 0 if out of memory. */
int symmetric_power(long count, long n, long copies, const double *const piece[2],
                    double *const joined[2], double *growth) {
    long m = even(n);
    matrix r = {0, m, m}, t = r, period[2] = {r, r}, halves[2] = {r, r};
    matrix lower = {0, 3 * m, m}, upper = {0, 2 * m, m};
    void *memory = allocate(
        (matrix *[]){&r, &t, period, period + 1, halves, halves + 1, &lower, &upper}, 8);
    if (!memory) return 0;
    int bits = 0;
    while (copies >> (bits + 1)) bits++;
    for (group g = {0, count}; g.start < count; g.start += LANES) {
        real sum = {0};
        load(period[0], piece[0], n, n, g, AS_IS);
        load(period[1], piece[1], n, n, g, AS_IS);
        copy(r, period[0]);
        copy(t, period[1]);
        for (int bit = bits - 1; bit >= 0; bit--) {
            sum += twice(r, t, rows_of(lower, 0, 2 * m), upper, halves);
            if (copies >> bit & 1) sum += once_more(r, t, period, lower, upper);
        }
        store(joined[0], n, n, g, r);
        store(joined[1], n, n, g, t);
        store_growth(growth, g, sum);
    }
    free(memory);
    return 1;
}
