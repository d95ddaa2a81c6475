// The C interface of sinkhorn-wgpu: optimal transport and colour transfer, on a GPU or on the CPU.
// Licensed under MIT or Apache-2.0, as you choose.
//
// Make a geometry, a problem on it, and a solver. Then call sinkhorn_solve or sinkhorn_solve_exact, look at
// the solution's status, and read its numbers and arrays. For colours, begin with sinkhorn_transfer_new.
//
// Errors
//   A call that can fail returns a sinkhorn_result, and sinkhorn_last_error then says why. It leaves its
//   handles as they were, and sets those that it would have made to null. Null pointers, and sizes that
//   disagree, are such errors. Beyond that the library has to trust you: a handle must not have been freed,
//   and an array must be as large as you say. No Rust panic leaves the library, but the process is aborted
//   if the host's memory runs out in the middle of a solve.
//
// Ownership
//   You own each handle that a call gives you, and pass it once to its _free function, which also takes
//   null. Handles do not depend on each other, so you may free them in any order. The library copies your
//   arrays, and keeps no pointer of yours but a progress callback and its data. It owns the strings that
//   it returns.
//
// Threads
//   Any thread may use or free a handle, and many may use one at once. The exceptions are the _set and
//   _free functions, which must have their handle to themselves. Calls block. They share one pool with a
//   thread for each core, or as many as the environment variable RAYON_NUM_THREADS says. The pool lasts
//   as long as the process, so do not call the library in a child that was forked after its first use.
//   Nor may a plug-in that links it statically be unloaded.
//
// Versions
//   Later versions add functions and members of enums, and change nothing that is here. Take any result
//   that you do not know for a failure, and any such status for not converged.

#ifndef SINKHORN_H
#define SINKHORN_H

// This file is generated from the Rust sources by tools/header. Change those, and not this.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Whether a call has worked. Failing to converge is no error, but a `sinkhorn_status`.
enum sinkhorn_result
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    SINKHORN_RESULT_OK = 0,
    // An argument is null, has the wrong size, or holds a wrong value.
    SINKHORN_RESULT_INVALID_INPUT = 1,
    // The job is beyond a limit of the device, of the library or of the host's memory.
    SINKHORN_RESULT_TOO_LARGE = 2,
    // No GPU could be opened.
    SINKHORN_RESULT_NO_ADAPTER = 3,
    // The GPU has too little memory for the job. It can still take a smaller one.
    SINKHORN_RESULT_OUT_OF_MEMORY = 4,
    // The GPU was lost, or did not run its work.
    SINKHORN_RESULT_DEVICE = 5,
    // A fault in the library. Please report it, with its message.
    SINKHORN_RESULT_INTERNAL = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_result sinkhorn_result;
#else
typedef uint32_t sinkhorn_result;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The type of the numbers in an array. Only pictures may hold integers.
enum sinkhorn_type
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // `float`
    SINKHORN_TYPE_F32 = 1,
    // `double`
    SINKHORN_TYPE_F64 = 2,
    // `uint8_t`
    SINKHORN_TYPE_U8 = 3,
    // `uint16_t`
    SINKHORN_TYPE_U16 = 4,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_type sinkhorn_type;
#else
typedef uint32_t sinkhorn_type;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// The cost of moving a unit of mass from one point to another.
enum sinkhorn_cost
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // The squared distance, with no factor of a half.
    SINKHORN_COST_SQUARED_EUCLIDEAN = 0,
    SINKHORN_COST_EUCLIDEAN = 1,
    SINKHORN_COST_CITYBLOCK = 2,
    SINKHORN_COST_COSINE = 3,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_cost sinkhorn_cost;
