// Assertions, and what all tests share.
#ifndef CHECK_H
#define CHECK_H

#include <math.h>
#include <sinkhorn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static inline void check_at(bool holds, const char *text, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: failed: %s\nlast error: %s\n", file, line, text, sinkhorn_last_error());
        exit(1);
    }
}

#define CHECK(condition) check_at(condition, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == SINKHORN_RESULT_OK)
#define NEAR(found, expected, bound) CHECK(fabs((double)(found) - (double)(expected)) <= (bound))
// The call fails as invalid, with a message that holds these words.
#define REFUSED(call, words) \
    CHECK((call) == SINKHORN_RESULT_INVALID_INPUT && strstr(sinkhorn_last_error(), words) != NULL)

static inline sinkhorn_matrix doubles(const double *data, size_t rows, size_t columns) {
    sinkhorn_matrix matrix = {data, SINKHORN_TYPE_F64, rows, columns, 0};
    return matrix;
}

static inline sinkhorn_output room(double *data, size_t rows, size_t columns) {
    sinkhorn_output output = {data, SINKHORN_TYPE_F64, rows, columns, 0};
    return output;
}

static inline double number(const sinkhorn_solution *solution, sinkhorn_number which) {
    double value;
    OK(sinkhorn_solution_number(solution, which, &value));
    return value;
}

static inline void read_array(const sinkhorn_solution *solution, sinkhorn_array which, sinkhorn_output output) {
    OK(sinkhorn_solution_array(solution, which, &output));
}

// Equal weights on two clouds. The geometry is freed at once, which the problem must survive.
static inline sinkhorn_problem *between(sinkhorn_matrix source, sinkhorn_matrix target, double epsilon) {
    sinkhorn_geometry *geometry;
    sinkhorn_problem *problem;
    OK(sinkhorn_geometry_new_points(&source, &target, SINKHORN_COST_SQUARED_EUCLIDEAN, &geometry));
    OK(sinkhorn_problem_new(geometry, NULL, NULL, &problem));
    sinkhorn_geometry_free(geometry);
    OK(sinkhorn_problem_set(problem, SINKHORN_OPTION_EPSILON, epsilon));
    return problem;
}

static inline sinkhorn_solution *converged(const sinkhorn_solver *solver, sinkhorn_problem *problem) {
    sinkhorn_solution *solution;
    OK(sinkhorn_solve(solver, &problem, 1, &solution));
    CHECK(sinkhorn_solution_status(solution) == SINKHORN_STATUS_CONVERGED);
    return solution;
}

void test_transport(sinkhorn_backend backend);
void test_color(sinkhorn_backend backend);
void test_misuse(void);

#endif
