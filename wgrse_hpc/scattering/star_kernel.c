/* Star products of small reciprocal blocks, at four frequencies at once: one in each SIMD lane.
 *
 * LAPACK reaches a small part of a core's peak on matrices of this size. Lanes cannot pivot apart,
 * so each frequency's growth factor is returned, for the caller to redo the unstable ones.
 * Arguments are contiguous complex arrays [frequency, row, column].
 */

#include <stdlib.h>
#include <string.h>

enum { LANES = 4 };
typedef double real __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
typedef struct { real re, im; } entry;

/* Both sizes are padded with zeros to even numbers, for the 2 x 2 tiles of `add_product`. */
typedef struct { entry *at; long rows, columns; } matrix;
typedef struct { long start, count; } group;
enum shape { FULL, LOWER };
enum order { AS_IS, TRANSPOSED };

#define AT(m, row, column) ((m).at[(row) * (m).columns + (column)])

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
static entry times(entry a, entry b) {
    return (entry){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static real larger(real a, real b) {
    mask first = (a > b) | (a != a); /* a NaN must not get lost */
    return (real)((first & (mask)a) | (~first & (mask)b));
}

static matrix rows_of(matrix m, long start, long count) {
    return (matrix){&AT(m, start, 0), count, m.columns};
}
static void clear(matrix m) { memset(m.at, 0, m.rows * m.columns * sizeof(entry)); }
static void copy(matrix to, matrix from) {
    memcpy(to.at, from.at, from.rows * from.columns * sizeof(entry));
}
static void identity(matrix m) {
    clear(m);
    for (long i = 0; i < m.rows; i++) AT(m, i, i).re += 1;
}
static void mirror_lower(matrix m) {
    for (long i = 0; i < m.rows; i++)
        for (long j = 0; j < i; j++) AT(m, j, i) = AT(m, i, j);
}

/* Gives the matrices one allocation, which is returned. */
static entry *allocate(matrix **all, int count) {
    long size = 1;
    for (int i = 0; i < count; i++) size += all[i]->rows * all[i]->columns;
    entry *memory = aligned_alloc(sizeof(entry), size * sizeof(entry)), *next = memory;
    for (int i = 0; memory && i < count; i++) {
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

static inline entry accumulated(entry sum, entry a, entry b) {
    return (entry){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* c += scale a bᵀ, over the first `depth` columns of a and b. This is the hot loop. */
static void add_product(matrix c, double scale, matrix a, matrix b, long depth, enum shape shape) {
    for (long i = 0; i < a.rows; i += 2)
        for (long j = 0; j < (shape == LOWER ? i + 2 : b.rows); j += 2) {
            const entry *a0 = &AT(a, i, 0), *a1 = &AT(a, i + 1, 0);
            const entry *b0 = &AT(b, j, 0), *b1 = &AT(b, j + 1, 0);
            entry s00 = {{0}, {0}}, s01 = s00, s10 = s00, s11 = s00;
            for (long k = 0; k < depth; k++) {
                s00 = accumulated(s00, a0[k], b0[k]);
                s01 = accumulated(s01, a0[k], b1[k]);
                s10 = accumulated(s10, a1[k], b0[k]);
                s11 = accumulated(s11, a1[k], b1[k]);
            }
            AT(c, i, j) = plus(AT(c, i, j), scale, s00);
            AT(c, i, j + 1) = plus(AT(c, i, j + 1), scale, s01);
            AT(c, i + 1, j) = plus(AT(c, i + 1, j), scale, s10);
            AT(c, i + 1, j + 1) = plus(AT(c, i + 1, j + 1), scale, s11);
        }
}

/* Takes the columns before j out of columns j and j + 1 of `own`, from row j down. */
static void update_pair(matrix own, matrix other, long j) {
    matrix below = rows_of(own, j, own.rows - j), pair = below;
    pair.at += j;
    add_product(pair, -1, below, rows_of(other, j, 2), j, FULL);
}

static void update_second(matrix own, matrix other, long j) {
    entry factor = AT(other, j + 1, j);
    for (long i = j + 1; i < own.rows; i++)
        AT(own, i, j + 1) = plus(AT(own, i, j + 1), -1, times(AT(own, i, j), factor));
}

/* Crout's M = LU, which turns lower = [M; P] into [L; P U⁻¹] and upper = [Mᵀ; Qᵀ] into
 * [Uᵀ; (L⁻¹ Q)ᵀ], so that P M⁻¹ Q is one product. If `symmetric`, only `upper` is read.
 * Returns the square of the largest |L| |U| of any step. */
static real eliminate(matrix lower, matrix upper, int symmetric) {
    long n = upper.columns;
    real growth = {0};
    for (long j = 0; j < n; j++) {
        if (j % 2) update_second(upper, lower, j - 1); else update_pair(upper, lower, j);
        if (!symmetric) {
            if (j % 2) update_second(lower, upper, j - 1); else update_pair(lower, upper, j);
        }
        entry pivot = AT(upper, j, j);
        entry inverse = {pivot.re / square(pivot), -pivot.im / square(pivot)};
        matrix source = symmetric ? upper : lower;
        for (long i = j; i < lower.rows; i++) AT(lower, i, j) = times(AT(source, i, j), inverse);
        real largest_l = {0}, largest_u = {0};
        for (long i = j; i < n; i++) {
            largest_l = larger(largest_l, square(AT(lower, i, j)));
            largest_u = larger(largest_u, square(AT(upper, i, j)));
        }
        growth = larger(growth, largest_l * largest_u);
    }
    return growth;
}

/* `first` has sides of `left` and n states, and `second` of n and `right`. 0 if out of memory. */
int star(long count, long left, long n, long right, const double *const first[3],
         const double *const second[3], double *const joined[3], double *growth) {
    long a = even(left), m = even(n), b = even(right);
    matrix back = {0, m, m}, forth = back, lower = {0, m + a + b, m}, upper = lower;
    matrix on_left = {0, a, a}, through = {0, b, a}, on_right = {0, b, b};
    entry *memory = allocate(
        (matrix *[]){&back, &forth, &lower, &upper, &on_left, &through, &on_right}, 7);
    if (!memory) return 0;
    matrix returning = rows_of(lower, m, a), leave = rows_of(lower, m + a, b);
    matrix enter = rows_of(upper, m, a), reflected = rows_of(upper, m + a, b);
    for (group g = {0, count}; g.start < count; g.start += LANES) {
        load(back, first[2], n, n, g, AS_IS);
        load(forth, second[0], n, n, g, AS_IS);
        identity(rows_of(lower, 0, m));
        add_product(lower, -1, back, forth, n, FULL);
        for (long i = 0; i < m; i++)
            for (long j = 0; j < m; j++) AT(upper, i, j) = AT(lower, j, i);
        load(enter, first[1], n, left, g, TRANSPOSED);
        load(leave, second[1], right, n, g, AS_IS);
        clear(returning);
        add_product(returning, 1, enter, forth, n, FULL);
        clear(reflected);
        add_product(reflected, 1, leave, back, n, FULL);
        store_growth(growth, g, eliminate(lower, upper, 0));
        load(on_left, first[0], left, left, g, AS_IS);
        add_product(on_left, 1, returning, enter, n, LOWER);
        mirror_lower(on_left);
        store(joined[0], left, left, g, on_left);
        clear(through);
        add_product(through, 1, leave, enter, n, FULL);
        store(joined[1], right, left, g, through);
        load(on_right, second[2], right, right, g, AS_IS);
        add_product(on_right, 1, leave, reflected, n, LOWER);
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
                AT(upper, i, j) = plus((entry){{0}, {0}}, odd ? 1 : -1, AT(r, i, j));
            AT(upper, i, i).re += 1;
        }
        copy(rows_of(upper, m, m), t);
        growth = larger(growth, eliminate(lower, upper, 1));
        clear(halves[odd]);
        add_product(halves[odd], 0.5, rows_of(lower, m, m), rows_of(upper, m, m), m, LOWER);
    }
    for (long i = 0; i < m; i++)
        for (long j = 0; j <= i; j++) {
            entry sum = AT(halves[0], i, j), other = AT(halves[1], i, j);
            AT(r, i, j) = AT(r, j, i) = plus(AT(r, i, j), 1, plus(sum, -1, other));
            AT(t, i, j) = AT(t, j, i) = plus(sum, 1, other);
        }
    return growth;
}

/* The copies (r, t) of a mirror-symmetric period, and then one more, in place. */
static real once_more(matrix r, matrix t, matrix period[2], matrix lower, matrix upper) {
    long m = r.rows;
    matrix returning = rows_of(lower, m, m), leave = rows_of(lower, 2 * m, m);
    matrix enter = rows_of(upper, m, m);
    identity(rows_of(lower, 0, m));
    add_product(lower, -1, r, period[0], m, FULL);
    for (long i = 0; i < m; i++)
        for (long j = 0; j < m; j++) AT(upper, i, j) = AT(lower, j, i);
    clear(returning);
    add_product(returning, 1, t, period[0], m, FULL);
    copy(leave, period[1]);
    copy(enter, t);
    real growth = eliminate(lower, upper, 0);
    add_product(r, 1, returning, enter, m, LOWER);
    mirror_lower(r);
    clear(t);
    add_product(t, 1, leave, enter, m, LOWER);
    mirror_lower(t);
    return growth;
}

/* `copies` of a mirror-symmetric piece with n states a side. 0 if out of memory. */
int symmetric_power(long count, long n, long copies, const double *const piece[2],
                    double *const joined[2], double *growth) {
    long m = even(n);
    matrix r = {0, m, m}, t = r, period[2] = {r, r}, halves[2] = {r, r};
    matrix lower = {0, 3 * m, m}, upper = {0, 2 * m, m};
    entry *memory = allocate(
        (matrix *[]){&r, &t, period, period + 1, halves, halves + 1, &lower, &upper}, 8);
    if (!memory) return 0;
    int bits = 0;
    while (copies >> (bits + 1)) bits++;
    for (group g = {0, count}; g.start < count; g.start += LANES) {
        real largest = {0};
        load(period[0], piece[0], n, n, g, AS_IS);
        load(period[1], piece[1], n, n, g, AS_IS);
        copy(r, period[0]);
        copy(t, period[1]);
        for (int bit = bits - 1; bit >= 0; bit--) {
            largest = larger(largest, twice(r, t, rows_of(lower, 0, 2 * m), upper, halves));
            if (copies >> bit & 1) largest = larger(largest, once_more(r, t, period, lower, upper));
        }
        store(joined[0], n, n, g, r);
        store(joined[1], n, n, g, t);
        store_growth(growth, g, largest);
    }
    free(memory);
    return 1;
}