#else
typedef uint32_t sinkhorn_cost;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What a `_set` function sets. Every value is a `double`, and a switch is 0 or 1.
enum sinkhorn_option
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // Solver: the marginal error to reach. Unless it is set, that is 1e-3, and the solve then goes
    // on until the cost is good to 0.2%, or a barycentre to 2%.
    SINKHORN_OPTION_TOLERANCE = 1,
    // Solver: the most iterations. The default is 10,000.
    SINKHORN_OPTION_MAX_ITERATIONS = 2,
    // Solver: an exact solve may end once its gap is this share of its cost. The default is 0.
    SINKHORN_OPTION_GAP_TOLERANCE = 3,
    // Solver, a switch: each entropic problem starts from the result of the one in its place in the
    // last call, if that had as many points, and takes over its memory. Setting it again forgets those.
    SINKHORN_OPTION_WARM = 4,
    // Problem or transfer: the blur of an entropic plan, in the units of the cost. A problem's
    // default follows its costs, and a transfer's is 0.01.
    SINKHORN_OPTION_EPSILON = 100,
    // Problem: makes it unbalanced, with this price on departing from the source's weights. The
    // default is INFINITY.
    SINKHORN_OPTION_SOURCE_RHO = 101,
    // Problem or transfer: the same for the weights of the target, or of the reference's colours.
    SINKHORN_OPTION_TARGET_RHO = 102,
    // Problem: an exact solve moves only this much mass.
    SINKHORN_OPTION_MASS = 103,
    // Problem, a switch: scales each side's weights to a total of 1.
    SINKHORN_OPTION_NORMALIZE = 104,
    // Barycentre, a switch that is on by default: takes out the blur that epsilon would add.
    SINKHORN_OPTION_DEBIAS = 105,
    // Transfer: how far colours move, from 0 to 1 (the default).
    SINKHORN_OPTION_STRENGTH = 200,
    // Transfer: the same for lightness alone.
    SINKHORN_OPTION_LIGHTNESS = 201,
    // Transfer: the same for hue and saturation alone.
    SINKHORN_OPTION_COLOR = 202,
    // Transfer, a switch: takes only the reference's tone, cast and saturation, which suits people.
    SINKHORN_OPTION_NATURAL = 203,
    // Transfer: the nodes along a side of the table, from 2 to 65. The default is 33.
    SINKHORN_OPTION_LATTICE = 204,
    // Transfer: a `sinkhorn_range`.
    SINKHORN_OPTION_RANGE = 205,
    // Transfer, a switch that is on by default: keeps the picture's grain. A pixel's result then
    // depends on the pixels up to 15 away, so turn it off if you apply the table tile by tile.
    SINKHORN_OPTION_REGRAIN = 206,
    // Transfer, a switch: dithers the result to 8-bit levels.
    SINKHORN_OPTION_DITHER = 207,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_option sinkhorn_option;
#else
typedef uint32_t sinkhorn_option;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Where a solve runs.
enum sinkhorn_backend
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // A hardware GPU if there is one and the work is large enough, and else the CPU.
    SINKHORN_BACKEND_AUTO = 0,
    // Shaders in single precision, on any adapter, software ones included.
    SINKHORN_BACKEND_GPU = 1,
    // Threads and SIMD, in double precision where the tolerance needs it.
    SINKHORN_BACKEND_CPU = 2,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_backend sinkhorn_backend;
#else
typedef uint32_t sinkhorn_backend;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// How a solve ended. Only CONVERGED vouches for the result.
enum sinkhorn_status
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    SINKHORN_STATUS_CONVERGED = 0,
    // The limit on iterations came first.
    SINKHORN_STATUS_MAX_ITERATIONS = 1,
    // The arithmetic cannot resolve so small a tolerance, or a barycentre does not settle.
    SINKHORN_STATUS_STALLED = 2,
    // The error grew out of bounds.
    SINKHORN_STATUS_DIVERGED = 3,
    // Forbidden pairs leave no plan. The solution's note says which rows and columns are to blame.
    SINKHORN_STATUS_NO_SOLUTION = 4,
    // The progress callback asked to stop.
    SINKHORN_STATUS_CANCELLED = 5,
    // The handle is null.
    SINKHORN_STATUS_INVALID = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_status sinkhorn_status;
#else
typedef uint32_t sinkhorn_status;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// A number that a solution has.
enum sinkhorn_number
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // The iterations that it took.
    SINKHORN_NUMBER_ITERATIONS = 1,
    // Entropic or exact: the sum of the plan times the costs.
    SINKHORN_NUMBER_TRANSPORT_COST = 2,
    // Entropic or exact: the sum of the plan.
    SINKHORN_NUMBER_MASS = 3,
    // Entropic: the transport cost plus the entropic term, and the penalties of an unbalanced problem.
    SINKHORN_NUMBER_REGULARIZED_COST = 4,
    // Entropic or barycentre: how far the plan's sums are from the weights, as a share of the mass.
    SINKHORN_NUMBER_MARGINAL_ERROR = 5,
    // Entropic or barycentre: epsilon, as it was given or chosen.
    SINKHORN_NUMBER_EPSILON = 6,
    // Exact: no plan is cheaper than this one by more.
    SINKHORN_NUMBER_GAP = 7,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_number sinkhorn_number;
#else
typedef uint32_t sinkhorn_number;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// An array that a solution has.
enum sinkhorn_array
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // Entropic or exact, m x d: for each source point or cell, the mean of where its mass goes.
    SINKHORN_ARRAY_MAP = 101,
    // Entropic or exact, m x n: the whole plan.
    SINKHORN_ARRAY_PLAN = 102,
    // Entropic or exact: a vector of m, in the units of the cost.
    SINKHORN_ARRAY_SOURCE_POTENTIAL = 103,
    // Entropic or exact: a vector of n.
    SINKHORN_ARRAY_TARGET_POTENTIAL = 104,
    // Barycentre: a vector of its masses, which total 1.
    SINKHORN_ARRAY_MASSES = 105,
    // Barycentre of clouds: its points, one a row.
    SINKHORN_ARRAY_POINTS = 106,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_array sinkhorn_array;
#else
typedef uint32_t sinkhorn_array;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Which values a table spans.
enum sinkhorn_range
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    // Those that occur. This is the default.
    SINKHORN_RANGE_AUTO = 0,
    // From 0 to 1, whatever the picture holds. Take this for `sinkhorn_lut_texels`.
    SINKHORN_RANGE_FULL = 1,
    // Those that occur, on a logarithmic scale. Take this for linear light.
    SINKHORN_RANGE_LOG = 2,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum sinkhorn_range sinkhorn_range;
#else
typedef uint32_t sinkhorn_range;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// Where the m sources and the n targets lie, and what moving mass between them costs.
typedef struct sinkhorn_geometry sinkhorn_geometry;

// A look-up table from old colours to new ones.
typedef struct sinkhorn_lut sinkhorn_lut;

// What is to be solved: a transport or a barycentre. The solve checks its weights and its options.
typedef struct sinkhorn_problem sinkhorn_problem;

// The result of an entropic solve, of an exact one, or of a barycentre, converged or not.
typedef struct sinkhorn_solution sinkhorn_solution;

// A backend and its settings. Keep one, since it holds its device and its compiled shaders.
typedef struct sinkhorn_solver sinkhorn_solver;

// The settings of a colour transfer.
typedef struct sinkhorn_transfer sinkhorn_transfer;

// Numbers for the library to read, row after row. Points are one a row. A vector is one row or one column.
typedef struct sinkhorn_matrix {
    const void *data;
    sinkhorn_type type;
    size_t rows;
    size_t columns;
    // The bytes from the start of one row to that of the next, or 0 if there are no gaps. For a field
    // in an array of structs, it is the size of the struct.
    ptrdiff_t stride;
} sinkhorn_matrix;

// How far a call has come. Later versions may add fields at the end.
typedef struct sinkhorn_progress {
    // The largest marginal error among the problems that have just run.
    double marginal_error;
    // The iterations of that problem so far.
    uint32_t iterations;
    // Whether the error is of an easier problem than the one asked for.
    bool warming_up;
    // The problems that have ended.
    size_t finished;
    // The problems that are being solved together.
    size_t total;
} sinkhorn_progress;

// Hears of a solve every few iterations, on the thread that called it. It returns true to go on, or
// false to cancel, which ends the problems with what they have as SINKHORN_STATUS_CANCELLED. It must not
// throw, `longjmp`, keep `progress`, or change or free what the call was given.
typedef bool (*sinkhorn_progress_callback)(void *user_data, const struct sinkhorn_progress *progress);

// Room for the library to write to, laid out like a `sinkhorn_matrix`. It must have the shape of the
// result. The gaps between its rows are left alone.
typedef struct sinkhorn_output {
    void *data;
    sinkhorn_type type;
    size_t rows;
    size_t columns;
    ptrdiff_t stride;
} sinkhorn_output;

// An entry of a plan: this much mass goes from a source to a target.
typedef struct sinkhorn_entry {
    size_t source;
    size_t target;
    double mass;
} sinkhorn_entry;

// Pixels whose channels lie side by side. Full intensity is the largest integer, or the float 1.
typedef struct sinkhorn_picture {
    // The first pixel of the top row.
    const void *pixels;
    // U8, U16 or F32.
    sinkhorn_type type;
    // A letter for each channel in the order of memory, such as "RGB", "BGRA" or "XRGB". A is straight
    // alpha, which weighs its pixel in a fit. X is a channel that is neither read nor written.
    const char *channels;
    size_t width;
    size_t height;
    // The bytes from the start of one row to that of the next, or 0 if there are no gaps. It is negative
    // if the rows are stored from the bottom up.
    ptrdiff_t stride;
} sinkhorn_picture;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's version, such as "0.1.0". The string is never freed.
const char *sinkhorn_version(void);

// Why the last call that failed on this thread did, in UTF-8, or "" if none has. The string is the
// library's, and lasts until another call fails on this thread or the thread ends.
const char *sinkhorn_last_error(void);

// Two clouds of points, m x d and n x d. No matrix of all pairs is needed.
sinkhorn_result sinkhorn_geometry_new_points(const struct sinkhorn_matrix *source,
                                             const struct sinkhorn_matrix *target,
                                             sinkhorn_cost cost,
                                             struct sinkhorn_geometry **out);

// An m x n matrix of costs. An infinite cost forbids its pair.
sinkhorn_result sinkhorn_geometry_new_costs(const struct sinkhorn_matrix *costs,
                                            struct sinkhorn_geometry **out);

// A regular grid of 1 to 3 `axes`, whose cells are both the sources and the targets. `shape` and
// `spacing` have an entry for each axis, and the last axis runs fastest. The cost must be the squared
// distance or the cityblock one.
sinkhorn_result sinkhorn_geometry_new_grid(const size_t *shape,
                                           const double *spacing,
                                           size_t axes,
                                           sinkhorn_cost cost,
                                           struct sinkhorn_geometry **out);

void sinkhorn_geometry_free(struct sinkhorn_geometry *geometry);

// Transport between weights on a geometry. They are vectors of m and of n, and either may be null for
// equal weights with a total of 1. Problems on one geometry share its memory.
sinkhorn_result sinkhorn_problem_new(const struct sinkhorn_geometry *geometry,
                                     const struct sinkhorn_matrix *source_weights,
                                     const struct sinkhorn_matrix *target_weights,
                                     struct sinkhorn_problem **out);

// The barycentre of k `histograms`, k x m, as masses on the geometry's n targets. `shares` is a vector
// of k that says how much each counts, or null for equal shares.
sinkhorn_result sinkhorn_problem_new_histogram_barycenter(const struct sinkhorn_geometry *geometry,
                                                          const struct sinkhorn_matrix *histograms,
                                                          const struct sinkhorn_matrix *shares,
                                                          struct sinkhorn_problem **out);

// The barycentre of an array of `count` clouds under the squared distance, as so many `points` of equal
// mass. `shares` is a vector of `count`, or null for equal shares.
sinkhorn_result sinkhorn_problem_new_cloud_barycenter(const struct sinkhorn_matrix *clouds,
                                                      size_t count,
                                                      const struct sinkhorn_matrix *shares,
                                                      size_t points,
                                                      struct sinkhorn_problem **out);

// Sets an option of a problem. A barycentre has only EPSILON and DEBIAS.
sinkhorn_result sinkhorn_problem_set(struct sinkhorn_problem *problem, sinkhorn_option option, double value);

void sinkhorn_problem_free(struct sinkhorn_problem *problem);

// A solver with the default settings. Only SINKHORN_BACKEND_GPU opens a device at once.
sinkhorn_result sinkhorn_solver_new(sinkhorn_backend backend, struct sinkhorn_solver **out);

// Sets an option of a solver.
sinkhorn_result sinkhorn_solver_set(struct sinkhorn_solver *solver, sinkhorn_option option, double value);

// Has `callback` called with `user_data` during every later solve or fit. A null callback ends that.
sinkhorn_result sinkhorn_solver_set_progress(struct sinkhorn_solver *solver,
                                             sinkhorn_progress_callback callback,
                                             void *user_data);

void sinkhorn_solver_free(struct sinkhorn_solver *solver);

// Solves `count` problems with entropy, together, and blocks until they have ended. They may differ
// in size, but are all transports or all barycentres. `solutions` has room for `count` handles, which
// are all null after a failure. Look at the status of each.
sinkhorn_result sinkhorn_solve(const struct sinkhorn_solver *solver,
                               struct sinkhorn_problem *const *problems,
                               size_t count,
                               struct sinkhorn_solution **solutions);

// As `sinkhorn_solve`, but finds the cheapest plans themselves, with no entropy and with a proof.
// Epsilon plays no part.
sinkhorn_result sinkhorn_solve_exact(const struct sinkhorn_solver *solver,
                                     struct sinkhorn_problem *const *problems,
                                     size_t count,
                                     struct sinkhorn_solution **solutions);

sinkhorn_status sinkhorn_solution_status(const struct sinkhorn_solution *solution);

// A sentence for people about what stood in the solve's way, or "". It lasts as long as the solution.
const char *sinkhorn_solution_note(const struct sinkhorn_solution *solution);

// The hardware that did the work, for people. The string lasts as long as the solution.
const char *sinkhorn_solution_device(const struct sinkhorn_solution *solution);

// Sets `value` to one of the solution's numbers.
sinkhorn_result sinkhorn_solution_number(const struct sinkhorn_solution *solution,
                                         sinkhorn_number number,
                                         double *value);

// Writes one of the solution's arrays to `output`.
sinkhorn_result sinkhorn_solution_array(const struct sinkhorn_solution *solution,
                                        sinkhorn_array array,
                                        const struct sinkhorn_output *output);

// Multiplies an entropic plan with `values`, without building the plan: n x k values give an m x k
// output. With `transpose`, m x k values give n x k.
sinkhorn_result sinkhorn_solution_apply(const struct sinkhorn_solution *solution,
                                        bool transpose,
                                        const struct sinkhorn_matrix *values,
                                        const struct sinkhorn_output *output);

// Sets `count` to the number of the plan's entries that are above `threshold`, and writes them to
// `entries` by source and then by target. To get only the count, pass null for `entries`. If
// `capacity` is too small, it sets the count and fails. An exact plan has fewer than m + n entries.
sinkhorn_result sinkhorn_solution_entries(const struct sinkhorn_solution *solution,
                                          double threshold,
                                          struct sinkhorn_entry *entries,
                                          size_t capacity,
                                          size_t *count);

// Writes each source's target to `targets`, which has `count` = m entries. It fails unless the plan is
// exact and one to one, as it is between equally many points of equal weight.
sinkhorn_result sinkhorn_solution_matching(const struct sinkhorn_solution *solution,
                                           size_t *targets,
                                           size_t count);

void sinkhorn_solution_free(struct sinkhorn_solution *solution);

// A transfer with the default settings.
sinkhorn_result sinkhorn_transfer_new(struct sinkhorn_transfer **out);

// Sets an option for the tables that are fitted from now on.
sinkhorn_result sinkhorn_transfer_set(struct sinkhorn_transfer *transfer,
                                      sinkhorn_option option,
                                      double value);

// Finds the table that takes the colours of `source` to those of `reference`. The two may differ in
// size and layout, but must be in one colour space. Look at the table's status.
sinkhorn_result sinkhorn_transfer_fit(const struct sinkhorn_transfer *transfer,
                                      const struct sinkhorn_solver *solver,
                                      const struct sinkhorn_picture *source,
                                      const struct sinkhorn_picture *reference,
                                      struct sinkhorn_lut **out);

void sinkhorn_transfer_free(struct sinkhorn_transfer *transfer);

// How the table's fit ended. Unless it converged, the table matches the reference less closely.
sinkhorn_status sinkhorn_lut_status(const struct sinkhorn_lut *lut);

// Recolours a picture on the CPU's threads, and makes the share `strength` of the change, from 0 to 1.
// `output` takes the place of the picture's `pixels` in the same layout, and may be the same pointer.
// Alpha is copied. The call holds one copy of the picture, in four channels.
sinkhorn_result sinkhorn_lut_apply(const struct sinkhorn_lut *lut,
                                   const struct sinkhorn_picture *picture,
                                   double strength,
                                   void *output);

// Writes the table as the RGBA texels of a 3-D texture, for a shader of yours. It has `side` texels a
// side, from 2 to 256, for colours that are evenly spaced from 0 to 1. Red runs fastest, then green.
// `texels` has `count` = 4 * side * side * side floats.
sinkhorn_result sinkhorn_lut_texels(const struct sinkhorn_lut *lut, size_t side, float *texels, size_t count);

void sinkhorn_lut_free(struct sinkhorn_lut *lut);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SINKHORN_H */
